//! Helpers for the fields that are lists.

use std::collections::HashSet;

use crate::base::finding::Findings;

/// Compiles each item of a list, with the item's own field path.
pub(super) fn each<T, U>(
    field: &str,
    items: &[T],
    findings: &mut Findings,
    compile: impl Fn(&T, &str, &mut Findings) -> Option<U>,
) -> Vec<U> {
    items.iter().enumerate().filter_map(|(index, item)| compile(item, &format!("{field}[{index}]"), findings)).collect()
}

pub(super) fn distinct<'n>(list: &str, key: &str, names: impl Iterator<Item = &'n String>, findings: &mut Findings) {
    let mut seen = HashSet::new();
    for (index, name) in names.enumerate() {
        if name.is_empty() {
            findings.error(format!("{list}[{index}].{key}"), format!("the {key} must not be empty"));
        } else if !seen.insert(name) {
            findings.error(format!("{list}[{index}].{key}"), format!("the {key} `{name}` is given twice"));
        }
    }
}
