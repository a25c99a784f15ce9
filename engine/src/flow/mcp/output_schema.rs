//! Makes a tool's `outputSchema` fit its filtered results, which a client would otherwise reject.

use serde_json::Value;
use sluicegate_crds::Object;

/// The keywords that still hold of a value when members and elements are taken out of it.
const UNAFFECTED: &[&str] = &[
    "$schema",
    "$id",
    "$anchor",
    "type",
    "title",
    "description",
    "deprecated",
    "format",
    "pattern",
    "minLength",
    "maxLength",
    "minimum",
    "maximum",
    "exclusiveMinimum",
    "exclusiveMaximum",
    "multipleOf",
    "maxItems",
    "maxProperties",
];

/// A schema that accepts whatever `schema` does, with any members and elements removed.
///
/// Unless the filter `keeps_types`, the constraints go too, so any value in the result may be of any type.
pub(super) fn loosen(schema: &str, keeps_types: bool) -> Option<String> {
    let mut loose = loosened(&serde_json::from_str(schema).ok().filter(Value::is_object)?);
    if !keeps_types {
        remove_constraints(&mut loose);
        loose["type"] = "object".into();
    }
    Some(loose.to_string())
}

fn remove_constraints(schema: &mut Value) {
    let Value::Object(keywords) = schema else { return };
    keywords.retain(|keyword, value| {
        match (keyword.as_str(), value) {
            ("properties" | "patternProperties" | "$defs" | "definitions", Value::Object(schemas)) => {
                schemas.values_mut().for_each(remove_constraints);
            }
            ("allOf" | "anyOf", Value::Array(schemas)) => schemas.iter_mut().for_each(remove_constraints),
            ("additionalProperties" | "items", inner) => remove_constraints(inner),
            (other, _) => return other.starts_with('$') || matches!(other, "title" | "description" | "deprecated"),
        }
        true
    });
}

fn loosened(schema: &Value) -> Value {
    let Value::Object(keywords) = schema else { return schema.clone() };
    let is_scalar = |value: &Value| !value.is_object() && !value.is_array();
    let mut loose = Object::new();
    for (keyword, value) in keywords {
        let (keyword, value) = match (keyword.as_str(), value) {
            ("properties" | "patternProperties" | "$defs" | "definitions", Value::Object(schemas)) => {
                (&**keyword, schemas.iter().map(|(name, schema)| (name.clone(), loosened(schema))).collect())
            }
            ("additionalProperties", _) => (&**keyword, loosened(value)),
            // With `prefixItems`, position matters, and removing one element moves the others.
            ("items", Value::Object(_)) if !keywords.contains_key("prefixItems") => (&**keyword, loosened(value)),
            ("allOf" | "anyOf", Value::Array(schemas)) => (&**keyword, schemas.iter().map(loosened).collect()),
            // What is left of a value may fit several alternatives.
            ("oneOf", Value::Array(schemas)) => ("anyOf", schemas.iter().map(loosened).collect()),
            ("enum", Value::Array(values)) if values.iter().all(is_scalar) => (&**keyword, value.clone()),
            ("const", _) if is_scalar(value) => (&**keyword, value.clone()),
            ("$ref", Value::String(target)) if survives(target) => (&**keyword, value.clone()),
            (keyword, _) if UNAFFECTED.contains(&keyword) => (keyword, value.clone()),
            _ => continue,
        };
        loose.insert(keyword.to_owned(), value);
    }
    Value::Object(loose)
}

/// Whether a reference is sure to find its target in the loosened schema.
fn survives(target: &str) -> bool {
    let definition = target.strip_prefix("#/$defs/").or_else(|| target.strip_prefix("#/definitions/"));
    target == "#" || definition.is_some_and(|name| !name.contains('/'))
}
