//! The values that an expression takes from outside, each found by its path and converted only when it is read.

use std::{borrow::Cow, collections::BTreeMap};

use cel::common::types::{CelBool, CelInt, CelOptional};
use serde_json::Value;
use sluicegate_crds::Object;

use super::{
    budget::OutOfBudget,
    convert::{self, Boxed},
    variables::Variable,
};
use crate::{
    base::{finding::Findings, values},
    request::call::Call,
};

#[derive(Debug)]
pub(super) enum Input {
    /// Made when the expression was compiled, as a literal regex is.
    Constant(Boxed<'static>),
    Path(Path),
}

impl Input {
    pub(super) fn warn_of_dotted_claim(&self, field: &str, findings: &mut Findings) {
        if let Self::Path(path @ Path { root: Root::Variable(variable), .. }) = self
            && let Some(name) = path.first_key().filter(|_| variable.holds_claims())
            && let Some(warning) = values::warn_of_dotted_claim(name, field, findings)
        {
            warning.help(format!("for a nested claim, write `{}.{name}`", variable.name));
        }
    }
}

#[derive(Debug, PartialEq)]
pub(super) struct Path {
    pub(super) root: Root,
    pub(super) keys: Vec<String>,
    pub(super) probe: Probe,
}

#[derive(Debug, PartialEq)]
pub(super) enum Root {
    Variable(&'static Variable),
    /// The variables under one name, such as `request`, taken whole.
    Group(String),
    /// A key of `permission`, used as a variable.
    Permission(String),
    /// The current row.
    Row,
}

/// What is asked of the value at a path. All but the first are answered without converting it.
#[derive(Debug, PartialEq)]
pub(super) enum Probe {
    Value,
    /// `has(path.key)`
    Has(String),
    /// `'text' in path`
    Holds(String),
    /// `path.?key`
    Optional(String),
    /// `size(path)`
    Size,
}

/// Why a path has no value.
#[derive(Debug)]
pub(super) enum PathError {
    NoVariable,
    /// The key at this place in the path is not there.
    NoKey(usize),
    WrongType,
    Other(String),
}

impl From<OutOfBudget> for PathError {
    fn from(out: OutOfBudget) -> Self {
        Self::Other(out.to_string())
    }
}

/// A value as the request holds it.
pub(super) enum Node<'a> {
    Json(&'a Value),
    Object(&'a Object),
    Text(Cow<'a, str>),
    Names(Cow<'a, [String]>),
    Headers(&'a Call),
    Map(BTreeMap<Cow<'a, str>, Node<'a>>),
    Scalar(Boxed<'static>),
}

impl Path {
    /// Its keys, and then the key that its probe asks about.
    pub(super) fn with_probed_key(&self) -> Vec<String> {
        match &self.probe {
            Probe::Has(key) | Probe::Holds(key) | Probe::Optional(key) => {
                [&self.keys[..], std::slice::from_ref(key)].concat()
            }
            Probe::Value | Probe::Size => self.keys.clone(),
        }
    }

    /// Answers the probe, starting from `node`, which lies after the first `walked` keys.
    pub(super) fn read<'a, 'v>(
        &self,
        mut node: Node<'a>,
        walked: usize,
        convert: fn(Node<'a>) -> Result<Boxed<'v>, OutOfBudget>,
    ) -> Result<Boxed<'v>, PathError> {
        for (place, key) in self.keys.iter().enumerate().skip(walked) {
            node = node.member(key).ok().flatten().ok_or(PathError::NoKey(place))?;
        }
        Ok(match &self.probe {
            Probe::Value => convert(node)?,
            Probe::Has(key) => Box::new(CelBool::from(node.member(key)?.is_some())),
            Probe::Holds(text) => Box::new(CelBool::from(node.holds(text)?)),
            Probe::Optional(key) => {
                Box::new(CelOptional::from(node.member(key).ok().flatten().map(convert).transpose()?))
            }
            Probe::Size => Box::new(CelInt::from(node.size()? as i64)),
        })
    }

    /// The one member of the root that is needed, if one is enough.
    pub(super) fn first_key(&self) -> Option<&str> {
        match (self.keys.first(), &self.probe) {
            (Some(key), _) | (None, Probe::Has(key) | Probe::Holds(key) | Probe::Optional(key)) => Some(key),
            (None, Probe::Value | Probe::Size) => None,
        }
    }

    pub(super) fn describe(&self, fault: &PathError) -> String {
        let root = match &self.root {
            Root::Variable(variable) => variable.name,
            Root::Group(name) | Root::Permission(name) => name,
            Root::Row => "row",
        };
        let up_to = |end: usize| self.keys[..end].iter().fold(root.to_owned(), |path, key| format!("{path}.{key}"));
        match (fault, &self.probe) {
            (PathError::NoVariable, _) => format!("the endpoint's permission has no `{root}`"),
            (PathError::NoKey(place), _) => format!("no such key: `{}` in {}", self.keys[*place], up_to(*place)),
            (PathError::WrongType, Probe::Size) => format!("{} has no size", up_to(self.keys.len())),
            (PathError::WrongType, Probe::Holds(_)) => format!("{} is no list or map", up_to(self.keys.len())),
            (PathError::WrongType, _) => format!("{} is no map", up_to(self.keys.len())),
            (PathError::Other(cause), _) => format!("{root}: {cause}"),
        }
    }
}

impl<'a> Node<'a> {
    fn member(self, key: &str) -> Result<Option<Self>, PathError> {
        Ok(match self {
            Self::Json(Value::Object(members)) | Self::Object(members) => members.get(key).map(Self::Json),
            // A header map would find the name in any case, which the converted map would not.
            Self::Headers(_) if key.bytes().any(|byte| byte.is_ascii_uppercase()) => None,
            Self::Headers(call) => call.joined_header(key).map(Self::Text),
            Self::Map(mut members) => members.remove(key),
            _ => return Err(PathError::WrongType),
        })
    }

    fn holds(self, text: &str) -> Result<bool, PathError> {
        match self {
            Self::Json(Value::Array(items)) => Ok(items.iter().any(|item| item == text)),
            Self::Names(names) => Ok(names.iter().any(|name| name == text)),
            map => Ok(map.member(text)?.is_some()),
        }
    }

    fn size(self) -> Result<usize, PathError> {
        Ok(match self {
            Self::Json(Value::Object(members)) | Self::Object(members) => members.len(),
            Self::Json(Value::Array(items)) => items.len(),
            Self::Json(Value::String(text)) => text.chars().count(),
            Self::Text(text) => text.chars().count(),
            Self::Names(names) => names.len(),
            Self::Headers(call) => call.headers().keys_len(),
            Self::Map(members) => members.len(),
            Self::Json(_) | Self::Scalar(_) => return Err(PathError::WrongType),
        })
    }

    /// Converts it, borrowing its strings.
    pub(super) fn into_value(self) -> Result<Boxed<'a>, OutOfBudget> {
        let borrowed = |json| convert::from_json(json, Cow::Borrowed);
        match self {
            Self::Json(json) => borrowed(json),
            Self::Object(members) => convert::map(members.iter().map(|(key, member)| (key.into(), borrowed(member)))),
            Self::Text(text) => Ok(convert::text(text)),
            Self::Names(Cow::Borrowed(names)) => convert::list(names.iter().map(|name| Ok(convert::text(name.into())))),
            Self::Names(Cow::Owned(names)) => {
                convert::list(names.into_iter().map(|name| Ok(convert::text(name.into()))))
            }
            Self::Headers(call) => {
                convert::map(call.joined_headers().map(|(name, value)| (name.into(), Ok(convert::text(value)))))
            }
            Self::Map(members) => convert::map(members.into_iter().map(|(key, member)| (key, member.into_value()))),
            Self::Scalar(value) => Ok(value),
        }
    }
}
