//! Reads a schema, and validates policies against it.

use std::collections::HashMap;

use cedar_policy::{PolicySet, Schema, SchemaFragment, ValidationMode, Validator};
use serde_json::Value;

use super::{
    POLICIES, depth,
    diagnostics::{MAX_REPORTED, describe, locate},
};
use crate::{
    base::finding::Findings,
    languages::{
        hierarchy,
        source::{self, SourceError},
    },
};

const SCHEMA: &str = "spec.cedar.schema";

pub(super) fn compile(text: &str, findings: &mut Findings) -> Option<Schema> {
    let (schema, json) = parse(text).map_err(|error| error.report(SCHEMA, findings)).ok()?;
    if let Some(name) =
        context_attributes(&json).find_map(|(name, kind)| is_builtin_but_no_string(kind).then_some(name))
    {
        findings.warning(
            SCHEMA,
            format!("`context.{name}` is declared as no `String`, and every value in the context is one"),
        );
    }
    Some(schema)
}

pub(super) fn validate(policies: &PolicySet, text: &str, schema: &Schema, findings: &mut Findings) {
    let result = Validator::new(schema.clone()).validate(policies, ValidationMode::Strict);
    // Cedar's order changes from run to run, and a status that holds a message must not.
    let in_order = |mut errors: Vec<SourceError>| {
        errors.sort_by_key(|error| (error.span.bytes.start, error.message.clone()));
        errors.dedup();
        errors.into_iter().take(MAX_REPORTED)
    };
    for error in in_order(result.validation_errors().map(|error| locate(text, error)).collect()) {
        error.report(POLICIES, findings);
    }
    for warning in in_order(result.validation_warnings().map(|warning| locate(text, warning)).collect()) {
        warning.warn(POLICIES, findings);
    }
}

/// The schema, and its JSON form.
fn parse(original: &str) -> Result<(Schema, Value), SourceError> {
    depth::check_schema(original)?;
    let text = &*depth::without_byte_order_mark(original);
    let fragment = if text.trim_start().starts_with('{') {
        SchemaFragment::from_json_str(text).map_err(|error| {
            let at = json_offset(text, &describe(&error));
            SourceError::new(original, at..at + 1, describe(&error))
        })?
    } else {
        SchemaFragment::from_cedarschema_str(text).map_err(|error| locate(original, &error))?.0
    };
    let json = fragment.clone().to_json_value().map_err(|error| locate(original, &error))?;
    check_common_types(&json).map_err(|error| SourceError::new(original, 0..0, error))?;
    Ok((Schema::from_schema_fragments([fragment]).map_err(|error| locate(original, &error))?, json))
}

/// Cedar keeps `serde_json`'s error to itself, so its place is only in the message.
fn json_offset(text: &str, message: &str) -> usize {
    let place = || {
        let (line, column) = message.rsplit_once(" at line ")?.1.split_once(" column ")?;
        Some(source::offset_of(text, line.parse().ok()?, column.parse().ok()?))
    };
    place().unwrap_or(0)
}

fn members(json: &Value) -> impl Iterator<Item = (&String, &Value)> {
    json.as_object().into_iter().flatten()
}

#[derive(Debug, thiserror::Error)]
enum CommonTypeError {
    #[error("the schema's common types are defined in terms of one another")]
    Circular,
    #[error("the common type `{0}` is too large once the types that it uses are written out")]
    TooLarge(String),
}

/// Cedar writes each use of a common type out in full, so a few lines that use one another can fill the memory.
fn check_common_types(schema: &Value) -> Result<(), CommonTypeError> {
    let mut uses = HashMap::<&str, Vec<&str>>::new();
    for (name, definition) in members(schema).flat_map(|(_, namespace)| members(&namespace["commonTypes"])) {
        collect_type_names(definition, uses.entry(name).or_default());
    }
    // Names are compared without their namespace, so a type may seem to use itself. Cedar reports real cycles.
    let links =
        uses.iter().flat_map(|(name, used)| used.iter().filter(move |used| *used != name).map(|used| (*name, *used)));
    let Ok(depths) = hierarchy::depths(&links.collect::<Vec<_>>()) else {
        return Err(CommonTypeError::Circular);
    };
    let mut in_order: Vec<_> = depths.into_iter().map(|(name, depth)| (depth, name)).collect();
    in_order.sort_unstable();
    let mut sizes = HashMap::new();
    for (depth, name) in in_order {
        let size = 1 + uses.get(name).into_iter().flatten().filter_map(|used| sizes.get(used)).sum::<usize>();
        if depth > depth::MAX_NESTING || size > depth::MAX_EXPANSION {
            return Err(CommonTypeError::TooLarge(name.into()));
        }
        sizes.insert(name, size);
    }
    Ok(())
}

fn collect_type_names<'j>(json: &'j Value, names: &mut Vec<&'j str>) {
    names.extend(type_name(json));
    for inner in members(&json["attributes"]).map(|(_, kind)| kind).chain(json.get("element")) {
        collect_type_names(inner, names);
    }
}

/// The name of a type, less its namespace. `None` for an entity type.
fn type_name(json: &Value) -> Option<&str> {
    let name = match json["type"].as_str()? {
        "Entity" => None,
        "EntityOrCommon" | "Extension" => json["name"].as_str(),
        name => Some(name),
    };
    name?.rsplit("::").next()
}

fn context_attributes(schema: &Value) -> impl Iterator<Item = (&String, &Value)> {
    members(schema).flat_map(|(_, namespace)| {
        members(&namespace["actions"]).flat_map(|(_, action)| {
            let context = &action["appliesTo"]["context"];
            let named = type_name(context).and_then(|name| namespace["commonTypes"].get(name));
            members(&named.unwrap_or(context)["attributes"])
        })
    })
}

fn is_builtin_but_no_string(kind: &Value) -> bool {
    matches!(
        type_name(kind),
        Some("Long" | "Bool" | "Boolean" | "Set" | "Record" | "ipaddr" | "decimal" | "datetime" | "duration")
    )
}
