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

/// `written` has each value that the write sets, with its path.
pub(super) fn collect(layout: &Layout, written: &[(&[String], Node)]) -> Result<Vec<Reference>, Refusal> {
    let mut references = Vec::new();
    for (place, (field, _)) in layout.references.iter().enumerate() {
        let unfit = || Reference::refusal(field, "its value is no key, and no list of at most 20");
        let mut values = Vec::new();
        for (path, value) in written {
            match field.keys().strip_prefix(*path) {
                Some(rest) => values_at(*value, rest, &mut values),
                None if path.starts_with(field.keys()) => return Err(unfit()),
                None => {}
            }
        }
        if values.len() > MAX_KEYS_PER_FIELD {
            return Err(unfit());
        }
        for value in values.into_iter().filter(|value| !value.is_null()) {
            references.push(Reference { place, key: RowKey::of_node(value).ok_or_else(unfit)? });
        }
    }
    references.sort_unstable();
    references.dedup();
    Ok(references)
}

fn values_at<'a>(value: Node<'a>, keys: &[String], found: &mut Vec<Node<'a>>) {
    match keys {
        [] if value.is_array() => found.extend(value.items()),
        [] => found.push(value),
        _ if value.is_array() => value.items().for_each(|element| values_at(element, keys, found)),
        [key, rest @ ..] => value.at(&[key]).into_iter().for_each(|member| values_at(member, rest, found)),
    }
}
