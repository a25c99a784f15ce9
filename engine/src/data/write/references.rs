//! The keys of other rows that a write sets.

use super::denied_field;
use crate::{
    base::{json::Node, refusal::Refusal},
    data::{collection::RowKey, field::Field, layout::Layout},
};

/// Each key costs a lookup.
const MAX_KEYS_PER_FIELD: usize = 20;

/// A row that a write points to.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Reference {
    /// The place of its field in `data.references`.
    pub(crate) place: usize,
    pub(crate) key: RowKey,
}

impl Reference {
    /// The one answer for a key that is unfit, hidden or missing.
    pub(crate) fn refusal(field: &Field, cause: &str) -> Refusal {
        denied_field(&field.to_string()).because(format!("`{field}` is in `references`, and {cause}"))
    }
}

/// `written` says what the write does to the field with these keys.
pub(super) fn collect<'a>(
    layout: &'a Layout,
    written: impl Fn(&'a [String]) -> Written<'a>,
) -> Result<Vec<Reference>, Refusal> {
    let mut references = Vec::new();
    for (place, (field, _)) in layout.references.iter().enumerate() {
        let mut values = Vec::new();
        let is_fit = match written(field.keys()) {
            Written::Nothing => continue,
            Written::Inside => false,
            Written::Value(value, keys) => add_values(value, keys, &mut values) && values.len() <= MAX_KEYS_PER_FIELD,
        };
        let keys = values.into_iter().filter(|value| !value.is_null()).map(RowKey::of_node);
        let keys = is_fit.then(|| keys.collect::<Option<Vec<_>>>()).flatten().ok_or_else(|| {
            Reference::refusal(field, &format!("its value is no key, and no list of at most {MAX_KEYS_PER_FIELD}"))
        })?;
        references.extend(keys.into_iter().map(|key| Reference { place, key }));
    }
    references.sort_unstable();
    references.dedup();
    Ok(references)
}

/// What a write does to one field.
pub(super) enum Written<'a> {
    Nothing,
    /// It sets this value, from which these keys lead to the field.
    Value(Node<'a>, &'a [String]),
    /// It changes the object that is there.
    Inside,
}

/// False if a scalar stands in the way. An API may take `"owner": 7` for `"owner": {"id": 7}`.
fn add_values<'a>(value: Node<'a>, keys: &[String], found: &mut Vec<Node<'a>>) -> bool {
    match keys {
        [] if value.is_array() => found.extend(value.items()),
        [] => found.push(value),
        _ if value.is_array() => return value.items().all(|element| add_values(element, keys, found)),
        _ if !value.is_object() => return value.is_null(),
        [key, rest @ ..] => return value.at(&[key]).into_iter().all(|member| add_values(member, rest, found)),
    }
    true
}
