//! Entries with the named fields `pType` and `v0` to `v9`, and the lists of them that JSON and YAML hold.

use std::{fmt, ops::Range};

use serde::{
    Deserialize, Deserializer,
    de::{self, IgnoredAny, MapAccess, Visitor},
};
use serde_json::value::RawValue;
use serde_saphyr::{Location, Spanned};

use super::{MAX_VALUES, PolicyEntry, PolicyFault};
use crate::languages::source;

#[derive(Default)]
pub(super) struct Record {
    kind: Option<String>,
    values: [Option<String>; MAX_VALUES],
}

#[derive(Debug, thiserror::Error)]
#[error("`{0}` is given twice")]
pub(super) struct GivenTwice(String);

impl Record {
    /// The place for the field of this name, which may be in any case. `None` for a field that is ignored.
    pub(super) fn field(&mut self, name: &str) -> Result<Option<&mut Option<String>>, GivenTwice> {
        let field = match name.as_bytes() {
            [b'v' | b'V', digit @ b'0'..=b'9'] => &mut self.values[usize::from(digit - b'0')],
            _ if name.eq_ignore_ascii_case("pType") => &mut self.kind,
            _ => return Ok(None),
        };
        if field.is_some() { Err(GivenTwice(name.into())) } else { Ok(Some(field)) }
    }

    pub(super) fn into_entry(self, at: Range<usize>) -> Result<PolicyEntry, PolicyFault> {
        let count = self.values.iter().take_while(|value| value.is_some()).count();
        // Taking a misspelt field for an empty one would give its role to callers with no name.
        if self.values[count..].iter().flatten().any(|value| !value.is_empty()) {
            return Err((at, format!("this entry has no `v{count}`")));
        }
        match self.kind {
            Some(kind) => Ok(PolicyEntry { kind, values: self.values.into_iter().take(count).flatten().collect(), at }),
            None => Err((at, "this entry has no `pType`".into())),
        }
    }
}

impl<'de> Deserialize<'de> for Record {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Record {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an entry with `pType` and `v0` to `v9`")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(name) = map.next_key::<String>()? {
            match self.field(&name).map_err(de::Error::custom)? {
                Some(field) => *field = map.next_value()?,
                None => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        Ok(self)
    }
}

pub(super) fn read_json(text: &str) -> Result<Vec<PolicyEntry>, PolicyFault> {
    let fault = |part: &str, start: usize, error: serde_json::Error| {
        let at = start + source::offset_of(part, error.line(), error.column());
        let message = error.to_string();
        (at..at + 1, message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause).to_owned())
    };
    let parts: Vec<&RawValue> = serde_json::from_str(text).map_err(|error| fault(text, 0, error))?;
    let entry = |part: &str| {
        let start = part.as_ptr().addr() - text.as_ptr().addr();
        let record: Record = serde_json::from_str(part).map_err(|error| fault(part, start, error))?;
        record.into_entry(start..start + part.len())
    };
    parts.into_iter().map(RawValue::get).map(entry).collect()
}

pub(super) fn read_yaml(text: &str) -> Result<Vec<PolicyEntry>, PolicyFault> {
    let place = |location: Location| {
        let start = location.span().byte_offset().unwrap_or_default() as usize;
        start..start + 1
    };
    let records: Option<Vec<Spanned<Record>>> = serde_saphyr::from_str(text).map_err(|error| {
        let message = error.without_snippet().to_string();
        (
            error.location().map_or(0..0, place),
            message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause).to_owned(),
        )
    })?;
    records.into_iter().flatten().map(|record| record.value.into_entry(place(record.referenced))).collect()
}
