//! The official Python server sends a return value that is no plain object as `{"result": value}`, and again as text.

use super::members::{self, Members};
use crate::base::json::is_same_text;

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

/// One pair is parsed at a time, since a list may be large. The server may write `10` in one and `10.0` in the other.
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
        _ if repeats_each(is_same_text) => Some(Echo::Elements),
        _ if repeats_each(is_string) => Some(Echo::Strings),
        [text] if is_same_text(text, value) => Some(Echo::Json),
        _ => None,
    }
}

fn is_string(text: &str, json: &str) -> bool {
    serde_json::from_str::<String>(json).is_ok_and(|string| string == text)
}
