//! Specs as a bundle holds them: JSON with the keys of every object in order.

use std::borrow::Borrow;

use serde::{Serialize, Serializer};
use serde_json::value::{RawValue, to_raw_value};

use crate::base::format::Format;

pub(super) const IS_JSON: &str = "specs have only string keys";

#[derive(Clone, Debug)]
pub(crate) struct Canonical {
    pub(super) json: Box<RawValue>,
    /// The oldest format that has all its fields.
    pub(super) format: Format,
}

impl Canonical {
    /// One spec, for the bundle's `member`.
    pub(super) fn new(member: &str, spec: &impl Serialize) -> Self {
        let mut tree = serde_json::to_value(spec).expect(IS_JSON);
        tree.sort_all_objects();
        Self { json: raw(&tree), format: Format::of(member, &tree) }
    }

    /// Specs in order of name. A tree for each spec costs far less than one for them all.
    pub(super) fn by_name<'n, C: Borrow<Self>>(specs: impl Iterator<Item = (&'n String, C)>) -> Self {
        let specs: Vec<_> = specs.collect();
        let format = specs.iter().map(|(_, spec)| spec.borrow().format).max().unwrap_or_default();
        Self { json: raw(&ByName(&specs)), format }
    }
}

struct ByName<'s, C>(&'s [(&'s String, C)]);

impl<C: Borrow<Canonical>> Serialize for ByName<'_, C> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, spec)| (name, &spec.borrow().json)))
    }
}

pub(super) fn raw(value: &impl Serialize) -> Box<RawValue> {
    to_raw_value(value).expect(IS_JSON)
}
