//! The schemas of a description, as a graph that may have cycles.

use std::{
    collections::{VecDeque, hash_map::Entry},
    sync::Arc,
};

use foldhash::HashMap;
use sluicegate_manifest::{Content, Node};

use crate::references::{Reading, References};

/// A place in [`Schemas`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SchemaId(usize);

/// What one schema says by itself. OpenAPI 3.0 and 3.1 differ in none of it, except that `type` may be a list.
#[derive(Debug, Default)]
pub(crate) struct Schema {
    /// Its name among the components.
    pub(crate) name: Option<Arc<str>>,
    pub(crate) is_object: bool,
    pub(crate) is_array: bool,
    pub(crate) is_scalar: bool,
    pub(crate) read_only: bool,
    pub(crate) properties: Vec<(Arc<str>, SchemaId)>,
    /// What `additionalProperties` and its kin allow. `true` is an empty schema.
    pub(crate) others: Vec<SchemaId>,
    pub(crate) items: Vec<SchemaId>,
    /// Its `$ref`, and the schemas of `allOf`, `anyOf` and `oneOf`. A value may have the members of any of them.
    pub(crate) parts: Vec<SchemaId>,
    /// The strings of `enum`.
    pub(crate) values: Vec<Arc<str>>,
}

#[derive(Debug, Default)]
pub(crate) struct Schemas(Vec<Schema>);

impl Schemas {
    pub(crate) fn get(&self, id: SchemaId) -> &Schema {
        &self.0[id.0]
    }

    /// Each schema whose values can hold one of `types` at any depth, with what the nearest of those stands for.
    pub(crate) fn holding<T: Copy>(&self, types: &[(SchemaId, T)]) -> HashMap<SchemaId, T> {
        let mut holders = vec![Vec::new(); self.0.len()];
        for (index, schema) in self.0.iter().enumerate() {
            let inner = schema.properties.iter().map(|(_, id)| id).chain(&schema.items).chain(&schema.others);
            inner.chain(&schema.parts).for_each(|id| holders[id.0].push(SchemaId(index)));
        }
        let (mut found, mut waiting) = (HashMap::default(), VecDeque::from_iter(types.iter().copied()));
        while let Some((id, meaning)) = waiting.pop_front() {
            if let Entry::Vacant(entry) = found.entry(id) {
                entry.insert(meaning);
                waiting.extend(holders[id.0].iter().map(|holder| (*holder, meaning)));
            }
        }
        found
    }
}

/// Builds the graph with a work list. Recursion could overflow the stack on a long chain of references.
#[derive(Default)]
pub(crate) struct SchemaReader<'n> {
    schemas: Schemas,
    ids: HashMap<*const Node, SchemaId>,
    unread: Vec<(SchemaId, &'n Node)>,
}

impl<'n> SchemaReader<'n> {
    /// The schema at `node`. It is read by [`finish`](Self::finish).
    pub(crate) fn add(&mut self, node: &'n Node) -> SchemaId {
        *self.ids.entry(node).or_insert_with(|| {
            let id = SchemaId(self.schemas.0.len());
            self.schemas.0.push(Schema::default());
            self.unread.push((id, node));
            id
        })
    }

    pub(crate) fn finish(mut self, references: &mut References<'n>) -> Reading<Schemas> {
        while let Some((id, node)) = self.unread.pop() {
            let schema = self.read(node, references)?;
            let known = &mut self.schemas.0[id.0];
            *known = Schema { name: known.name.take(), ..schema };
        }
        Ok(self.schemas)
    }

    fn read(&mut self, node: &'n Node, references: &mut References<'n>) -> Reading<Schema> {
        let mut schema = Schema::default();
        for (keyword, _, value) in node.members() {
            match (keyword, &value.content) {
                ("$ref", Content::String(text)) => {
                    let id = self.add(references.target(value)?);
                    let name = text.strip_prefix("#/components/schemas/").filter(|name| !name.contains('/'));
                    let known = &mut self.schemas.0[id.0].name;
                    *known = known.take().or_else(|| name.map(Arc::from));
                    schema.parts.push(id);
                }
                ("type", _) => {
                    for name in value.items().iter().chain([value]).filter_map(Node::as_str) {
                        schema.is_object |= name == "object";
                        schema.is_array |= name == "array";
                        schema.is_scalar |= matches!(name, "string" | "number" | "integer" | "boolean");
                    }
                }
                ("readOnly", Content::Bool(true)) => schema.read_only = true,
                ("properties", _) => {
                    let properties = value.members().map(|(name, _, property)| (name.into(), self.add(property)));
                    schema.properties = properties.collect();
                }
                ("additionalProperties" | "unevaluatedProperties", Content::Map(_) | Content::Bool(true)) => {
                    schema.others.push(self.add(value));
                }
                ("patternProperties", _) => schema.others.extend(value.members().map(|(.., it)| self.add(it))),
                ("items", Content::Map(_)) => schema.items.push(self.add(value)),
                ("items" | "prefixItems", _) => schema.items.extend(value.items().iter().map(|it| self.add(it))),
                ("allOf" | "anyOf" | "oneOf", _) => {
                    let parts = value.items().iter().filter(|part| !is_only_null(part));
                    schema.parts.extend(parts.map(|part| self.add(part)));
                }
                ("then" | "else", Content::Map(_)) => schema.parts.push(self.add(value)),
                ("enum", _) => schema.values = value.items().iter().filter_map(Node::as_str).map(Arc::from).collect(),
                _ => {}
            }
        }
        Ok(schema)
    }
}

/// OpenAPI 3.1 says "nullable" with the alternative `type: "null"`. Without the quotes, YAML reads that as a null.
fn is_only_null(schema: &Node) -> bool {
    schema.get("type").is_some_and(|name| name.as_str() == Some("null") || matches!(name.content, Content::Null))
}
