//! Where each field of a resource was written, kept small enough for tens of thousands of resources.

use sluicegate_engine::{Finding, Reason, Span};
use std::{ops::Range, sync::Arc};

use crate::{
    node::{Content, Node},
    source::Place,
};

/// A field's path, such as `spec.reqAcc[0]`, as an FNV-1a hash that can be extended. Paths are compared whole, because
/// keys may hold dots and so cannot be parsed out. A collision would only misplace a caret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PathHash(u64);

impl PathHash {
    pub(super) const EMPTY: Self = Self(0xCBF2_9CE4_8422_2325);

    pub(super) fn then(self, text: &str) -> Self {
        Self(text.bytes().fold(self.0, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01B3)))
    }
}

/// The places of one resource's fields.
#[derive(Clone, Debug)]
pub(super) struct Places {
    /// What stands for the resource as a whole.
    pub(super) resource: Place,
    /// In order of path.
    fields: Vec<Field>,
}

/// The place of one field.
#[derive(Clone, Debug)]
pub(super) struct Field {
    path: PathHash,
    /// A scalar's value, and for anything longer its key.
    bytes: Range<u32>,
    /// A string whose value differs from its written form, because of quotes, escapes or indentation.
    unescaped: Option<Arc<str>>,
}

impl Field {
    pub(super) fn new(path: PathHash, key: Option<&Node>, value: &Node, source: &str) -> Self {
        let (shown, unescaped) = match &value.content {
            Content::String(text) if source.get(value.bytes()) != Some(text) => (value, Some(text.clone())),
            Content::String(_) | Content::Number(_) | Content::Bool(_) => (value, None),
            Content::Null | Content::List(_) | Content::Map(_) => {
                (key.or_else(|| value.members().next().map(|(_, first, _)| first)).unwrap_or(value), None)
            }
        };
        Self { path, bytes: shown.bytes.clone(), unescaped }
    }
}

impl Places {
    pub(super) fn new(resource: Place, mut fields: Vec<Field>) -> Self {
        fields.sort_by_key(|field| field.path);
        fields.shrink_to_fit();
        Self { resource, fields }
    }

    /// The place of a finding: its span, else its field, else the nearest field above it that was written.
    pub(super) fn of(&self, finding: &Finding) -> Place {
        let name = format!("{}.name", finding.field);
        let is_named_test = finding.reason == Reason::TestsFailed && self.get(&name).is_some();
        self.of_field(if is_named_test { &name } else { &finding.field }, finding.span.as_ref())
    }

    pub(super) fn of_field(&self, wanted: &str, span: Option<&Span>) -> Place {
        let source = &self.resource.source;
        let (mut path, mut found) = (wanted, self.get(wanted));
        while let (None, Some(end)) = (found, path.rfind(['.', '['])) {
            path = &path[..end];
            found = self.get(path);
        }
        let Some(field) = found.filter(|_| path != "spec") else { return self.resource.clone() };
        let start = field.bytes.start as usize;
        let written = source.text().get(start..field.bytes.end as usize).unwrap_or_default();
        let within = match (span.filter(|_| path == wanted), &field.unescaped) {
            (Some(span), Some(value)) => locate(written, value, span.bytes.clone()),
            (Some(span), None) => span.bytes.start.min(written.len())..span.bytes.end.min(written.len()),
            (None, _) => written.len() - written.trim_start().len()..written.trim_end().len(),
        };
        source.place(start + within.start..start + within.end)
    }

    fn get(&self, path: &str) -> Option<&Field> {
        let path = PathHash::EMPTY.then(path);
        self.fields.binary_search_by_key(&path, |field| field.path).ok().map(|index| &self.fields[index])
    }
}

/// Where `bytes` of a scalar's `value` are in the text that it was `written` as.
///
/// Folding and indentation change only white space, so the nth visible character is the same in value and text.
fn locate(written: &str, value: &str, bytes: Range<usize>) -> Range<usize> {
    let visible = |text: &str| text.chars().filter(|character| !character.is_whitespace()).count();
    // A block scalar may start with a quote too. But then its value has as many visible characters as its text.
    let quote =
        written.chars().next().filter(|first| matches!(first, '"' | '\'') && visible(written) != visible(value));
    let first = visible(&value[..value.floor_char_boundary(bytes.start)]);
    let last = visible(&value[..value.floor_char_boundary(bytes.end)]).max(first + 1) - 1;
    let (mut at, end) = if quote.is_some() { (1, written.len() - 1) } else { (0, written.len()) };
    let (mut seen, mut start, mut reached) = (0, None, at);
    while let Some((length, character)) = written.get(at..end).and_then(|rest| first_character(rest, quote)) {
        if !character.is_whitespace() {
            start = start.or((seen == first).then_some(at));
            reached = at + length;
            if seen == last {
                break;
            }
            seen += 1;
        }
        at += length;
    }
    start.unwrap_or(reached)..reached
}

/// The written length of the first character of `text`, and that character. For an escape, a stand-in may be returned
/// that is white space only if the real one is.
fn first_character(text: &str, quote: Option<char>) -> Option<(usize, char)> {
    let first = text.chars().next()?;
    let hexadecimal = |digits: usize| match u32::from_str_radix(text.get(2..2 + digits)?, 16).ok()? {
        0xD800..0xDC00 => Some((12, '?')),
        code => Some((2 + digits, char::from_u32(code)?)),
    };
    match (quote, first, text.as_bytes().get(1)) {
        (Some('\''), '\'', _) => Some((2, first)),
        (Some('"'), '\\', Some(b'x')) => hexadecimal(2),
        (Some('"'), '\\', Some(b'u')) => hexadecimal(4),
        (Some('"'), '\\', Some(b'U')) => hexadecimal(8),
        (Some('"'), '\\', Some(escaped)) => Some((2, if b"ntrvfNLP_ \t\n".contains(escaped) { ' ' } else { '?' })),
        _ => Some((first.len_utf8(), first)),
    }
}
