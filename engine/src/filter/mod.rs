//! Takes rows and columns out of a JSON response.
//!
//! An EndpointRule is compiled once into a [`Plan`]. For each response, the entries that apply to the caller become
//! a `selection` over fields and `checks` on rows. The `body_filter` then reads the body once, with the `walker` copying each
//! row through the selection and picking up the `cells` that the checks need. A row that is built like an earlier
//! one takes a `shortcut` past the walker.

mod advice;
mod body_filter;
mod cells;
mod checks;
mod compile;
mod condition;
mod entries;
mod outline;
mod plan;
mod recorder;
#[cfg(any(test, fuzzing))]
pub(crate) mod reference;
mod selection;
mod shortcut;
#[cfg(test)]
mod tests;
mod walker;

use std::sync::Arc;

pub(crate) use self::{
    body_filter::{Action, Job},
    outline::{ConditionOutline, EntryOutline, FieldsOutline},
    selection::Fields,
};
use crate::{base::json, expression::RowExpression};
pub(crate) use compile::{unmarked, warn_of_literal_name};
pub(crate) use plan::Plan;

/// One action of a `res-fil` rule.
pub(crate) enum FilterAction {
    Rows,
    Columns,
    CelRows(Box<RowExpression>),
}

/// A body that the caller may see.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Filtered {
    /// What is left of it.
    pub(crate) body: Vec<u8>,
    /// How many rows the upstream sent.
    pub(crate) rows_in: usize,
    /// How many of them are left.
    pub(crate) rows_out: usize,
}

/// Why the caller may see nothing of a body.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Withheld {
    /// A `res-fil` rule did not pass.
    Rule {
        /// The RuleBody's name.
        rule: Arc<str>,
        /// Why it could not be evaluated. `None` if its condition is false.
        cause: Option<String>,
    },
    /// The body cannot be filtered, for a reason that quotes none of it.
    Unfilterable(String),
    /// The body is a single row, and that was dropped.
    NotFound,
    /// The body is a single row that no grant gives the caller, for a reason that only the log is told.
    Hidden(String),
    /// The API does not answer as `data` says that it does.
    Misconfigured {
        /// What the caller is told.
        why: String,
        /// What the log is told.
        cause: String,
    },
}

impl From<json::ScanError> for Withheld {
    fn from(fault: json::ScanError) -> Self {
        Self::Unfilterable(fault.to_string())
    }
}
