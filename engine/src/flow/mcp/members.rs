//! JSON objects taken apart one level deep, so that what is kept stays as it was written.

use std::fmt;

use foldhash::HashSet;
use serde::{
    Deserialize, Deserializer,
    de::{self, MapAccess, Visitor},
};
use serde_json::{Value, value::RawValue};

/// The members of an object that has no key twice, each as JSON text.
#[derive(Debug)]
pub(super) struct Members<'j>(Vec<(String, &'j str)>);

impl<'j> Members<'j> {
    pub(super) fn parse(json: &'j str) -> Option<Self> {
        serde_json::from_str(json).ok()
    }

    pub(super) fn get(&self, key: &str) -> Option<&'j str> {
        self.iter().find(|(name, _)| *name == key).map(|(_, json)| json)
    }

    /// The member, unless it is absent or null. Many servers write null for an absent one.
    pub(super) fn given(&self, key: &str) -> Option<&'j str> {
        self.get(key).filter(|json| *json != "null")
    }

    pub(super) fn string(&self, key: &str) -> Option<String> {
        serde_json::from_str(self.get(key)?).ok()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&str, &'j str)> {
        self.0.iter().map(|(name, json)| (name.as_str(), *json))
    }

    /// The object again, with `value` for `key`. A new key comes last.
    pub(super) fn with(&self, key: &str, value: &str) -> String {
        let added = self.get(key).is_none().then_some((key, value));
        object(self.iter().map(|(name, json)| (name, if name == key { value } else { json })).chain(added))
    }
}

pub(super) fn elements(json: &str) -> Option<Vec<&str>> {
    serde_json::from_str::<Vec<&RawValue>>(json).ok().map(|items| items.into_iter().map(RawValue::get).collect())
}

pub(super) fn object<'k>(members: impl IntoIterator<Item = (&'k str, impl AsRef<str>)>) -> String {
    let member = |(key, json): (&str, _)| [&string(key), ":", AsRef::as_ref(&json)].concat();
    enclose('{', members.into_iter().map(member), '}')
}

pub(super) fn array(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    enclose('[', items, ']')
}

pub(super) fn string(text: &str) -> String {
    Value::from(text).to_string()
}

fn enclose(open: char, parts: impl IntoIterator<Item = impl AsRef<str>>, close: char) -> String {
    let mut json = String::from(open);
    for (index, part) in parts.into_iter().enumerate() {
        json.extend([if index == 0 { "" } else { "," }, part.as_ref()]);
    }
    json.push(close);
    json
}

impl<'j> Deserialize<'j> for Members<'j> {
    fn deserialize<D: Deserializer<'j>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'j> Visitor<'j> for Members<'j> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'j>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((key, json)) = map.next_entry::<String, &RawValue>()? {
            self.0.push((key, json.get()));
        }
        let distinct = self.0.iter().map(|(key, _)| key).collect::<HashSet<_>>().len();
        if distinct == self.0.len() { Ok(self) } else { Err(de::Error::custom("a key is given twice")) }
    }
}
