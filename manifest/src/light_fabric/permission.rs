//! An endpoint's `permission`, rewritten so that it means here what it means to Light-Fabric.

use serde_json::{Value, json};
use sluicegate_crds::Object;
use sluicegate_engine::light_fabric_list;

use super::{Conversion, settings::Settings, values::structured};
use crate::foreign::{Item, Reading, Reporter};

/// To Light-Fabric this is a name like any other.
const WILDCARD: &str = "*";

pub(super) fn convert(item: &Item, settings: &Settings, conversion: &mut Conversion) -> Reading<Object> {
    let mut permission = Object::new();
    for member in structured(item).members()? {
        let value = match member.name() {
            "row" | "col" => block(&member, settings, conversion)?.into(),
            _ if member.is_null() => continue,
            _ => member.to_json(),
        };
        permission.insert(member.name().into(), value);
    }
    Ok(permission)
}

/// The entries of `row` or `col`, by dimension.
fn block(block: &Item, settings: &Settings, conversion: &mut Conversion) -> Reading<Object> {
    let is_rows = block.name() == "row";
    let mut dimensions = Object::new();
    for dimension in block.members()? {
        let mut entries = Object::new();
        for entry in dimension.members()? {
            // Here `*` is the fallback. Under `row` without `defaultInclude`, it would give rows to callers who get
            // none in Light-Fabric. Anywhere else it can only restrict.
            if entry.name() == WILDCARD && is_rows && !settings.default_include {
                conversion.report(entry.warning("the entry `*` is left out: Light-Fabric has no wildcard"));
                continue;
            } else if entry.name() == WILDCARD {
                let message = "stricter than Light-Fabric: the entry `*` applies to each caller who has no other";
                conversion.report(entry.warning(message));
            }
            let value = if is_rows { conditions(&entry, conversion) } else { columns(&entry, conversion) };
            entries.insert(entry.name().into(), value);
        }
        for name in settings.dimensions_for(dimension.name()) {
            if dimensions.insert(name.clone(), entries.clone().into()).is_some() {
                let message = format!("`{}` and another dimension both stand for `{name}`", dimension.name());
                return Err(dimension.error(message).help("put their entries under one of them").into());
            }
        }
    }
    Ok(dimensions)
}

/// What is malformed is passed on as it is, for the compiler to report.
fn conditions(entry: &Item, conversion: &mut Conversion) -> Value {
    let mut conditions = entry.to_json();
    if conditions == WILDCARD {
        conversion.report(entry.warning("this entry gives no rows: Light-Fabric has no wildcard"));
        return json!([]);
    }
    for condition in conditions.as_array_mut().into_iter().flatten().filter_map(Value::as_object_mut) {
        let operator = condition.entry("operator").or_insert("=".into());
        let takes_list = matches!(operator.as_str(), Some("in" | "not in" | "range"));
        if let Some(Value::String(name)) = condition.get_mut("colName") {
            *name = name.trim().into();
        }
        if let Some(value) = condition.get_mut("colValue").filter(|value| !value.is_null()) {
            *value = operand(value, takes_list);
        }
    }
    conditions
}

/// In Light-Fabric only a whole `colValue` can name a claim, and a slash in the name leads into the claim.
fn operand(value: &Value, takes_list: bool) -> Value {
    let literal = |text: String| if text.starts_with('@') { format!("@{text}") } else { text };
    match value.as_str().and_then(|text| text.strip_prefix('@')) {
        Some(name) if name.contains(['/', '~', '@']) => format!("@/{name}").into(),
        None if takes_list => light_fabric_list(value).into_iter().map(literal).collect(),
        _ => value.clone(),
    }
}

/// Only a `!` at the very start of a string makes it a list of columns to remove.
fn columns(entry: &Item, conversion: &mut Conversion) -> Value {
    let written = entry.to_json();
    if let Some(removed) = written.as_str().and_then(|text| text.strip_prefix('!')) {
        let names = light_fabric_list(&removed.into());
        let marked = names.iter().enumerate().map(|(at, name)| if at == 0 { format!("!{name}") } else { name.clone() });
        return if names.is_empty() { WILDCARD.into() } else { marked.collect() };
    }
    let (mistaken, kept): (Vec<_>, Vec<_>) =
        light_fabric_list(&written).into_iter().partition(|name| name.starts_with('!') || name == WILDCARD);
    if let Some(name) = mistaken.first() {
        let warning = entry.warning(format!("Light-Fabric takes `{name}` for the name of a column to keep"));
        conversion.report(warning.help("to remove columns, write one string that starts with `!`"));
    } else if kept.is_empty() {
        conversion.report(entry.warning("stricter than Light-Fabric, which ignores it: an empty list keeps no column"));
    }
    kept.into()
}
