//! What a value may look like, once the parts of its schemas are put together.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use crate::schema::{SchemaId, Schemas};

/// A shape merges at most this many schemas, so that a long chain of `allOf` stays cheap. One that is cut short counts
/// as open, since it may have members that were not reached.
const MAX_PARTS: usize = 500;
const MAX_FIELDS: usize = 2000;
/// How many types one walk enters. In some descriptions nearly every type can be reached from every other.
const MAX_ENTERED: usize = 300;
/// Arrays of arrays are followed this far. A schema may be its own item.
const MAX_ARRAY_DEPTH: usize = 4;

#[derive(Clone)]
pub(crate) struct Shape<'d> {
    schemas: &'d Schemas,
    /// Every schema that went into it, outermost first.
    pub(crate) parts: Vec<SchemaId>,
    pub(crate) fields: Vec<Field<'d>>,
    /// Whether it says that it may have members besides `fields`.
    pub(crate) is_open: bool,
    pub(crate) is_object: bool,
    pub(crate) is_array: bool,
    pub(crate) is_scalar: bool,
}

#[derive(Clone)]
pub(crate) struct Field<'d> {
    pub(crate) name: &'d str,
    schemas: Vec<SchemaId>,
}

impl Schemas {
    /// The shape of a value that fits any of these schemas.
    pub(crate) fn shape(&self, of: impl IntoIterator<Item = SchemaId>) -> Shape<'_> {
        let mut shape = Shape {
            schemas: self,
            parts: Vec::new(),
            fields: Vec::new(),
            is_open: false,
            is_object: false,
            is_array: false,
            is_scalar: false,
        };
        let (mut waiting, mut seen, mut places) = (VecDeque::from_iter(of), HashSet::default(), HashMap::default());
        while let Some(id) = waiting.pop_front() {
            if !seen.insert(id) {
                continue;
            }
            let schema = self.get(id);
            let room = MAX_FIELDS.saturating_sub(shape.fields.len());
            shape.parts.push(id);
            shape.is_open |= !schema.others.is_empty() || schema.properties.len() > room;
            shape.is_object |= schema.is_object || !schema.properties.is_empty() || !schema.others.is_empty();
            shape.is_array |= schema.is_array || !schema.items.is_empty();
            shape.is_scalar |= schema.is_scalar || !schema.values.is_empty();
            for (name, property) in schema.properties.iter().take(room) {
                let place = *places.entry(name).or_insert_with(|| {
                    shape.fields.push(Field { name, schemas: Vec::new() });
                    shape.fields.len() - 1
                });
                shape.fields[place].schemas.push(*property);
            }
            let room = MAX_PARTS.saturating_sub(shape.parts.len() + waiting.len());
            shape.is_open |= schema.parts.len() > room;
            waiting.extend(schema.parts.iter().take(room));
        }
        shape
    }
}

impl<'d> Shape<'d> {
    /// Its defining schema, skipping those that only refer to another or make it nullable.
    pub(crate) fn origin(&self) -> Option<SchemaId> {
        self.parts.iter().copied().find(|id| {
            let schema = self.schemas.get(*id);
            schema.parts.len() != 1 || !schema.properties.is_empty()
        })
    }

    /// The name of its type among the components.
    pub(crate) fn name(&self) -> Option<&'d str> {
        self.schemas.get(self.origin()?).name.as_deref()
    }

    /// Whether the description says nothing of what it is.
    pub(crate) fn is_unknown(&self) -> bool {
        !(self.is_object || self.is_array || self.is_scalar)
    }

    /// Whether it may have a member of any name: it says so, or it lists none.
    pub(crate) fn may_have_any(&self) -> bool {
        self.is_open || self.is_unknown() || (self.is_object && self.fields.is_empty())
    }

    pub(crate) fn is_read_only(&self) -> bool {
        self.parts.iter().any(|id| self.schemas.get(*id).read_only)
    }

    /// The strings that it may be, if it lists them.
    pub(crate) fn values(&self) -> impl Iterator<Item = &'d str> {
        self.parts.iter().flat_map(|id| &self.schemas.get(*id).values).map(|value| &**value)
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &'d str> {
        self.fields.iter().map(|field| field.name)
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.names().any(|own| own == name)
    }

    pub(crate) fn member(&self, name: &str) -> Option<Self> {
        self.fields.iter().find(|field| field.name == name).map(|field| self.schemas.shape(field.schemas.clone()))
    }

    /// What a field's path leads to, through any arrays.
    pub(crate) fn at<'k>(&self, keys: impl IntoIterator<Item = &'k str>) -> Option<Self> {
        keys.into_iter().try_fold(self.clone(), |shape, key| Some(shape.member(key)?.through_arrays()))
    }

    pub(crate) fn members(&self) -> impl Iterator<Item = (&'d str, Self)> {
        self.fields.iter().map(|field| (field.name, self.schemas.shape(field.schemas.clone())))
    }

    /// The shape of an array's elements.
    pub(crate) fn items(&self) -> Self {
        self.schemas.shape(self.parts.iter().flat_map(|id| &self.schemas.get(*id).items).take(MAX_PARTS).copied())
    }

    /// Itself or, if it is an array, what that holds. A field's path goes through arrays in the same way.
    pub(crate) fn through_arrays(mut self) -> Self {
        for _ in 0..MAX_ARRAY_DEPTH {
            if self.is_array && self.fields.is_empty() {
                self = self.items();
            }
        }
        self
    }

    /// The objects inside it, nearest first, each with its dotted path. A type is entered once.
    ///
    /// `visit` says whether to go on into the object.
    pub(crate) fn walk(&self, max_depth: usize, mut visit: impl FnMut(&str, &Self) -> bool) {
        let (mut waiting, mut entered) = (VecDeque::from([(String::new(), self.clone(), 1)]), HashSet::default());
        entered.insert(self.origin());
        while let Some((above, shape, depth)) = waiting.pop_front() {
            for (name, member) in shape.members() {
                let member = member.through_arrays();
                let path = if above.is_empty() { name.to_owned() } else { format!("{above}.{name}") };
                let goes_on = !member.fields.is_empty() && visit(&path, &member);
                if goes_on && depth < max_depth && entered.len() < MAX_ENTERED && entered.insert(member.origin()) {
                    waiting.push_back((path, member, depth + 1));
                }
            }
        }
    }

    /// Whether it looks like a shorter form of `whole`. APIs embed such a form to avoid a recursive type.
    pub(crate) fn is_part_of(&self, whole: &Self) -> bool {
        let (own, all) = (self.fields.len(), whole.fields.len());
        own >= 3 && own <= all && 2 * own >= all && self.names().all(|name| whole.has(name))
    }
}
