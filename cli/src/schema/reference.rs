//! The manual's page of fields, made from the schemas so that it cannot drift from the types.

use serde_json::Value;
use sluicegate_crds::{API_VERSION, Kind};

pub(super) fn page() -> String {
    let mut page = format!(
        "# Resource reference

<!-- Printed by `sluicegate schema --markdown`. To change it, edit the doc comments in crds/src. -->

Every kind has `apiVersion: {API_VERSION}` and is namespaced. A reference is a `metadata.name` in the same namespace.
The fields below are those of `spec`, and `[]` stands for each item of a list. A required field is needed only where its parent is given."
    );
    for kind in Kind::ALL {
        let spec = super::spec(kind);
        page += &format!("\n\n## {kind}\n\n{}\n\n| Field | Type | Meaning |\n|---|---|---|", description(&spec));
        add_rows(&mut page, "", &spec);
    }
    page
}

fn add_rows(page: &mut String, prefix: &str, object: &Value) {
    for (name, field) in object["properties"].as_object().into_iter().flatten() {
        let is_required = object["required"].as_array().is_some_and(|required| required.iter().any(|it| it == name));
        let required = if is_required { ", required" } else { "" };
        let value = without_null(field);
        *page += &format!("\n| `{prefix}{name}` | {}{required} | {} |", type_name(value), description(field));
        add_rows(page, &format!("{prefix}{name}."), value);
        add_rows(page, &format!("{prefix}{name}[]."), &value["items"]);
    }
}

fn without_null(schema: &Value) -> &Value {
    schema["anyOf"].get(0).unwrap_or(schema)
}

fn type_name(schema: &Value) -> String {
    if let Some(variants) = schema["oneOf"].as_array() {
        let choices: Vec<_> = variants.iter().filter_map(|variant| variant["const"].as_str()).collect();
        return format!("`{}`", choices.join("`, `"));
    }
    match schema["type"].get(0).unwrap_or(&schema["type"]).as_str() {
        Some("array") => format!("list of {}", type_name(&schema["items"])),
        Some("object") if schema["additionalProperties"].is_object() => {
            format!("map of {}", type_name(&schema["additionalProperties"]))
        }
        name => name.unwrap_or("any").to_owned(),
    }
}

fn description(schema: &Value) -> String {
    schema["description"].as_str().unwrap_or_default().replace('\n', " ").replace('|', "\\|")
}
