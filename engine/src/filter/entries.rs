//! `permission.row` and `permission.col`: entries by dimension and value, and which of them apply to a caller.

use std::{borrow::Cow, collections::BTreeMap};

use crate::request::{claim_dialects::light_fabric_names, identity::Identity};

/// As a key, the entry for callers who have no other. As a value, no restriction.
pub(super) const WILDCARD: &str = "*";

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Dimension {
    Role,
    Group,
    Position,
    Attribute,
    User,
    /// Light-Fabric takes any other name for that of a claim.
    Claim(String),
}

impl Dimension {
    pub(super) const BY_NAME: [(&str, Self); 5] = [
        ("role", Self::Role),
        ("group", Self::Group),
        ("position", Self::Position),
        ("attribute", Self::Attribute),
        ("user", Self::User),
    ];

    fn values<'i>(&self, identity: &'i Identity) -> Cow<'i, [String]> {
        match self {
            Self::Role => identity.roles().into(),
            Self::Group => identity.groups().into(),
            Self::Position => identity.positions().into(),
            Self::Attribute => identity.attributes().into(),
            Self::User => identity.users().into(),
            Self::Claim(name) => identity.claim(name).map(light_fabric_names).unwrap_or_default().into(),
        }
    }
}

#[derive(Debug)]
pub(super) struct PermissionEntry<T> {
    /// Where it is written, such as `permission.row.role.clerk`.
    pub(super) label: String,
    /// `None` for `"*"`.
    pub(super) restriction: Option<T>,
}

#[derive(Debug)]
pub(super) struct Entries<T> {
    named: Vec<(Dimension, BTreeMap<String, PermissionEntry<T>>)>,
    fallbacks: Vec<PermissionEntry<T>>,
}

impl<T> Default for Entries<T> {
    fn default() -> Self {
        Self { named: Vec::new(), fallbacks: Vec::new() }
    }
}

impl<T> Entries<T> {
    pub(super) fn add(&mut self, dimension: Dimension, mut by_value: BTreeMap<String, PermissionEntry<T>>) {
        self.fallbacks.extend(by_value.remove(WILDCARD));
        self.named.push((dimension, by_value));
    }

    /// The entries that match the caller or, if none does, those under the key `"*"`.
    pub(super) fn applying_to(&self, identity: &Identity) -> Vec<&PermissionEntry<T>> {
        let mut matching = Vec::new();
        for (dimension, by_value) in &self.named {
            matching.extend(dimension.values(identity).iter().filter_map(|value| by_value.get(value)));
        }
        if matching.is_empty() { self.fallbacks.iter().collect() } else { matching }
    }

    /// An entry that applies to a caller who has only this role.
    pub(super) fn of_role(&self, role: &str) -> Option<&PermissionEntry<T>> {
        let roles = self.named.iter().find(|(dimension, _)| *dimension == Dimension::Role);
        roles.and_then(|(_, by_value)| by_value.get(role)).or(self.fallbacks.first())
    }

    /// Each entry, with the value that it is for unless that is `"*"`.
    pub(super) fn all(&self) -> impl Iterator<Item = (Option<&str>, &PermissionEntry<T>)> {
        let named = self.named.iter().flat_map(|(_, by_value)| by_value).map(|(value, entry)| (Some(&**value), entry));
        named.chain(self.fallbacks.iter().map(|entry| (None, entry)))
    }

    /// The label and restriction of each entry that has one.
    pub(super) fn restrictions(&self) -> impl Iterator<Item = (&str, &T)> {
        self.all().filter_map(|(_, entry)| Some((entry.label.as_str(), entry.restriction.as_ref()?)))
    }
}
