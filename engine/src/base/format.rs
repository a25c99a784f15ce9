//! The versions of the bundle's format.
//!
//! A bundle is written in the oldest format that can hold it, so that the operator can be upgraded before the gateways.
//! A field or an enum value that `format_1.json` lacks makes it format 2. So does a call of
//! [`Findings::needs`](super::finding::Findings::needs), which is for a text that an older gateway cannot compile.

use std::sync::LazyLock;

use serde_json::Value;

/// The members of a format 1 bundle, with the fields of what each holds. It describes a release, so it never changes.
static FORMAT_1: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_str(include_str!("format_1.json")).expect("the file is JSON"));

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Format {
    #[default]
    V1 = 1,
    V2 = 2,
}

impl Format {
    pub(crate) const LATEST: Self = Self::V2;

    pub(crate) fn from_version(version: u64) -> Option<Self> {
        [Self::V1, Self::V2].into_iter().find(|format| format.version() == version)
    }

    /// A bundle's `formatVersion`.
    pub(crate) fn version(self) -> u64 {
        self as u64
    }

    /// The oldest format whose `member`, such as `ruleBodies`, can hold `spec`.
    pub(crate) fn of(member: &str, spec: &Value) -> Self {
        if fits(spec, &FORMAT_1[member]) { Self::V1 } else { Self::V2 }
    }
}

/// A shape is `true` for anything, a list of the values of an enum, or an object with the shape of each field.
fn fits(value: &Value, shape: &Value) -> bool {
    match (value, shape) {
        (_, Value::Bool(true)) => true,
        (_, Value::Null) => false,
        (Value::Array(items), _) => items.iter().all(|item| fits(item, shape)),
        (Value::Object(fields), Value::Object(_)) => fields.iter().all(|(name, field)| fits(field, &shape[name])),
        (_, Value::Array(variants)) => variants.contains(value),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_what_the_first_release_lacks_needs_format_2() {
        for (member, spec, format) in [
            ("policy", json!({"mode": "Audit", "upstreams": [{"name": "a", "url": "b"}]}), Format::V1),
            ("policy", json!({"upstreams": [{"name": "a"}, {"preserveHost": false}]}), Format::V2),
            ("policy", json!({"identityHeaders": []}), Format::V2),
            ("policy", json!({"mode": "Shadow"}), Format::V2),
            ("endpointRules", json!({"permission": {"anything": {"at": ["all"]}}}), Format::V1),
            ("laterKinds", json!({}), Format::V2),
        ] {
            assert_eq!(Format::of(member, &spec), format, "{member} {spec}");
        }
    }
}
