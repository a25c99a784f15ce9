//! The official Python server sends a return value that is no plain object as `{"result": value}`, and again as text.

use serde_json::Value;

use super::members::{self, Members};

pub(super) const KEY: &str = "result";

/// How the text blocks repeat a wrapped value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Echo {
    /// There is no block, for a null.
    Nothing,
    /// The one block is the string.
    String,
    /// The one block is the value's JSON.
    Json,
    /// Each block is a string of the list.
    Strings,
    /// Each block is the JSON of an element.
    Elements,
}

pub(super) fn unwrap(structure: &str) -> Option<&str> {
    Members::parse(structure).filter(|members| members.iter().count() == 1)?.get(KEY)
}

pub(super) fn wrap(json: &str) -> String {
    members::object([(KEY, json)])
}

/// One pair is parsed at a time, since a list may be large.
pub(super) fn echo(texts: &[String], value: &str) -> Option<Echo> {
    let mut elements = members::elements(value);
    elements.iter_mut().for_each(|elements| elements.retain(|element| *element != "null"));
    let repeats_each = |is_same: fn(&str, &str) -> bool| {
        elements.as_ref().is_some_and(|elements| {
            elements.len() == texts.len() && texts.iter().zip(elements).all(|(text, json)| is_same(text, json))
        })
    };
    match texts {
        [] if value == "null" => Some(Echo::Nothing),
        [text] if is_string(text, value) => Some(Echo::String),
        _ if repeats_each(is_json) => Some(Echo::Elements),
        _ if repeats_each(is_string) => Some(Echo::Strings),
        [text] if is_json(text, value) => Some(Echo::Json),
        _ => None,
    }
}

pub(super) fn is_json(text: &str, json: &str) -> bool {
    let parse = |json| serde_json::from_str::<Value>(json).ok();
    parse(text).zip(parse(json)).is_some_and(|(a, b)| is_alike(&a, &b))
}

/// The server may write `10` in the text and `10.0` in the structure.
fn is_alike(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Number(a), Value::Number(b)) => a.as_f64() == b.as_f64(),
        (Value::Array(a), Value::Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_alike(a, b)),
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len() && a.iter().all(|(key, a)| b.get(key).is_some_and(|b| is_alike(a, b)))
        }
        _ => a == b,
    }
}

fn is_string(text: &str, json: &str) -> bool {
    serde_json::from_str::<String>(json).is_ok_and(|string| string == text)
}
