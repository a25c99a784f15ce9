//! A parsed document that remembers where each part of it was written.

use std::{ops::Range, sync::Arc};

use serde_json::{Number, Value};

/// Under the 128 levels at which `serde_json` stops, so that what loads here also loads from a bundle.
pub(super) const MAX_DEPTH: usize = 100;

/// A value and its place. An alias shares the node of its anchor.
#[derive(Clone, Debug)]
pub struct Node {
    pub(super) bytes: Range<u32>,
    /// The value.
    pub content: Content,
}

/// The kinds of value that JSON has.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "the variants are named for what they hold")]
pub enum Content {
    Null,
    Bool(bool),
    Number(Number),
    String(Arc<str>),
    List(Arc<[Node]>),
    /// Keys, which are strings and unique, with their values.
    Map(Arc<[(Node, Node)]>),
}

impl Node {
    pub(super) fn new(bytes: Range<usize>, content: Content) -> Self {
        // Files are capped far below 4 GiB.
        Self { bytes: bytes.start as u32..bytes.end as u32, content }
    }

    /// Its bytes in the source's text.
    pub fn bytes(&self) -> Range<usize> {
        self.bytes.start as usize..self.bytes.end as usize
    }

    /// The string, if it is one.
    pub fn as_str(&self) -> Option<&str> {
        match &self.content {
            Content::String(text) => Some(text),
            _ => None,
        }
    }

    /// The items of a list. Anything else has none.
    pub fn items(&self) -> &[Self] {
        match &self.content {
            Content::List(items) => items,
            _ => &[],
        }
    }

    /// The name, key and value of each member of a map. Anything else has none.
    pub fn members(&self) -> impl Iterator<Item = (&str, &Self, &Self)> {
        let members: &[_] = match &self.content {
            Content::Map(members) => members,
            _ => &[],
        };
        members.iter().map(|(key, value)| (key.as_str().unwrap_or_default(), key, value))
    }

    /// The value of the member called `name`.
    pub fn get(&self, name: &str) -> Option<&Self> {
        self.member(name).map(|(_, value)| value)
    }

    /// The key and value of the member called `name`.
    pub fn member(&self, name: &str) -> Option<(&Self, &Self)> {
        self.members().find(|(found, ..)| *found == name).map(|(_, key, value)| (key, value))
    }

    /// The same value without its places.
    pub fn to_json(&self) -> Value {
        match &self.content {
            Content::Null => Value::Null,
            Content::Bool(value) => Value::Bool(*value),
            Content::Number(number) => Value::Number(number.clone()),
            Content::String(text) => Value::from(&**text),
            Content::List(items) => items.iter().map(Self::to_json).collect(),
            Content::Map(_) => self.members().map(|(name, _, value)| (name, value.to_json())).collect(),
        }
    }
}

impl Content {
    /// What a scalar with no quotes means. It follows `kubectl`, so that a file means the same in a cluster: `no` is
    /// false and `010` is eight. Only `y` and `n` differ, which stay strings.
    pub(super) fn of_plain(text: &str) -> Self {
        match text {
            "" | "~" | "null" | "Null" | "NULL" => Self::Null,
            "true" | "True" | "TRUE" | "yes" | "Yes" | "YES" | "on" | "On" | "ON" => Self::Bool(true),
            "false" | "False" | "FALSE" | "no" | "No" | "NO" | "off" | "Off" | "OFF" => Self::Bool(false),
            _ => number(text).map_or_else(|| Self::String(text.into()), Self::Number),
        }
    }

    pub(super) fn description(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "a boolean",
            Self::Number(_) => "a number",
            Self::String(_) => "a string",
            Self::List(_) => "a list",
            Self::Map(_) => "a map",
        }
    }
}

fn number(text: &str) -> Option<Number> {
    if !text.starts_with(|first: char| first.is_ascii_digit() || matches!(first, '+' | '-' | '.')) {
        return None;
    }
    let text = text.replace('_', "");
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(&text);
    let (radix, digits) = match unsigned.as_bytes() {
        [b'0', b'x' | b'X', ..] => (16, &unsigned[2..]),
        [b'0', b'o' | b'O', ..] => (8, &unsigned[2..]),
        [b'0', b'b' | b'B', ..] => (2, &unsigned[2..]),
        [b'0', ..] => (8, unsigned),
        _ => (10, unsigned),
    };
    let sign = if text.starts_with('-') { -1 } else { 1 };
    let magnitude = u64::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'));
    let integer = magnitude.and_then(|magnitude| Number::from_i128(sign * i128::from(magnitude)));
    integer.or_else(|| Number::from_f64(text.parse().ok()?))
}
