//! An endpoint's `permission.row`, `permission.col` and `response`, compiled.

use std::collections::BTreeSet;

use super::{
    condition::Condition,
    entries::Entries,
    selection::{Anchor, FieldSelection, Fields, Layer},
};
use crate::request::identity::Identity;

/// What the built-in actions do at one endpoint, for any caller.
#[derive(Debug, Default)]
pub(crate) struct Plan {
    pub(super) rows: Option<Entries<Vec<Condition>>>,
    pub(super) columns: Option<Entries<Fields>>,
    /// The tokens of `rowsAt`.
    pub(super) rows_at: Option<Vec<String>>,
    pub(super) keep: Option<Fields>,
    /// `combine: any`.
    pub(super) one_is_enough: bool,
    /// The members that a row is known to have, because a row filter or a list of columns to keep names them.
    pub(super) row_members: BTreeSet<String>,
}

impl Plan {
    /// The entries of `permission.col` that apply to a caller.
    pub(super) fn column_selection(&self, identity: &Identity) -> FieldSelection<'_> {
        let mut layers = Vec::new();
        for entry in self.columns.iter().flat_map(|columns| columns.applying_to(identity)) {
            match &entry.restriction {
                Some(fields) => {
                    layers.push(Layer { is_alternative: self.one_is_enough, ..self.layer(&entry.label, fields) })
                }
                None if self.one_is_enough => return FieldSelection::default(),
                None => {}
            }
        }
        FieldSelection { layers }
    }

    /// A list of columns. Without `rowsAt` the rows may not be where they seem, so a removal applies everywhere.
    pub(super) fn layer<'p>(&self, label: &'p str, fields: &'p Fields) -> Layer<'p> {
        let anchor = if fields.removes && self.rows_at.is_none() { Anchor::Anywhere } else { Anchor::Row };
        Layer { label, fields, anchor, is_alternative: false }
    }

    /// `response.keep`.
    pub(super) fn keep_layer(&self) -> Option<Layer<'_>> {
        let fields = self.keep.as_ref()?;
        Some(Layer { label: "response.keep", fields, anchor: Anchor::Top, is_alternative: false })
    }
}
