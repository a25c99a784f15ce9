//! Checks a document against the schema of its Rust type. serde stops at the first fault, and this finds them all.

use std::{fmt::Write, sync::Arc};

use schemars::{JsonSchema, generate::SchemaSettings};
use serde_json::{Map, Number, Value};
use sluicegate_engine::closest;

use crate::{
    diagnostic::Diagnostic,
    node::{Content, Node},
    places::{Field, PathHash},
    source::Source,
};

/// What a field may hold.
#[derive(Debug)]
pub(super) enum Shape {
    Any,
    Bool,
    Integer,
    String,
    Choice(Vec<String>),
    List(Box<Shape>),
    Map(Box<Shape>),
    Struct { fields: Vec<(String, Shape)>, required: Vec<String> },
}

impl Shape {
    pub(super) fn of<T: JsonSchema>() -> Self {
        let settings = SchemaSettings::draft07().with(|settings| settings.inline_subschemas = true);
        Self::from_schema(settings.into_generator().into_root_schema_for::<T>().as_value())
    }

    fn from_schema(schema: &Value) -> Self {
        fn list(value: &Value) -> &[Value] {
            value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
        }
        let strings =
            |value: &Value| list(value).iter().filter_map(Value::as_str).map(String::from).collect::<Vec<_>>();

        // An `Option` is its type or null.
        if let Some(some) = schema["anyOf"].get(0) {
            return Self::from_schema(some);
        }
        let variants = list(schema.get("oneOf").unwrap_or(schema)).iter();
        let choices: Vec<_> = variants.flat_map(|one| strings(one.get("const").unwrap_or(&one["enum"]))).collect();
        match (list(&schema["type"]).first().and_then(Value::as_str), schema["properties"].as_object()) {
            _ if !choices.is_empty() => Self::Choice(choices),
            (Some("boolean"), _) => Self::Bool,
            (Some("integer"), _) => Self::Integer,
            (Some("string"), _) => Self::String,
            (Some("array"), _) => Self::List(Self::from_schema(&schema["items"]).into()),
            (Some("object"), None) => Self::Map(Self::from_schema(&schema["additionalProperties"]).into()),
            (Some("object"), Some(fields)) => Self::Struct {
                fields: fields.iter().map(|(name, schema)| (name.clone(), Self::from_schema(schema))).collect(),
                required: strings(&schema["required"]),
            },
            _ => Self::Any,
        }
    }

    fn description(&self) -> &'static str {
        match self {
            Self::Any => "a value",
            Self::Bool => "`true` or `false`",
            Self::Integer => "a whole number",
            Self::String | Self::Choice(_) => "a string",
            Self::List(_) => "a list",
            Self::Map(_) | Self::Struct { .. } => "a map",
        }
    }
}

/// One pass over a document, which gives its JSON, its faults and the places of its fields.
pub(super) struct Walk<'s> {
    source: &'s Arc<Source>,
    path: String,
    hash: PathHash,
    pub(super) fields: Vec<Field>,
    pub(super) diagnostics: Vec<Diagnostic>,
}

impl<'s> Walk<'s> {
    pub(super) fn new(source: &'s Arc<Source>, path: &str) -> Self {
        let hash = PathHash::EMPTY.then(path);
        Self { source, path: path.to_owned(), hash, fields: Vec::new(), diagnostics: Vec::new() }
    }

    /// A misspelt field or choice is reported and then read as what was meant, so that the faults behind it show too.
    pub(super) fn value(&mut self, shape: &Shape, key: Option<&Node>, node: &Node) -> Value {
        self.fields.push(Field::new(self.hash, key, node, self.source.text()));
        match (shape, &node.content) {
            (Shape::Struct { fields, required }, Content::Map(_)) => self.structure(fields, required, key, node),
            (Shape::Map(values), Content::Map(_)) => self.map(values, node),
            (Shape::Any, Content::Map(_)) => self.map(shape, node),
            (Shape::List(items), Content::List(_)) => self.list(items, node),
            (Shape::Any, Content::List(_)) => self.list(shape, node),
            (Shape::Choice(choices), Content::String(word)) => self.choice(choices, word, node),
            (Shape::Bool, Content::Bool(_)) | (Shape::String, Content::String(_)) => node.to_json(),
            (Shape::Integer, Content::Number(number)) if number.is_i64() => self.scalar(node),
            // Tools that know only floats write 500 as `500.0`, and the API server takes that.
            (Shape::Integer, Content::Number(number)) if let Some(whole) = as_whole(number) => whole.into(),
            (Shape::Any, _) => self.scalar(node),
            _ => self.mismatch(shape, key, node),
        }
    }

    fn structure(&mut self, fields: &[(String, Shape)], required: &[String], key: Option<&Node>, node: &Node) -> Value {
        let names = || fields.iter().map(|(name, _)| name.as_str());
        let field = |name: &str| fields.iter().find(|(known, _)| known == name);
        let mut object = Map::new();
        for (name, key, value) in node.members() {
            let known = field(name).or_else(|| {
                let error = self.error(key, format!("unknown field `{name}`"));
                self.member(name, |walk| walk.report(error.suggest(name, &Vec::from_iter(names()))));
                closest(name, names()).filter(|meant| !object.contains_key(*meant)).and_then(field)
            });
            // The API server drops a `null`, and so do we. But a key with nothing after it suggests a truncated file.
            let is_null = matches!(value.content, Content::Null) && !value.bytes.is_empty();
            if let Some((name, shape)) = known.filter(|_| !is_null) {
                object.insert(name.clone(), self.member(name, |walk| walk.value(shape, Some(key), value)));
            }
        }
        for missing in required.iter().filter(|name| !object.contains_key(*name)) {
            let shown = key.or_else(|| node.members().next().map(|(_, first, _)| first)).unwrap_or(node);
            self.report(self.error(shown, format!("missing field `{missing}`")));
        }
        object.into()
    }

