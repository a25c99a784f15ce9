//! Writes manifests as a person would: short lists on one line, programs as blocks, quotes only where needed.
//!
//! A serde serialiser chooses its style by type, and these choices depend on the values.

use anyhow::ensure;
use serde_json::{Value, json};
use sluicegate_crds::{API_VERSION, Spec};
use sluicegate_manifest::{Source, foreign::Converted};

const WIDTH: usize = 100;
/// YAML takes a longer key only after a `?`.
const MAX_SIMPLE_KEY: usize = 1024;
/// What `kubectl`, which reads YAML 1.1, takes for a boolean or for null.
const KEYWORDS: [&str; 9] = ["true", "false", "null", "yes", "no", "on", "off", "y", "n"];

pub(crate) fn manifests(resources: &[Converted]) -> anyhow::Result<String> {
    let documents = resources.iter().map(|Converted { name, spec, .. }| manifest(name, spec));
    Ok(documents.collect::<anyhow::Result<Vec<_>>>()?.join("---\n"))
}

/// A DataPolicy's `grants` come last, so that more can be added below.
pub(crate) fn manifest(name: &str, spec: &Spec) -> anyhow::Result<String> {
    let kind = spec.kind();
    let mut value = json!({"apiVersion": API_VERSION, "kind": kind, "metadata": {"name": name}, "spec": spec});
    if let Some(grants) = value["spec"].as_object_mut().and_then(|spec| spec.shift_remove("grants")) {
        value["spec"]["grants"] = grants;
    }
    let text = document(&value);
    ensure!(read_back(&text) == Some(value), "{kind} {name} cannot be written as YAML that reads back the same");
    Ok(text)
}

/// `text` as comment lines that fit the width. Nothing in it can end one early.
pub(crate) fn comment(text: &str) -> String {
    let mut lines = vec!["#".to_owned()];
    for word in text.split(' ') {
        let escape = |c: char| if needs_escape(c) { c.escape_default().to_string() } else { c.to_string() };
        let word: String = word.chars().map(escape).collect();
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < WIDTH || line == "#" => line.extend([" ", &word]),
            _ => lines.push(format!("#   {word}")),
        }
    }
    lines.join("\n") + "\n"
}

fn read_back(text: &str) -> Option<Value> {
    Some(Source::new("", text).documents().next()?.ok()?.to_json())
}

fn document(value: &Value) -> String {
    block(value, 0) + "\n"
}

/// A map or a list over several lines. The first is not indented, since it may follow a dash.
fn block(value: &Value, indent: usize) -> String {
    let inner = indent + 2;
    let member = |(name, value): (&String, &Value)| {
        let mut key = string(name, Context::Flow);
        if key.len() >= MAX_SIMPLE_KEY {
            key = format!("? {key}\n{:indent$}", "");
        }
        let is_compact = value.is_array() && depth(value) == 1 || name.ends_with("Ref");
        match on_one_line(value, is_compact, indent + key.len(), inner) {
            Some(text) => format!("{key}: {text}"),
            None => format!("{key}:\n{:inner$}{}", "", block(value, inner)),
        }
    };
    let element = |value: &Value| {
        let is_compact = value.as_object().is_some_and(|members| members.len() > 1) && depth(value) <= 2;
        format!("- {}", on_one_line(value, is_compact, indent, inner).unwrap_or_else(|| block(value, inner)))
    };
    let lines: Vec<_> = match value {
        Value::Object(members) => members.iter().map(member).collect(),
        Value::Array(items) => items.iter().map(element).collect(),
        scalar => vec![flow(scalar)],
    };
    lines.join(&format!("\n{:indent$}", ""))
}

/// The value, if it can start on the line of its key or dash, of which `used` columns are taken.
fn on_one_line(value: &Value, is_compact: bool, used: usize, indent: usize) -> Option<String> {
    match value {
        Value::String(text) => Some(literal(text, indent).unwrap_or_else(|| string(text, Context::Block))),
        _ if depth(value) == 0 => Some(flow(value)),
        _ if is_compact => Some(flow(value)).filter(|text| used + text.len() + 2 <= WIDTH),
        _ => None,
    }
}

/// How many levels of collections that are not empty it has.
fn depth(value: &Value) -> usize {
    let deepest = match value {
        Value::Object(members) => members.values().map(depth).max(),
        Value::Array(items) => items.iter().map(depth).max(),
        _ => None,
    };
    deepest.map_or(0, |deepest| deepest + 1)
}

