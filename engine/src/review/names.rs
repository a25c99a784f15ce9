//! The paths and fields that a policy names, to be checked against a description of its API.

use std::sync::Arc;

use sluicegate_crds::{DataPolicySpec, EndpointRuleSpec, Kind};

use super::model::{Destination, Operation, Request};
use crate::{
    base::finding::{ResourceId, Span},
    data::{self, Use},
    expression::RowCondition,
    filter::FilterAction,
    policy::runtime::{Runtime, endpoint::Endpoint},
};

/// What decides an operation.
#[derive(Clone, Debug)]
pub enum Decider<'r> {
    /// Nothing does: it is under a skip prefix.
    SkipPrefix,
    /// It is under `mcp.path`.
    Mcp,
    /// `defaultDeny`, which has this value.
    Default(bool),
    /// The EndpointRule of this name, which refuses it.
    Closed(&'r str),
    /// The EndpointRule of this name.
    Endpoint {
        /// Its name.
        name: &'r str,
        /// Its spec.
        spec: &'r EndpointRuleSpec,
        /// Whether its `data` reads the answer as a list.
        is_list: bool,
    },
}

/// A field of a row, where a resource names it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NamedField {
    /// The keys that lead to it.
    pub keys: Vec<String>,
    /// What it is named for.
    pub purpose: Purpose,
    /// The resource that names it.
    pub resource: ResourceId,
    /// The field of that resource, such as `spec.grants[0].hide[1]`.
    pub at: String,
    /// Where in that field's string.
    pub span: Option<Span>,
}

/// What a field is named for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// To be shown or tested in a row that the API gives.
    Read,
    /// To be hidden or masked there.
    Limit,
    /// The same, at any depth.
    LimitAnywhere,
    /// To be written, or tested in a row that a write gives.
    Write,
}

impl Runtime {
    /// What decides an operation whose path has `{name}` for each variable.
    pub fn decider(&self, method: &str, path: &str) -> Decider<'_> {
        let request = Request::described(method, path);
        match Destination::of(self, &Operation::Http(request.clone()), Some(&request)) {
            Destination::Exempt => Decider::SkipPrefix,
            Destination::Mcp => Decider::Mcp,
            Destination::Default | Destination::Nowhere => Decider::Default(self.settings.default_deny),
            Destination::Closed(index) => Decider::Closed(&self.endpoints[index].name),
            Destination::Endpoint(index, operation) => {
                let endpoint = &self.endpoints[index];
                Decider::Endpoint {
                    name: &endpoint.name,
                    spec: &endpoint.spec,
                    is_list: operation == Some(data::Operation::List),
                }
            }
        }
    }

    /// The valid EndpointRules, each with the fields that it and its filters name.
    pub fn endpoint_rules(&self) -> impl Iterator<Item = (&str, &EndpointRuleSpec, Vec<NamedField>)> {
        let valid = self.endpoints.iter().filter(|it| self.bundle.content.endpoint_rules.contains_key(&it.name));
        valid.map(|endpoint| (&*endpoint.name, &*endpoint.spec, of_endpoint(endpoint)))
    }

    /// A valid DataPolicy, with the fields that it names.
    pub fn data_policy(&self, name: &str) -> Option<(&Arc<DataPolicySpec>, Vec<NamedField>)> {
        let policy = self.data_policies.get(name)?;
        let mut names = Names { resource: ResourceId::new(Kind::DataPolicy, name), found: Vec::new() };
        for field in policy.spec.nested.keys() {
            names.add(field, Purpose::Read, format!("spec.nested.{field}"));
        }
        for (index, (grant, spec)) in policy.grants.iter().zip(&policy.spec.grants).enumerate() {
            let at = format!("spec.grants[{index}]");
            let limit = |name: &str| if name.contains('.') { Purpose::Limit } else { Purpose::LimitAnywhere };
            let only_creates = spec.actions.iter().all(|action| action == data::CREATE);
            let of_where = if only_creates { Purpose::Write } else { Purpose::Read };
            names.add_condition(grant.condition.as_ref().zip(spec.where_.as_deref()), of_where, format!("{at}.where"));
            names.add_condition(grant.check.as_ref().zip(spec.check.as_deref()), Purpose::Write, format!("{at}.check"));
            names.add_list(spec.show.iter().flatten(), |_| Purpose::Read, &format!("{at}.show"));
            names.add_list(spec.hide.iter().flatten(), limit, &format!("{at}.hide"));
            names.add_list(&spec.write, |_| Purpose::Write, &format!("{at}.write"));
            spec.mask.keys().for_each(|field| names.add(field, limit(field), format!("{at}.mask.{field}")));
        }
        Some((&policy.spec, names.found))
    }
}

struct Names {
    resource: ResourceId,
    found: Vec<NamedField>,
}

