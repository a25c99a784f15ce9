//! What was done to a response, for logs and metrics.

use std::sync::Arc;

use http::StatusCode;

use super::verdict::Verdict;
use crate::{base::refusal::Refusal, data::Notes, filter::Withheld};

/// What was done to a response.
#[derive(Debug, Default)]
pub struct Report {
    /// The rows of the bodies that were filtered.
    pub rows: Option<RowCount>,
    /// Why the caller does not get what they asked for.
    pub refusal: Option<Box<Refusal>>,
    /// Why the body would have been withheld, but for `failOpen`.
    pub failed_open: Option<Withheld>,
    /// A `res-fil` rule that could not be evaluated.
    pub failed_rule: Option<Arc<str>>,
    /// Why a data policy would have withheld the response, but for `Audit` mode.
    pub audited: Option<Box<Refusal>>,
    /// What a data policy made of the response.
    pub notes: Option<Box<Notes>>,
}

/// The rows before and after a filter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RowCount {
    /// How many the upstream sent.
    pub came: usize,
    /// How many of them are left.
    pub kept: usize,
}

impl RowCount {
    pub(super) fn add(&mut self, more: Self) {
        self.came += more.came;
        self.kept += more.kept;
    }
}

impl Report {
    /// Notes a body that did not pass. Returns what replaces it, or `None` if the policy delivers it as it came.
    pub(super) fn withhold(&mut self, verdict: &Verdict, status: StatusCode, withheld: Withheld) -> Option<Refusal> {
        if let Withheld::Rule { rule, cause: Some(_) } = &withheld {
            self.failed_rule = Some(rule.clone());
        }
        let refusal = verdict.withhold(status, &withheld);
        if refusal.is_none() && (status.is_success() || status.is_informational()) {
            self.failed_open = Some(withheld);
        }
        self.refusal = refusal.clone().map(Box::new).or(self.refusal.take());
        refusal
    }
}