fn flow(value: &Value) -> String {
    match value {
        Value::String(text) => string(text, Context::Flow),
        Value::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(flow)).join(", ")),
        Value::Object(members) => {
            let members = members.iter().map(|(key, value)| format!("{}: {}", string(key, Context::Flow), flow(value)));
            format!("{{{}}}", Vec::from_iter(members).join(", "))
        }
        other => other.to_string(),
    }
}

/// Text of several lines as a `|` block, if one holds it exactly.
fn literal(text: &str, indent: usize) -> Option<String> {
    let (body, header) = text.strip_suffix('\n').map_or((text, "|-"), |body| (body, "|"));
    let is_printable = body.chars().all(|c| matches!(c, '\n' | '\t') || !needs_escape(c));
    let line = |line: &str| if line.is_empty() { "\n".into() } else { format!("\n{:indent$}{line}", "") };
    (text.contains('\n') && is_printable && !body.is_empty() && body.trim() == body)
        .then(|| header.to_owned() + &String::from_iter(body.split('\n').map(line)))
}

#[derive(Clone, Copy, PartialEq)]
enum Context {
    Block,
    /// Inside brackets, or a key.
    Flow,
}

fn string(text: &str, context: Context) -> String {
    let is_printable = !text.contains(needs_escape);
    let is_duration = text.trim_start_matches(|c: char| c.is_ascii_digit()).trim_start_matches('m') == "s";
    let is_plain = is_printable
        && (text.starts_with(|first: char| first.is_alphabetic() || first == '/') || is_duration)
        && !KEYWORDS.iter().any(|keyword| text.eq_ignore_ascii_case(keyword))
        && !text.ends_with([':', ' '])
        && !text.contains(": ")
        && !text.contains(" #")
        && !(context == Context::Flow && text.contains([',', '[', ']', '{', '}', ':', '?', '#']));
    if is_plain {
        return text.into();
    }
    if is_printable && text.contains(['"', '\\']) && !text.contains('\'') {
        return format!("'{text}'");
    }
    let escape = |c: char| match c {
        '"' | '\\' | '\n' | '\t' => c.escape_default().to_string(),
        _ if needs_escape(c) => format!("\\u{:04X}", u32::from(c)),
        _ => c.to_string(),
    };
    format!("\"{}\"", String::from_iter(text.chars().map(escape)))
}

fn needs_escape(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}' | '\u{2029}' | '\u{FEFF}' | '\u{FFFE}' | '\u{FFFF}')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_style_follows_the_value() {
        let value = json!({
            "policyRef": {"name": "offers"},
            "reqAcc": ["a", "no"],
            "rows": [{"colName": "id", "operator": "<", "colValue": 50}, {"only": {}}],
            "model": "[matchers]\n\nm = true\n",
            "timeout": "500ms",
        });
        let expected = r#"policyRef: {name: offers}
reqAcc: [a, "no"]
rows:
  - {colName: id, operator: "<", colValue: 50}
  - only: {}
model: |
  [matchers]

  m = true
timeout: 500ms
"#;
        assert_eq!(document(&value), expected);
    }

    #[test]
    fn a_key_may_have_any_length() {
        for key in [1023, 1024, 1025, 3000].map(|length| "k".repeat(length)) {
            let value = json!({"a": {&key: "b", "c": [{&key: {"d": 1}}]}});
            assert_eq!(read_back(&document(&value)), Some(value));
        }
    }

    #[test]
    fn text_stays_text_wherever_it_stands() {
        let pieces = [
            "", "a", "No", "1", "~", " ", "\n", "\t", "\r", ": ", ":", " #", "---", "- ", "'", "\"", "\\", "{", "]",
            ",", "*", "&", "!", "|", "<<", "\0", "\u{85}", "\u{2028}", "é",
        ];
        for text in
            pieces.iter().flat_map(|a| pieces.iter().flat_map(move |b| ["", "a", "\n"].map(|c| format!("{a}{b}{c}"))))
        {
            let value = json!({"block": text, "flow": [text], "long": [text, {"a": {"b": 1}}], "key": {&text: 1}});
            assert_eq!(read_back(&document(&value)), Some(value), "{text:?}");
        }
    }
}
