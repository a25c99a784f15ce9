//! A request's body, for the rules that read it.

use std::{borrow::Cow, cell::Cell, fmt};

use bytes::Bytes;
use http::{HeaderMap, header};
use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Value, value::RawValue};
use sluicegate_crds::Object;

const MAX_DEPTH: usize = 128;
/// serde_json stops one level short of [`MAX_DEPTH`], so the last levels get a parser of their own.
const RESTART_DEPTH: usize = MAX_DEPTH - 1;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// A request's body.
#[derive(Debug)]
pub struct RequestBody {
    bytes: Bytes,
    json: Option<Value>,
    typed_as_json: bool,
}

impl RequestBody {
    pub(crate) const EMPTY: Self = Self { bytes: Bytes::new(), json: None, typed_as_json: false };

    /// Fails on JSON that the upstream might read differently from a rule.
    pub(crate) fn new(bytes: Bytes, headers: &HeaderMap) -> Result<Self, JsonError> {
        let types = || headers.get_all(header::CONTENT_TYPE).iter().map(media_type);
        // A form can be written so that it is also JSON, and say something else.
        let is_form = types().any(|kind| kind == "application/x-www-form-urlencoded" || kind.starts_with("multipart/"));
        let typed_as_json =
            types().count() == 1 && types().all(|kind| kind.ends_with("/json") || kind.ends_with("+json"));
        let json = match (!is_form).then(|| parse_json(&bytes)) {
            Some(Ok(json)) => Some(json),
            Some(Err(JsonError::Syntax(_))) | None => None,
            Some(Err(ambiguous)) => return Err(ambiguous),
        };
        Ok(Self { bytes, json, typed_as_json })
    }

    /// The bytes that came.
    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    /// The body as text.
    pub fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(&self.bytes)
    }

    /// The body's JSON, if it parses and is not sent as a form.
    pub fn json(&self) -> Option<&Value> {
        self.json.as_ref()
    }

    /// The body's JSON, if it parses and its `Content-Type` says JSON.
    pub fn typed_json(&self) -> Option<&Value> {
        self.json().filter(|_| self.typed_as_json)
    }
}

fn media_type(value: &http::HeaderValue) -> String {
    String::from_utf8_lossy(value.as_bytes()).split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum JsonError {
    #[error("the body is not JSON: {0}")]
    Syntax(String),
    #[error("the body's JSON has a duplicate key")]
    DuplicateKey,
    #[error("the body's JSON is nested more than {MAX_DEPTH} levels deep")]
    TooDeep,
}

/// Parses JSON that has only one reading.
pub(crate) fn parse_json(bytes: &[u8]) -> Result<Value, JsonError> {
    let mut deserializer = serde_json::Deserializer::from_slice(bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes));
    let fault = Cell::new(None);
    let value = Strict { depth: 0, fault: &fault }.deserialize(&mut deserializer);
    let whole = value.and_then(|value| deserializer.end().map(|()| value));
    whole.map_err(|error| fault.take().unwrap_or_else(|| JsonError::Syntax(error.to_string())))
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
    }

    #[test]
    fn json_may_be_128_levels_deep() {
        let nested = |depth| parse_json(("[".repeat(depth) + &"]".repeat(depth)).as_bytes());
        assert!(nested(128).is_ok());
        assert_eq!(nested(129), Err(JsonError::TooDeep));
        assert_eq!(nested(100_000), Err(JsonError::TooDeep));
    }

    #[test]
    fn the_content_type_says_which_variables_get_the_json() {
        for (content_type, json, typed_json) in [
            ("Application/JSON; charset=utf-8", true, true),
            ("application/merge-patch+json", true, true),
            ("text/plain", true, false),
            ("application/x-www-form-urlencoded", false, false),
        ] {
            let headers = HeaderMap::from_iter([(header::CONTENT_TYPE, content_type.parse().unwrap())]);
            let body = RequestBody::new("{}".into(), &headers).unwrap();
            assert_eq!((body.json().is_some(), body.typed_json().is_some()), (json, typed_json), "{content_type}");
        }
    }
}
