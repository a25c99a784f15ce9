//! JSON as a tree that remembers how it was written. `serde_json` does the parsing.

use std::fmt;

use serde::{
    Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::value::RawValue;

#[derive(Clone)]
pub(crate) enum Json<'j> {
    Scalar(&'j str),
    Array(Vec<Json<'j>>),
    /// Keys are in their quotes, and may repeat.
    Object(Vec<(&'j str, Json<'j>)>),
}

impl<'j> Json<'j> {
    pub(crate) fn parse(body: &'j [u8]) -> Option<Self> {
        let text = str::from_utf8(body).ok()?;
        Self::build(serde_json::from_str(text.strip_prefix('\u{feff}').unwrap_or(text)).ok()?, 128)
    }

    fn build(raw: &'j RawValue, levels_left: usize) -> Option<Self> {
        let inner = |raw| Self::build(raw, levels_left - 1);
        match raw.get().as_bytes()[0] {
            b'[' | b'{' if levels_left == 0 => None,
            b'[' => {
                let elements: Vec<&RawValue> = serde_json::from_str(raw.get()).unwrap();
                elements.into_iter().map(inner).collect::<Option<_>>().map(Self::Array)
            }
            b'{' => {
                let members = serde_json::Deserializer::from_str(raw.get()).deserialize_map(Members).unwrap();
                let members = members.into_iter().map(|(key, value)| Some((key.get(), inner(value)?)));
                members.collect::<Option<_>>().map(Self::Object)
            }
            _ => Some(Self::Scalar(raw.get())),
        }
    }

    /// Every value that an object gives for `name`.
    pub(crate) fn all(&self, name: &str) -> Vec<&Self> {
        let Self::Object(members) = self else {
            return Vec::new();
        };
        members.iter().filter(|(key, _)| unquote(key) == name.as_bytes()).map(|(_, value)| value).collect()
    }

    /// Whether any object in it has this key.
    pub(crate) fn has_key(&self, name: &str) -> bool {
        match self {
            Self::Scalar(_) => false,
            Self::Array(elements) => elements.iter().any(|element| element.has_key(name)),
            Self::Object(members) => !self.all(name).is_empty() || members.iter().any(|(_, value)| value.has_key(name)),
        }
    }

    /// What a string says.
    pub(crate) fn text(&self) -> Option<String> {
        serde_json::from_str(&self.write()).ok()
    }

    pub(crate) fn write(&self) -> String {
        match self {
            Self::Scalar(text) => (*text).to_owned(),
            Self::Array(elements) => format!("[{}]", Vec::from_iter(elements.iter().map(Self::write)).join(",")),
            Self::Object(members) => {
                let members = members.iter().map(|(key, value)| format!("{key}:{}", value.write()));
                format!("{{{}}}", Vec::from_iter(members).join(","))
            }
        }
    }
}

/// What a string says. Bytes, since it may hold half a surrogate pair.
pub(crate) fn unquote(quoted: &str) -> Vec<u8> {
    serde_json::Deserializer::from_str(quoted).deserialize_bytes(Bytes).unwrap()
}

struct Members;

impl<'j> Visitor<'j> for Members {
    type Value = Vec<(&'j RawValue, &'j RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'j>>(self, mut members: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| members.next_entry().transpose()).collect()
    }
}

struct Bytes;

impl Visitor<'_> for Bytes {
    type Value = Vec<u8>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Vec<u8>, E> {
        Ok(bytes.to_vec())
    }
}
