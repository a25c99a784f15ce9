//! What it takes to turn another product's configuration into resources. `-f` and the importers share it.

mod item;
mod names;

use std::sync::Arc;

use sluicegate_crds::Spec;

pub(super) use self::names::kebab_case;
pub use self::{item::Item, names::Names};
use sluicegate_engine::ResourceId;

use crate::{
    declared::Declared,
    diagnostic::Diagnostic,
    places::{Field, PathHash, Places},
    source::Place,
};

/// What was read, or why it could not be.
pub type Reading<T> = Result<T, Box<Diagnostic>>;

/// Collects what is wrong with the files.
pub trait Reporter: Sized {
    /// Notes an error or a warning.
    fn report(&mut self, diagnostic: Diagnostic);

    /// Reports a failure and goes on, so that one run shows them all.
    fn attempt<T>(&mut self, step: impl FnOnce(&mut Self) -> Reading<T>) -> Option<T> {
        step(self).map_err(|fault| self.report(*fault)).ok()
    }
}

/// A resource that was made from another product's configuration.
#[derive(Clone, Debug)]
pub struct Converted {
    /// Its `metadata.name`.
    pub name: String,
    /// Its `spec`.
    pub spec: Spec,
    place: Place,
    fields: Vec<Field>,
}

impl Converted {
    /// A resource whose faults are reported at `place`.
    pub fn new(name: impl Into<String>, spec: impl Into<Spec>, place: Place) -> Self {
        Self { name: name.into(), spec: spec.into(), place, fields: Vec::new() }
    }

    /// Reports the faults of one field, such as `spec.expression`, at the place of `item`.
    pub fn with_field(mut self, path: &str, item: Option<&Item>) -> Self {
        if let Some(item) = item.filter(|item| Arc::ptr_eq(&item.source, &self.place.source)) {
            self.fields.push(Field::new(PathHash::EMPTY.then(path), item.key.as_ref(), &item.node, item.source.text()));
        }
        self
    }

    pub(super) fn declare(self, namespace: Option<String>) -> Declared {
        let id = ResourceId::new(self.spec.kind(), self.name);
        Declared { id, namespace, created: None, spec: Ok(self.spec), places: Places::new(self.place, self.fields) }
    }
}

/// `value`, unless it equals `default`.
pub fn unless_default<T: PartialEq<D>, D>(value: Option<T>, default: D) -> Option<T> {
    value.filter(|value| *value != default)
}
