//! The names of fields, and trees that are searched by them.

use std::fmt;

use crate::base::{
    finding::Findings,
    json::{KeyFilter, MAX_DEPTH},
};

/// A dotted path from the top of a row. It goes through arrays.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Field(Vec<String>);

impl Field {
    /// Gives `None` when it has reported an error on `at`.
    pub(super) fn parse(text: &str, at: &str, findings: &mut Findings) -> Option<Self> {
        let field = Self::of(text);
        let (message, help) = if field.0.iter().any(String::is_empty) {
            (format!("`{text}` is no field"), "a field is a key, or keys with a dot between each two")
        } else if field.0.iter().any(|key| key == "*" || key.ends_with("[]") || key.ends_with("[*]")) {
            (format!("`{text}` has a wildcard"), "name each field; a path goes through arrays by itself")
        } else if field.0.len() > MAX_DEPTH {
            (format!("a field has at most {MAX_DEPTH} keys"), "no document that deep is read")
        } else {
            return Some(field);
        };
        findings.error(at, message).help(help);
        None
    }

    pub(super) fn parse_all(texts: &[String], at: &str, findings: &mut Findings) -> Vec<Self> {
        let parse = |(index, text): (usize, &String)| Self::parse(text, &format!("{at}[{index}]"), findings);
        texts.iter().enumerate().filter_map(parse).collect()
    }

    pub(crate) fn of(text: &str) -> Self {
        Self(text.split('.').map(str::to_owned).collect())
    }

    pub(crate) fn keys(&self) -> &[String] {
        &self.0
    }

    pub(crate) fn has_dot(&self) -> bool {
        self.0.len() > 1
    }

    /// The ways in which a document may hold it: as a path and, if it has dots, as one key.
    pub(super) fn spellings(&self) -> impl Iterator<Item = Vec<String>> {
        [self.0.clone()].into_iter().chain(self.has_dot().then(|| vec![self.to_string()]))
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.join("."))
    }
}

/// A trie of field paths, with a value at each node.
#[derive(Clone, Debug, Default)]
pub(super) struct Tree<T> {
    pub(super) value: T,
    /// In the order of their keys.
    children: Vec<(String, Self)>,
    keys: KeyFilter,
}

impl<T> Tree<T> {
    #[inline]
    pub(super) fn child(&self, key: &[u8]) -> Option<&Self> {
        if !self.keys.may_have(key) {
            return None;
        }
        let index = self.children.binary_search_by(|(known, _)| known.as_bytes().cmp(key)).ok()?;
        Some(&self.children[index].1)
    }

    pub(super) fn children(&self) -> impl Iterator<Item = (&str, &Self)> {
        self.children.iter().map(|(key, child)| (key.as_str(), child))
    }

    pub(super) fn is_leaf(&self) -> bool {
        self.children.is_empty()
    }

    pub(super) fn key_filter(&self) -> KeyFilter {
        self.keys
    }

    /// The places along `keys`, as far as the tree has them.
    pub(super) fn along(&self, keys: &[impl AsRef<[u8]>]) -> impl Iterator<Item = &Self> {
        keys.iter().scan(self, |place, key| place.child(key.as_ref()).inspect(|child| *place = child))
    }

    pub(super) fn at(&self, keys: &[impl AsRef<[u8]>]) -> Option<&Self> {
        keys.iter().try_fold(self, |place, key| place.child(key.as_ref()))
    }
}

impl<T: Default> Tree<T> {
    /// The value at `keys`, which is added if the tree lacks it.
    pub(super) fn entry(&mut self, keys: &[String]) -> &mut T {
        let place = keys.iter().fold(self, |place, key| {
            let index = place.children.binary_search_by(|(known, _)| known.cmp(key)).unwrap_or_else(|index| {
                place.children.insert(index, (key.clone(), Self::default()));
                place.keys = place.keys.union(KeyFilter::of(key.as_bytes()));
                index
            });
            &mut place.children[index].1
        });
        &mut place.value
    }
}