    fn map(&mut self, values: &Shape, node: &Node) -> Value {
        let entry = |(name, key, value)| {
            self.member(name, |walk| walk.warn_of_boolean(key));
            (name, self.member(name, |walk| walk.value(values, Some(key), value)))
        };
        node.members().map(entry).collect()
    }

    fn list(&mut self, items: &Shape, node: &Node) -> Value {
        let item = |(index, item)| self.below(format_args!("[{index}]"), |walk| walk.value(items, None, item));
        node.items().iter().enumerate().map(item).collect()
    }

    fn choice(&mut self, choices: &[String], word: &str, node: &Node) -> Value {
        let choices: Vec<_> = choices.iter().map(String::as_str).collect();
        if choices.contains(&word) {
            return word.into();
        }
        self.report(self.error(node, format!("unknown value `{word}`")).suggest(word, &choices));
        closest(word, choices).unwrap_or(word).into()
    }

    /// Warns where YAML 1.1 surprises: the country `NO` is false, and the postcode `01234` is 668.
    fn scalar(&mut self, node: &Node) -> Value {
        let (written, value) = (self.written(node), node.to_json());
        let surprises = match node.content {
            Content::Bool(_) => written.len() < "true".len(),
            Content::Number(_) => matches!(written.as_bytes(), [b'0', b'0'..=b'9', ..]),
            _ => false,
        };
        self.warn_of_boolean(node);
        if surprises {
            let warning = self.error(node, format!("YAML reads `{written}` as `{value}`")).into_warning();
            self.report(warning.help(format!("write `\"{written}\"` for the text, or `{value}`")));
        }
        value
    }

    /// Warns of a word that is text here and a boolean in the cluster, where a filter would then match nothing.
    fn warn_of_boolean(&mut self, node: &Node) {
        let written = self.written(node);
        let is_other_boolean =
            matches!(Content::of_plain(written), Content::Bool(value) if value.to_string() != written);
        if node.as_str().is_some() && (is_other_boolean || matches!(written, "y" | "Y" | "n" | "N")) {
            let warning = self.error(node, format!("kubectl reads `{written}` as a boolean")).into_warning();
            self.report(warning.help(format!("write `\"{written}\"`")));
        }
    }

    fn mismatch(&mut self, shape: &Shape, key: Option<&Node>, node: &Node) -> Value {
        let (written, expected) = (self.written(node), shape.description());
        let error = self.error(node, format!("expected {expected}, found {}", node.content.description()));
        self.report(match (shape, &node.content) {
            (_, Content::Null) if written.is_empty() => {
                let error = self.error(key.unwrap_or(node), format!("expected {expected}, found nothing"));
                error.help("give it a value or remove it; the file may have been cut short")
            }
            (Shape::Choice(choices), _) => error.help(format!("expected one of `{}`", choices.join("`, `"))),
            (Shape::String, Content::Bool(_) | Content::Number(_)) => error.help(format!("write `\"{written}\"`")),
            (Shape::String, Content::Map(_)) => error.help("put quotes around text that holds `: ` or starts with `{`"),
            (Shape::Bool | Shape::Integer, Content::String(text)) if text.parse::<Value>().is_ok() => {
                error.help("remove the quotes")
            }
            (Shape::List(items), Content::String(_)) if matches!(**items, Shape::String) && !written.contains('\n') => {
                error.help(format!("write `[{written}]`"))
            }
            (Shape::List(_), Content::Map(_)) => error.help("start each item with `- `"),
            (Shape::Struct { required, .. }, Content::String(_)) if required.len() == 1 && !written.contains('\n') => {
                error.help(format!("write `{{{}: {written}}}`", required[0]))
            }
            _ => error,
        });
        node.to_json()
    }

    fn member<T>(&mut self, name: &str, visit: impl FnOnce(&mut Self) -> T) -> T {
        let dot = if self.path.is_empty() { "" } else { "." };
        self.below(format_args!("{dot}{name}"), visit)
    }

    fn below<T>(&mut self, step: std::fmt::Arguments<'_>, visit: impl FnOnce(&mut Self) -> T) -> T {
        let (length, hash) = (self.path.len(), self.hash);
        self.path.write_fmt(step).expect("a string takes any text");
        self.hash = hash.then(&self.path[length..]);
        let visited = visit(self);
        self.path.truncate(length);
        self.hash = hash;
        visited
    }

    fn written(&self, node: &Node) -> &'s str {
        &self.source.text()[node.bytes()]
    }

    fn error(&self, node: &Node, message: String) -> Diagnostic {
        Diagnostic::error(self.source.place(node.bytes()), message)
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        let field = (!self.path.is_empty()).then(|| self.path.clone());
        self.diagnostics.push(Diagnostic { field, ..diagnostic });
    }
}

fn as_whole(number: &Number) -> Option<i64> {
    number.to_string().strip_suffix(".0")?.parse().ok()
}
