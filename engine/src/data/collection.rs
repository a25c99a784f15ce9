//! A collection's two paths, and the operations on them.

use http::Method;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use serde_json::Value;
use sluicegate_crds::Object;

use crate::{
    base::{finding::Findings, json::Node},
    request::{
        call::Call,
        path::{self, ESCAPED_IN_URI, fold_case, segments},
        template::{Route, Segment},
    },
};

/// Characters that a manifest may write as they are, but that a URL must escape.
const ESCAPED_IN_LITERAL: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');

#[derive(Debug)]
pub(crate) struct Collection {
    /// The path of one row, for any method.
    pub(crate) row: Route,
    /// Its segments as `collection` spells them.
    spelling: Vec<String>,
    has_final_slash: bool,
    pub(crate) list_has_final_slash: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operation {
    List,
    Create,
    Read,
    /// A PUT or a PATCH.
    Update,
    Delete,
}

impl Collection {
    /// Gives `None` when it has reported an error.
    pub(crate) fn parse(path: &str, list_slash: Option<bool>, findings: &mut Findings) -> Option<Self> {
        const AT: &str = "spec.collection";
        if let Some((_, method)) = path.rsplit_once("}@").filter(|(_, method)| !method.contains('/')) {
            findings
                .error(AT, "a collection has no method, since it stands for all six operations")
                .at(path, path.len() - method.len() - 1..path.len());
            return None;
        }
        let row = Route::parse(&format!("{path}@*"));
        let row = row.map_err(|fault| findings.error(AT, fault.message).at(path, fault.bytes)).ok()?;
        if row.segments.last().and_then(Segment::variable).is_none() {
            findings
                .error(AT, "a collection is the path of one row, so its last segment is a variable")
                .help("write it as `/employees/{id}`, with no method");
            return None;
        }
        let spelling = segments(path).map(|text| utf8_percent_encode(text, ESCAPED_IN_LITERAL).to_string()).collect();
        let has_final_slash = path.ends_with('/');
        Some(Self { row, spelling, has_final_slash, list_has_final_slash: list_slash.unwrap_or(has_final_slash) })
    }

    /// The routes of the six operations, and of HEAD beside each GET.
    pub(crate) fn routes(&self) -> impl Iterator<Item = Route> {
        let (row, list) = (&self.row.segments[..], &self.row.segments[..self.row.segments.len() - 1]);
        let on_list = [Method::GET, Method::HEAD, Method::POST].map(|method| (list, method));
        let on_row =
            [Method::GET, Method::HEAD, Method::PUT, Method::PATCH, Method::DELETE].map(|method| (row, method));
        on_list.into_iter().chain(on_row).map(|(path, method)| Route { segments: path.to_vec(), method: Some(method) })
    }

    /// The names of its variables. The last is that of a row's key.
    pub(crate) fn variables(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.row.segments.iter().filter_map(Segment::variable)
    }

    /// What a request that matches one of its [`routes`](Self::routes) asks for.
    pub(crate) fn operation(&self, method: &Method, path: &str) -> Operation {
        match (segments(path).count() < self.spelling.len(), method) {
            (true, &Method::POST) => Operation::Create,
            (true, _) => Operation::List,
            (false, &Method::PUT | &Method::PATCH) => Operation::Update,
            (false, &Method::DELETE) => Operation::Delete,
            (false, _) => Operation::Read,
        }
    }

    /// The path of a call that matches, as the collection spells it.
    pub(crate) fn path_of(&self, call: &Call) -> String {
        let given = segments(call.forwarded_path()).map(path::without_parameters);
        let parts = self.row.segments.iter().zip(&self.spelling).zip(given);
        self.join(parts.map(|((segment, spelt), given)| if segment.variable().is_some() { given } else { spelt }))
    }

    /// The path of one row, with each variable filled in by `key_of`. Fails with the name of the first that has no key.
    pub(crate) fn path_to<'c>(&'c self, key_of: impl Fn(&str) -> Option<RowKey>) -> Result<String, &'c str> {
        let fill = |(segment, spelt): (&'c Segment, &String)| match segment.variable() {
            Some(name) => key_of(name).map(|key| utf8_percent_encode(&key.0, ESCAPED_IN_URI).to_string()).ok_or(name),
            None => Ok(spelt.clone()),
        };
        let parts = self.row.segments.iter().zip(&self.spelling).map(fill).collect::<Result<Vec<_>, _>>()?;
        Ok(self.join(parts.iter().map(String::as_str)))
    }

    fn join<'s>(&self, segments: impl Iterator<Item = &'s str>) -> String {
        let mut path: String = segments.flat_map(|segment| ["/", segment]).collect();
        let is_list = path.matches('/').count() < self.spelling.len();
        let has_final_slash = if is_list { self.list_has_final_slash } else { self.has_final_slash };
        if has_final_slash || path.is_empty() {
            path.push('/');
        }
        path
    }
}

/// A path without its `;parameters`, by which an API may be told to choose other rows or fields.
pub(crate) fn without_parameters(path: &str) -> String {
    path.split('/').map(path::without_parameters).collect::<Vec<_>>().join("/")
}

/// The last segment of a call's path, fully decoded. In a rule's view of the path, slashes stay escaped.
pub(crate) fn last_segment(call: &Call) -> String {
    let segment = segments(call.forwarded_path()).last().map_or("", path::without_parameters);
    percent_decode_str(segment).decode_utf8_lossy().into_owned()
}

/// A value that can stand for one segment of a path.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RowKey(String);

impl RowKey {
    fn of_text(text: &str) -> Option<Self> {
        let is_unsafe = |character: char| matches!(character, '/' | '\\') || character.is_control();
        (!matches!(text, "" | "." | "..") && !text.contains(is_unsafe)).then(|| Self(text.into()))
    }

    /// The value of a variable in the call's path.
    pub(crate) fn of_variable(call: &Call, name: &str) -> Option<Self> {
        let (_, text) = call.path_parameters().find(|(variable, _)| *variable == name)?;
        // With `allowEncodedSlash`, a slash stays escaped in the value.
        Self::of_text(text).filter(|_| !text.contains("%2F") && !text.contains("%5C"))
    }

    /// The value of a tool's argument. `None` if another argument's name differs only in case, since a server that
    /// ignores case could read that one.
    pub(crate) fn of_argument(arguments: &Object, name: &str) -> Option<Self> {
        let is_alike = |other: &String| other != name && fold_case(other) == fold_case(name);
        match arguments.get(name).filter(|_| !arguments.keys().any(is_alike))? {
            Value::String(text) => Self::of_text(text),
            Value::Number(number) if !number.is_f64() => Some(Self(number.to_string())),
            _ => None,
        }
    }

    pub(super) fn of_node(node: Node) -> Option<Self> {
        let is_integer = || node.json().iter().all(|byte| byte.is_ascii_digit() || *byte == b'-');
        let text = node.scalar_text().filter(|_| node.first_byte() == b'"' || is_integer())?;
        Self::of_text(str::from_utf8(&text).ok()?)
    }
}