impl Names {
    fn add(&mut self, name: &str, purpose: Purpose, at: String) {
        self.add_keys(&Vec::from_iter(name.split('.').map(str::to_owned)), purpose, at, None);
    }

    /// `text` is that of the field at `at`, if the name is only a part of it.
    fn add_keys(&mut self, keys: &[String], purpose: Purpose, at: String, text: Option<&str>) {
        let span = text.and_then(|text| {
            let is_word = |it: char| it.is_alphanumeric() || it == '_';
            let find = |name: &str| {
                let mut places = text.match_indices(name).map(|(start, _)| start..start + name.len());
                places.find(|it| !text[..it.start].ends_with(is_word) && !text[it.end..].starts_with(is_word))
            };
            let path = keys.join(".");
            let of_row = find(&format!("row.{path}")).map(|it| it.start + "row.".len()..it.end);
            Some(Span::new(text, of_row.or_else(|| find(&path)).or_else(|| find(keys.last()?))?))
        });
        if !self.found.iter().rev().take_while(|it| it.at == at).any(|it| it.keys == keys) {
            self.found.push(NamedField { keys: keys.to_vec(), purpose, resource: self.resource.clone(), at, span });
        }
    }

    fn add_list<'n>(
        &mut self,
        names: impl IntoIterator<Item = &'n String>,
        purpose: impl Fn(&str) -> Purpose,
        at: &str,
    ) {
        for (index, name) in names.into_iter().enumerate() {
            self.add(name, purpose(name), format!("{at}[{index}]"));
        }
    }

    fn add_condition(&mut self, condition: Option<(&RowCondition, &str)>, purpose: Purpose, at: String) {
        let Some((condition, text)) = condition else { return };
        for term in condition.terms() {
            let ends_there = |keys: &&Vec<String>| !term.indexed_paths.iter().any(|longer| longer.starts_with(keys));
            for keys in term.paths.iter().filter(ends_there).chain(&term.indexed_paths) {
                self.add_keys(keys, purpose, at.clone(), Some(text));
            }
        }
    }
}

fn of_endpoint(endpoint: &Endpoint) -> Vec<NamedField> {
    let mut names = Names { resource: ResourceId::new(Kind::EndpointRule, &endpoint.name), found: Vec::new() };
    for entry in endpoint.plan.row_entries() {
        for (index, test) in entry.restriction.iter().flatten().enumerate() {
            names.add_keys(test.path, Purpose::Read, format!("spec.{}[{index}].colName", entry.label), None);
        }
    }
    for entry in endpoint.plan.column_entries() {
        let Some(fields) = entry.restriction else { continue };
        let written = endpoint.permission_entry(entry.label);
        let purpose = match (fields.removes, endpoint.plan.rows_at()) {
            (false, _) => Purpose::Read,
            (true, Some(_)) => Purpose::Limit,
            (true, None) => Purpose::LimitAnywhere,
        };
        for (index, keys) in fields.paths.iter().enumerate() {
            let text = written.and_then(|written| written.as_str());
            let at =
                if text.is_some() { format!("spec.{}", entry.label) } else { format!("spec.{}[{index}]", entry.label) };
            names.add_keys(keys, purpose, at, text);
        }
    }
    if let Some((data, layout)) = endpoint.spec.data.as_ref().zip(endpoint.data.as_ref()) {
        let at = if data.key.is_some() { "spec.data.key" } else { "spec.collection" };
        layout.key.iter().for_each(|key| names.add_keys(key.keys(), Purpose::Read, at.into(), None));
        names.add_list(&data.omit_on_write, |_| Purpose::Write, "spec.data.omitOnWrite");
        data.references
            .keys()
            .for_each(|field| names.add(field, Purpose::Write, format!("spec.data.references.{field}")));
        let query = data.query.clone().unwrap_or_default();
        query.pin.keys().for_each(|field| names.add(field, Purpose::Read, format!("spec.data.query.pin.{field}")));
        for (name, purpose) in &layout.query.parameters {
            let Use::Filter(fields) = purpose else { continue };
            let (at, text) = (format!("spec.data.query.filter.{name}"), query.filter.get(name).map(String::as_str));
            fields.iter().for_each(|field| names.add_keys(field.keys(), Purpose::Read, at.clone(), text));
        }
        for (index, entry) in query.sort_by.iter().enumerate() {
            let field = entry.split_once('=').map_or(&**entry, |(_, field)| field);
            names.add(field.trim(), Purpose::Read, format!("spec.data.query.sortBy[{index}]"));
        }
    }
    for (index, rule) in endpoint.links.iter().flat_map(|links| &links.filters).enumerate() {
        for action in &rule.actions {
            let FilterAction::CelRows(expression) = action else { continue };
            let fields = expression.reads().row_fields.iter().map(std::slice::from_ref);
            fields.for_each(|keys| names.add_keys(keys, Purpose::Read, format!("spec.resFil[{index}]"), None));
        }
    }
    names.found
}
