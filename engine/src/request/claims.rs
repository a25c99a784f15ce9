//! A caller's claims, in which an integer keeps its digits however wide it is.
//!
//! A JSON tree would round an integer beyond 64 bits to a float, so different integers would compare equal. The tree
//! holds such an integer as the string of its digits instead. It is written as a number again when it is passed on.

use std::{borrow::Cow, ops::Deref};

use jsonptr::Pointer;
use serde::{Serialize, Serializer, ser::Error};
use serde_json::{Value, value::RawValue};
use sluicegate_crds::Object;

/// `-9223372036854775809` and `18446744073709551616` are the shortest integers that do not fit.
const MIN_WIDE_BYTES: usize = 20;

/// A caller's claims.
#[derive(Clone, Debug, Default)]
pub struct Claims {
    tree: Object,
    wide: Option<Box<WideIntegers>>,
}

#[derive(Clone, Debug)]
struct WideIntegers {
    digits: Vec<String>,
    /// The claims read without quoting, which tells a quoted integer from a string of digits.
    rounded: Object,
}

impl Claims {
    /// Reads a JSON object.
    pub fn parse(json: &[u8]) -> serde_json::Result<Self> {
        let rounded: Object = serde_json::from_slice(json)?;
        let mut digits = Vec::new();
        let quoted = quote_wide_integers(json, |integer| {
            digits.push(integer.to_owned());
            true
        });
        if digits.is_empty() {
            return Ok(rounded.into());
        }
        Ok(Self { tree: serde_json::from_slice(&quoted)?, wide: Some(Box::new(WideIntegers { digits, rounded })) })
    }

    /// A claim by name or, with a leading `/`, by JSON pointer.
    pub fn find(&self, name: &str) -> Option<&Value> {
        if !name.starts_with('/') {
            return self.tree.get(name);
        }
        let (first, rest) = Pointer::parse(name).ok()?.split_front()?;
        rest.resolve(self.tree.get(&*first.decoded())?).ok()
    }

    /// Adds a claim, or replaces it.
    pub fn insert(&mut self, name: &str, value: Value) {
        if let Some(wide) = &mut self.wide {
            wide.rounded.remove(name);
        }
        self.tree.insert(name.into(), value);
    }

    /// `json` with quotes around each wide integer that is also among the claims, so that a rule finds the two equal.
    pub(crate) fn quote_in<'j>(&self, json: &'j [u8]) -> Cow<'j, [u8]> {
        match &self.wide {
            Some(wide) => quote_wide_integers(json, |integer| wide.digits.iter().any(|own| own == integer)),
            None => json.into(),
        }
    }
}

impl From<Object> for Claims {
    fn from(tree: Object) -> Self {
        Self { tree, wide: None }
    }
}

impl Deref for Claims {
    type Target = Object;

    fn deref(&self) -> &Object {
        &self.tree
    }
}

impl Serialize for Claims {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.wide {
            Some(wide) => serializer.collect_map(members(&self.tree, &wide.rounded)),
            None => self.tree.serialize(serializer),
        }
    }
}

/// A value as the tree holds it, and the same value rounded.
struct Unquoted<'c>(&'c Value, Option<&'c Value>);

fn members<'c>(tree: &'c Object, rounded: &'c Object) -> impl Iterator<Item = (&'c String, Unquoted<'c>)> {
    tree.iter().map(|(name, value)| (name, Unquoted(value, rounded.get(name))))
}

impl Serialize for Unquoted<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match (self.0, self.1) {
            (Value::String(digits), Some(Value::Number(_))) => {
                serde_json::from_str::<&RawValue>(digits).map_err(S::Error::custom)?.serialize(serializer)
            }
            (Value::Array(items), Some(Value::Array(rounded))) => {
                serializer.collect_seq(items.iter().zip(rounded).map(|(item, rounded)| Self(item, Some(rounded))))
            }
            (Value::Object(tree), Some(Value::Object(rounded))) => serializer.collect_map(members(tree, rounded)),
            (value, _) => value.serialize(serializer),
        }
    }
}

/// Puts quotes around each integer of `json` that does not fit 64 bits and is `wanted`.
fn quote_wide_integers(json: &[u8], mut wanted: impl FnMut(&str) -> bool) -> Cow<'_, [u8]> {
    let (mut quoted, mut copied, mut at, mut in_string) = (Vec::new(), 0, 0, false);
    while let Some(&byte) = json.get(at) {
        let mut end = at + 1;
        match (byte, in_string) {
            (b'"', _) => in_string = !in_string,
            (b'\\', true) => end += 1,
            (b'-' | b'0'..=b'9', false) => {
                end += json[end..].iter().take_while(|byte| byte.is_ascii_digit() || b".eE+-".contains(byte)).count();
                if wide_integer(&json[at..end]).is_some_and(&mut wanted) {
                    quoted.extend([&json[copied..at], b"\"", &json[at..end], b"\""].concat());
                    copied = end;
                }
            }
            _ => {}
        }
        at = end;
    }
    if copied == 0 { json.into() } else { [&quoted, &json[copied..]].concat().into() }
}

fn wide_integer(number: &[u8]) -> Option<&str> {
    let is_long_integer = number.len() >= MIN_WIDE_BYTES && number[1..].iter().all(u8::is_ascii_digit);
    let text = is_long_integer.then(|| str::from_utf8(number).ok())??;
    (text.parse::<i64>().is_err() && text.parse::<u64>().is_err()).then_some(text)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const CLAIMS: &str = r#"{"uid":18446744073709551616,"sub":"18446744073709551616","quote\"":[{"low":-9223372036854775809}],"fits":[18446744073709551615,-9223372036854775808,1.5]}"#;

    #[test]
    fn a_wide_integer_is_read_as_its_digits_and_written_as_it_came() {
        let claims = Claims::parse(CLAIMS.as_bytes()).unwrap();
        assert_eq!(claims["uid"], "18446744073709551616");
        assert_eq!(claims["quote\""], json!([{"low": "-9223372036854775809"}]));
        assert_eq!(claims["fits"], json!([u64::MAX, i64::MIN, 1.5]));
        assert_eq!(serde_json::to_string(&claims).unwrap(), CLAIMS);
    }

    #[test]
    fn a_claim_that_is_replaced_is_written_as_given() {
        let mut claims = Claims::parse(br#"{"sub": 18446744073709551616}"#).unwrap();
        claims.insert("sub", "true".into());
        assert_eq!(serde_json::to_string(&claims).unwrap(), r#"{"sub":"true"}"#);
    }

    #[test]
    fn only_the_callers_own_integers_are_quoted_elsewhere() {
        let claims = Claims::parse(CLAIMS.as_bytes()).unwrap();
        let row = br#"[18446744073709551616, 18446744073709551617, 0.18446744073709551616, "18446744073709551616"]"#;
        let quoted =
            br#"["18446744073709551616", 18446744073709551617, 0.18446744073709551616, "18446744073709551616"]"#;
        assert_eq!(*claims.quote_in(row), *quoted);
    }
}
