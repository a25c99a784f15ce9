//! What an expression computes with. Values borrow from the request, so only what is read costs anything.

use std::{borrow::Cow, cmp::Ordering, rc::Rc};

use serde_json::Value as Json;
use sluicegate_crds::Object;

use super::error::MatcherError;
use super::syntax::{Operator, Prefix};
use crate::request::call::Call;

#[derive(Clone, Debug)]
pub(super) enum Value<'a> {
    Nil,
    Bool(bool),
    /// As in Go's Casbin, every number is a 64-bit float.
    Number(f64),
    Text(Cow<'a, str>),
    List(Rc<[Value<'a>]>),
    Array(&'a [Json]),
    Map(&'a Object),
    /// The default `r.sub`.
    Subject(&'a Call),
    Query(&'a Call),
    Header(&'a Call),
}

pub(super) const SUBJECT_MEMBERS: [&str; 7] = ["Auth", "Host", "Remote", "Method", "API", "Query", "Header"];

impl<'a> From<&'a Json> for Value<'a> {
    fn from(json: &'a Json) -> Self {
        match json {
            Json::Null => Self::Nil,
            Json::Bool(flag) => Self::Bool(*flag),
            Json::Number(number) => Self::Number(number.as_f64().unwrap_or(f64::NAN)),
            Json::String(text) => text.as_str().into(),
            Json::Array(items) => Self::Array(items),
            Json::Object(members) => Self::Map(members),
        }
    }
}

impl<'a> From<&'a str> for Value<'a> {
    fn from(text: &'a str) -> Self {
        Self::Text(text.into())
    }
}

impl<'a> Value<'a> {
    pub(super) fn kind(&self) -> &'static str {
        match self {
            Self::Nil => "null",
            Self::Bool(_) => "a boolean",
            Self::Number(_) => "a number",
            Self::Text(_) => "a string",
            Self::List(_) | Self::Array(_) => "a list",
            Self::Map(_) | Self::Subject(_) | Self::Query(_) | Self::Header(_) => "a map",
        }
    }

    /// The error for finding this where something else was `expected`.
    pub(super) fn is_not(&self, expected: &'static str) -> MatcherError {
        MatcherError::WrongType { expected, found: self.kind() }
    }

    pub(super) fn is_list(&self) -> bool {
        matches!(self, Self::List(_) | Self::Array(_))
    }

    pub(super) fn text(&self) -> Result<&str, MatcherError> {
        match self {
            Self::Text(text) => Ok(text),
            other => Err(other.is_not("a string")),
        }
    }

    pub(super) fn boolean(&self) -> Result<bool, MatcherError> {
        match self {
            Self::Bool(flag) => Ok(*flag),
            other => Err(other.is_not("a boolean")),
        }
    }

    /// A list's elements, or the value itself as a list of one.
    pub(super) fn elements(&self) -> impl Iterator<Item = Self> {
        let (values, json): (&[Self], &[Json]) = match self {
            Self::List(values) => (values, &[]),
            Self::Array(json) => (&[], json),
            lone => (std::slice::from_ref(lone), &[]),
        };
        values.iter().cloned().chain(json.iter().map(Self::from))
    }

    /// The value under `key`, if this is a map that has it.
    pub(super) fn member(&self, key: &str) -> Option<Self> {
        let list = |values: Rc<[Self]>| (!values.is_empty()).then_some(Self::List(values));
        match *self {
            Self::Map(members) => members.get(key).map(Self::from),
            Self::Query(call) => {
                let pairs = form_urlencoded::parse(call.query().as_bytes());
                list(pairs.filter(|(name, _)| name == key).map(|(_, value)| Self::Text(value)).collect())
            }
            Self::Header(call) => {
                let values = call.headers().get_all(key).into_iter();
                list(values.map(|value| Self::Text(String::from_utf8_lossy(value.as_bytes()))).collect())
            }
            Self::Subject(call) => Some(match key {
                "Auth" => Self::Map(call.identity().claims()),
                "Host" => call.host().into(),
                "Remote" => Self::Text(call.client()?.to_string().into()),
                "Method" => call.method().as_str().into(),
                "API" => call.path().into(),
                "Query" => Self::Query(call),
                "Header" => Self::Header(call),
                _ => return None,
            }),
            _ => None,
        }
    }

    /// About how many steps it takes to read all of this value.
    pub(super) fn weight(&self) -> usize {
        let total = |json: &mut dyn Iterator<Item = &Json>| json.map(|item| Value::from(item).weight()).sum();
        1 + match self {
            Self::Text(text) => text.len() / 64,
            Self::List(values) => values.iter().map(Self::weight).sum(),
            Self::Array(items) => total(&mut items.iter()),
            Self::Map(members) => total(&mut members.values()),
            _ => 0,
        }
    }

    /// About how many steps [`member`](Self::member) takes.
    pub(super) fn lookup_cost(&self) -> usize {
        match self {
            Self::Query(call) => 4 + call.query().len() / 2,
            Self::Header(call) => 4 + call.headers().values().map(|value| 1 + value.len() / 64).sum::<usize>(),
            _ => 2,
        }
    }

    /// Values of different types are never equal, so `'1' == 1` is false.
    pub(super) fn equals(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Bool(left), Self::Bool(right)) => left == right,
            (Self::Number(left), Self::Number(right)) => left == right,
            (Self::Text(left), Self::Text(right)) => left == right,
            (Self::Map(left), Self::Map(right)) => {
                let same = |(key, value): (&String, &'a Json)| {
                    other.member(key).is_some_and(|other| other.equals(&value.into()))
                };
                left.len() == right.len() && left.iter().all(same)
            }
            _ if self.is_list() && other.is_list() => {
                self.elements().count() == other.elements().count()
                    && self.elements().zip(other.elements()).all(|(left, right)| left.equals(&right))
            }
            _ => !self.is_list() && std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }

    pub(super) fn prefixed(self, prefix: Prefix) -> Result<Self, MatcherError> {
        match (prefix, self) {
            (Prefix::Not, operand) => Ok(Self::Bool(!operand.boolean()?)),
            (Prefix::Negate, Self::Number(number)) => Ok(Self::Number(-number)),
            (Prefix::Complement, Self::Number(number)) => Ok(Self::Number(!(number as i64) as f64)),
            (_, other) => Err(other.is_not("a number")),
        }
    }

    /// Applies an operator that needs both sides and no pattern. `None` when it does not take these types.
    pub(super) fn combine(&self, operator: Operator, other: &Self) -> Option<Self> {
        let compare = |holds: fn(Ordering) -> bool| match (self, other) {
            (Self::Number(left), Self::Number(right)) => Some(left.partial_cmp(right).is_some_and(holds)),
            (Self::Text(left), Self::Text(right)) => Some(holds(left.cmp(right))),
            _ => None,
        };
        match (operator, self, other) {
            (Operator::Equal, ..) => Some(Self::Bool(self.equals(other))),
            (Operator::NotEqual, ..) => Some(Self::Bool(!self.equals(other))),
            (Operator::Less, ..) => compare(Ordering::is_lt).map(Self::Bool),
            (Operator::LessOrEqual, ..) => compare(Ordering::is_le).map(Self::Bool),
            (Operator::Greater, ..) => compare(Ordering::is_gt).map(Self::Bool),
            (Operator::GreaterOrEqual, ..) => compare(Ordering::is_ge).map(Self::Bool),
            (Operator::In, ..) if other.is_list() => Some(Self::Bool(other.elements().any(|item| item.equals(self)))),
            (Operator::Add, Self::Text(_), _) | (Operator::Add, _, Self::Text(_)) => {
                Some(Self::Text([self.printed()?, other.printed()?].concat().into()))
            }
            (_, Self::Number(left), Self::Number(right)) => calculate(operator, *left, *right).map(Self::Number),
            _ => None,
        }
    }

    /// The value as Go's `%v` prints it, unless it is a map.
    fn printed(&self) -> Option<Cow<'_, str>> {
        Some(match self {
            Self::Nil => "<nil>".into(),
            Self::Bool(flag) => flag.to_string().into(),
            Self::Text(text) => Cow::Borrowed(&**text),
            Self::Number(number) => {
                let scientific = format!("{number:e}");
                let (digits, exponent) = scientific.split_once('e')?;
                match exponent.parse::<i32>().ok()? {
                    -4..6 => number.to_string().into(),
                    exponent => format!("{digits}e{exponent:+03}").into(),
                }
            }
            Self::List(_) | Self::Array(_) => {
                let items: Option<Vec<_>> = self.elements().map(|item| item.printed().map(Cow::into_owned)).collect();
                format!("[{}]", items?.join(" ")).into()
            }
            _ => return None,
        })
    }
}

fn calculate(operator: Operator, left: f64, right: f64) -> Option<f64> {
    // Go leaves it to the processor what becomes of a number that its integers cannot hold.
    let signed = |number: f64| (number.abs() < i64::MAX as f64).then_some(number as i64);
    let unsigned = |number: f64| (0.0..u64::MAX as f64).contains(&number).then_some(number as u64);
    Some(match operator {
        Operator::Add => left + right,
        Operator::Subtract => left - right,
        Operator::Multiply => left * right,
        Operator::Divide => left / right,
        Operator::Remainder => left % right,
        Operator::Power => left.powf(right),
        Operator::BitOr => (signed(left)? | signed(right)?) as f64,
        Operator::BitAnd => (signed(left)? & signed(right)?) as f64,
        Operator::BitXor => (signed(left)? ^ signed(right)?) as f64,
        Operator::ShiftLeft => unsigned(left)?.unbounded_shl(unsigned(right)?.min(64) as u32) as f64,
        Operator::ShiftRight => unsigned(left)?.unbounded_shr(unsigned(right)?.min(64) as u32) as f64,
        _ => return None,
    })
}
