//! The functions that an expression can call: Casbin's own, and the extra ones for HTTP requests.

use std::{ops::RangeInclusive, rc::Rc};

use super::{error::MatcherError, pattern::Dialect, value::Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Function {
    Eval,
    /// `g`, `g2` and so on, by position.
    Role(usize),
    /// Whether its first argument fits the pattern in its second.
    Match(Dialect),
    /// What the pattern's variable of that name captures.
    Capture(Dialect),
    Plain(Plain),
}

/// A function that needs nothing but its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Plain {
    KeyMatch,
    KeyGet,
    MapValue,
    Contains,
    AsStrings,
    AsIntegers,
    FirstValue,
    AllValues,
}

pub(super) const FUNCTIONS: [(&str, Function); 23] = [
    ("eval", Function::Eval),
    ("keyMatch", Function::Plain(Plain::KeyMatch)),
    ("keyMatch2", Function::Match(Dialect::Colon)),
    ("keyMatch3", Function::Match(Dialect::Brace)),
    ("keyMatch4", Function::Match(Dialect::BraceRepeated)),
    ("keyMatch5", Function::Match(Dialect::BraceBeforeQuery)),
    ("regexMatch", Function::Match(Dialect::Regex)),
    ("globMatch", Function::Match(Dialect::Glob)),
    ("ipMatch", Function::Match(Dialect::Network)),
    ("keyGet", Function::Plain(Plain::KeyGet)),
    ("keyGet2", Function::Capture(Dialect::ColonCapturing)),
    ("keyGet3", Function::Capture(Dialect::BraceShortest)),
    ("mapValue", Function::Plain(Plain::MapValue)),
    ("authValue", Function::Plain(Plain::MapValue)),
    ("contains", Function::Plain(Plain::Contains)),
    ("containsString", Function::Plain(Plain::Contains)),
    ("containsInt", Function::Plain(Plain::Contains)),
    ("asStringSlice", Function::Plain(Plain::AsStrings)),
    ("asIntSlice", Function::Plain(Plain::AsIntegers)),
    ("queryValue", Function::Plain(Plain::FirstValue)),
    ("headerValue", Function::Plain(Plain::FirstValue)),
    ("queryValues", Function::Plain(Plain::AllValues)),
    ("headerValues", Function::Plain(Plain::AllValues)),
];

impl Function {
    pub(super) fn arity(self) -> RangeInclusive<usize> {
        match self {
            Self::Eval => 1..=1,
            Self::Role(_) => 2..=3,
            Self::Capture(_) => 3..=3,
            Self::Plain(Plain::MapValue) => 2..=usize::MAX,
            Self::Plain(Plain::AsStrings | Plain::AsIntegers) => 0..=usize::MAX,
            Self::Match(_) | Self::Plain(_) => 2..=2,
        }
    }

    /// The kind of pattern that its second argument is, if that has to be compiled.
    pub(super) fn dialect(self) -> Option<Dialect> {
        match self {
            Self::Match(dialect) | Self::Capture(dialect) => Some(dialect),
            _ => None,
        }
    }
}

impl Plain {
    /// Whether its first argument is a map.
    pub(super) fn takes_map(self) -> bool {
        matches!(self, Self::MapValue | Self::FirstValue | Self::AllValues)
    }

    /// The parser has checked the number of `arguments`.
    pub(super) fn call<'a>(self, arguments: &[Value<'a>]) -> Result<Value<'a>, MatcherError> {
        Ok(match self {
            Self::KeyMatch => Value::Bool(key_match(arguments[0].text()?, arguments[1].text()?)),
            Self::KeyGet => {
                let (key, pattern) = (arguments[0].text()?, arguments[1].text()?);
                let rest = pattern.split_once('*').and_then(|(prefix, _)| key.strip_prefix(prefix));
                Value::Text(rest.unwrap_or_default().to_owned().into())
            }
            Self::MapValue => {
                arguments[1..].iter().try_fold(arguments[0].clone(), |map, key| member(&map, key.text()?))?
            }
            Self::Contains => Value::Bool(arguments[0].elements().any(|element| element.equals(&arguments[1]))),
            Self::AsStrings => flatten(arguments, "a string", |value| matches!(value, Value::Text(_)))?,
            Self::AsIntegers => {
                flatten(arguments, "an integer", |value| matches!(value, Value::Number(n) if n.fract() == 0.0))?
            }
            Self::FirstValue => values(&arguments[0], &arguments[1])?.first().cloned().unwrap_or("".into()),
            Self::AllValues => Value::List(values(&arguments[0], &arguments[1])?),
        })
    }
}

/// Whatever follows the first `*` is ignored, as in Go's Casbin.
pub(super) fn key_match(key: &str, pattern: &str) -> bool {
    pattern.split_once('*').map_or(key == pattern, |(prefix, _)| key.starts_with(prefix))
}

pub(super) fn member<'a>(map: &Value<'a>, key: &str) -> Result<Value<'a>, MatcherError> {
    map.member(key).ok_or_else(|| MatcherError::NoMember { found: map.kind(), key: key.into() })
}

fn flatten<'a>(
    arguments: &[Value<'a>],
    wanted: &'static str,
    fits: fn(&Value) -> bool,
) -> Result<Value<'a>, MatcherError> {
    let check = |value: Value<'a>| {
        if fits(&value) { Ok(value) } else { Err(value.is_not(wanted)) }
    };
    arguments.iter().flat_map(Value::elements).map(check).collect::<Result<_, _>>().map(Value::List)
}

fn values<'a>(map: &Value<'a>, key: &Value) -> Result<Rc<[Value<'a>]>, MatcherError> {
    let key = key.text()?;
    let found = match map {
        Value::Query(_) | Value::Header(_) => map.member(key),
        // `request` may pass CEL's `headers`, whose names are in lower case.
        Value::Map(_) => map.member(key).or_else(|| map.member(&key.to_ascii_lowercase())),
        other => return Err(other.is_not("the query or the headers")),
    };
    Ok(found.iter().flat_map(Value::elements).collect())
}
