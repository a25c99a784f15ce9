//! The names that APIs give to things.

use crate::template::{segments, variable};

/// A name's letters and digits in lower case, so that `per_page` and `perPage` compare equal.
pub(super) fn plain(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether `name` is in a list of [`plain`] names with spaces between.
pub(super) fn is_among(name: &str, list: &str) -> bool {
    let name = plain(name);
    list.split_whitespace().any(|listed| listed == name)
}

/// The end of a path, which tells most about it, as words for a name.
pub(super) fn of_path(path: &str) -> String {
    let mut words: Vec<_> = segments(path).rev().take(3).map(|segment| variable(segment).unwrap_or(segment)).collect();
    words.reverse();
    words.join(" ")
}

/// The start of a title, short enough to stand before other words in a name.
pub(super) fn of_title(title: &str) -> String {
    const MAX_LENGTH: usize = 16;
    let title = title.to_ascii_lowercase();
    let mut words = title.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| word.len() > 1);
    let mut name: String = words.next().unwrap_or("api").chars().take(MAX_LENGTH).collect();
    for word in words {
        if name.len() + word.len() >= MAX_LENGTH {
            break;
        }
        name.extend([" ", word]);
    }
    name
}

/// Names in backticks, with commas between.
pub(super) fn quoted<'n>(names: impl IntoIterator<Item = &'n str>) -> String {
    Vec::from_iter(names.into_iter().map(|name| format!("`{name}`"))).join(", ")
}

/// Whether a policy reads this as the name of one field, and not as a path, a list or a pattern.
pub(super) fn is_nameable(name: &str) -> bool {
    !name.is_empty()
        && !name.starts_with(['$', '!', '/', '-'])
        && !name.contains(['.', ',', '=', '[', '*'])
        && !name.contains(char::is_whitespace)
}
