//! JSON as a tree, for rules to read. Text that two readers could understand differently is refused.

use std::{cell::Cell, fmt};

use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::{Value, value::RawValue};
use sluicegate_crds::Object;

use super::{MAX_DEPTH, without_byte_order_mark};

/// serde_json stops one level short of [`MAX_DEPTH`], so the last levels get a parser of their own.
const RESTART_DEPTH: usize = MAX_DEPTH - 1;

#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum JsonError {
    #[error("the body is not JSON: {0}")]
    Syntax(String),
    #[error("the body's JSON has a duplicate key")]
    DuplicateKey,
    #[error("the body's JSON is nested more than {MAX_DEPTH} levels deep")]
    TooDeep,
    /// Other parsers accept these, so a rule must not go on as if there were no JSON.
    #[error("the body's JSON has a number out of range, half a surrogate pair, or bytes that are not UTF-8")]
    Unportable,
}

/// Parses JSON that has only one reading.
pub(crate) fn parse_json(bytes: &[u8]) -> Result<Value, JsonError> {
    let bytes = without_byte_order_mark(bytes);
    let mut deserializer = serde_json::Deserializer::from_slice(bytes);
    let fault = Cell::new(None);
    let value = Strict { depth: 0, fault: &fault }.deserialize(&mut deserializer);
    let whole = value.and_then(|value| deserializer.end().map(|()| value));
    whole.map_err(|error| match fault.take() {
        Some(fault) => fault,
        None if is_document_to_others(bytes) => JsonError::Unportable,
        None => JsonError::Syntax(error.to_string()),
    })
}

/// A lone scalar does not count, since it may be plain text such as `12e4567`.
fn is_document_to_others(bytes: &[u8]) -> bool {
    matches!(bytes.trim_ascii_start(), [b'{' | b'[', ..])
        && serde_json::from_str::<IgnoredAny>(&String::from_utf8_lossy(bytes)).is_ok()
}

#[derive(Clone, Copy)]
struct Strict<'f> {
    depth: usize,
    /// serde's errors hold only text, so the kind of fault is left here.
    fault: &'f Cell<Option<JsonError>>,
}

impl Strict<'_> {
    fn fail<T, E: de::Error>(self, fault: JsonError) -> Result<T, E> {
        let error = E::custom(&fault);
        self.fault.set(Some(fault));
        Err(error)
    }

    fn descend<E: de::Error>(self) -> Result<Self, E> {
        if self.depth == MAX_DEPTH { self.fail(JsonError::TooDeep) } else { Ok(Self { depth: self.depth + 1, ..self }) }
    }
}

impl<'de> DeserializeSeed<'de> for Strict<'_> {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        if self.depth != RESTART_DEPTH {
            return deserializer.deserialize_any(self);
        }
        let rest = <&RawValue>::deserialize(deserializer).or_else(|_: D::Error| self.fail(JsonError::TooDeep))?;
        rest.deserialize_any(self).map_err(de::Error::custom)
    }
}

impl<'de> Visitor<'de> for Strict<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut sequence: A) -> Result<Value, A::Error> {
        let inner = self.descend()?;
        let mut items: Vec<_> =
            std::iter::from_fn(|| sequence.next_element_seed(inner).transpose()).collect::<Result<_, _>>()?;
        items.shrink_to_fit();
        Ok(Value::Array(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        let inner = self.descend()?;
        let mut members = Object::new();
        while let Some(key) = map.next_key()? {
            if members.insert(key, map.next_value_seed(inner)?).is_some() {
                return self.fail(JsonError::DuplicateKey);
            }
        }
        Ok(Value::Object(members))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_with_two_readings_is_refused() {
        assert_eq!(parse_json(br#"[{"a": 1, "\u0061": 2}]"#), Err(JsonError::DuplicateKey));
        assert!(matches!(parse_json(b"{} {}"), Err(JsonError::Syntax(_))));
        for json in [&b"[1e999]"[..], br#"["\ud800"]"#, b"[\"\xff\"]"] {
            assert_eq!(parse_json(json), Err(JsonError::Unportable));
        }
    }

    #[test]
    fn json_may_be_128_levels_deep() {
        let nested = |depth| parse_json(("[".repeat(depth) + &"]".repeat(depth)).as_bytes());
        assert!(nested(128).is_ok());
        assert_eq!(nested(129), Err(JsonError::TooDeep));
        assert_eq!(nested(100_000), Err(JsonError::TooDeep));
    }
}
