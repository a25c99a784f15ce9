//! Looks for each field that a policy names in the rows that it is named for.

use std::collections::BTreeMap;

use sluicegate_engine::{
    Finding, Runtime, Severity,
    review::{NamedField, Purpose},
};

use super::{
    Mismatches, did_you_mean, finding,
    rows::{Judged, Rows},
};
use crate::shape::Shape;

/// How deep a name that matches at any depth is looked for.
const MAX_DEPTH: usize = 16;
/// How many of a type's fields a message lists.
const MAX_LISTED: usize = 12;
/// Where a wrong name is only a warning: it opens nothing, or it is in a rule that other endpoints share.
const HARMLESS: [&str; 4] = ["spec.data.key", "spec.collection", "spec.data.omitOnWrite", "spec.resFil"];

/// Where a path leaves a shape.
struct Miss<'d> {
    /// The place of the key that is not there.
    key: usize,
    within: Shape<'d>,
}

pub(super) fn check(runtime: &Runtime, judged: &Judged, mismatches: &mut Mismatches) {
    for (name, _, fields) in runtime.endpoint_rules() {
        judged.by_endpoint.get(name).inspect(|rows| check_all(&fields, rows, &BTreeMap::new(), mismatches));
    }
    for (name, rows) in &judged.by_policy {
        runtime.data_policy(name).inspect(|(spec, fields)| check_all(fields, rows, &spec.nested, mismatches));
    }
}

pub(super) fn has(shape: &Shape, keys: &[String]) -> bool {
    look_for(shape, keys).is_none()
}

fn look_for<'d>(shape: &Shape<'d>, keys: &[String]) -> Option<Miss<'d>> {
    if shape.has(&keys.join(".")) {
        return None;
    }
    let mut within = shape.clone();
    for (key, name) in keys.iter().enumerate() {
        match within.member(name) {
            Some(member) => within = member.through_arrays(),
            None => return Some(Miss { key, within }),
        }
    }
    None
}

fn check_all(fields: &[NamedField], rows: &Rows, nested: &BTreeMap<String, String>, mismatches: &mut Mismatches) {
    for field in fields {
        let written = rows.written.iter().filter(|_| field.purpose == Purpose::Write);
        let misses: Option<Vec<_>> = rows.read.iter().chain(written).map(|row| look_for(row, &field.keys)).collect();
        let Some(mut misses) = misses.filter(|_| !rows.read.is_empty()) else { continue };
        let mut inner_names = Vec::new();
        if field.purpose == Purpose::LimitAnywhere && is_embedded(field, rows, nested, &mut inner_names) {
            continue;
        }
        let furthest = misses.iter().map(|miss| miss.key).max().unwrap_or_default();
        misses.retain(|miss| miss.key == furthest);
        let (word, within) = (&field.keys[furthest], &misses[0].within);
        let owner = match (furthest, within.name()) {
            (0, Some(name)) => format!("`{name}`"),
            (0, None) => "the row".into(),
            _ => format!("`{}`", field.keys[..furthest].join(".")),
        };
        let is_open = misses.iter().any(|miss| miss.within.may_have_any());
        let is_harmless = HARMLESS.iter().any(|at| field.at.starts_with(at));
        let (severity, but) = match is_open {
            true => (Severity::Warning, ", though it may have others than it lists"),
            false => (if is_harmless { Severity::Warning } else { Severity::Error }, ""),
        };
        let names = misses.iter().flat_map(|miss| miss.within.names()).chain(inner_names);
        let help = match &*field.at {
            "spec.collection" => {
                Some("name the field that holds a row's key in `data.key`, or every row gets 404".into())
            }
            _ => did_you_mean(word, names).or_else(|| listing(within)),
        };
        let found = finding(severity, &field.resource, &field.at, format!("{owner} has no field `{word}`{but}"));
        mismatches.add_finding(Finding { span: field.span.clone(), help, ..found });
    }
}

/// Whether an object inside the rows has the field. Adds the fields of those objects to `names`, for a suggestion.
fn is_embedded<'d>(
    field: &NamedField,
    rows: &Rows<'d>,
    nested: &BTreeMap<String, String>,
    names: &mut Vec<&'d str>,
) -> bool {
    let mut is_found = false;
    for row in &rows.read {
        row.walk(MAX_DEPTH, |path, object| {
            if is_found || nested.contains_key(path) {
                return false;
            }
            is_found = object.has(&field.keys[0]) && has(object, &field.keys);
            names.extend(object.names());
            true
        });
    }
    is_found
}

fn listing(shape: &Shape) -> Option<String> {
    let names: Vec<_> = shape.names().take(MAX_LISTED).collect();
    let more = if shape.fields.len() > names.len() { " and more" } else { "" };
    (!names.is_empty()).then(|| format!("it has `{}`{more}", names.join("`, `")))
}
