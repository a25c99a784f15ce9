//! What a filter has done, for logs and metrics.

use std::sync::Arc;

use http::StatusCode;

use super::{message::Id, reply};
use crate::{base::refusal::Refusal, filter::Withheld, flow::verdict::Verdict};

/// What a filter has done.
#[derive(Debug, Default)]
pub struct Report {
    /// The rows of the results that were filtered.
    pub rows: Option<RowCount>,
    /// Why a result was withheld.
    pub withheld: Option<Refusal>,
    /// Why a result would have been withheld, but for `failOpen`.
    pub failed_open: Option<Withheld>,
    /// A `res-fil` rule that could not be evaluated.
    pub failed_rule: Option<Arc<str>>,
}

/// The rows before and after a filter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RowCount {
    /// How many the server sent.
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
    /// The result that replaces one that did not pass, or `None` if the policy fails open.
    pub(super) fn withhold(&mut self, verdict: &Verdict, withheld: Withheld) -> Option<String> {
        if let Withheld::Rule { rule, cause: Some(_) } = &withheld {
            self.failed_rule = Some(rule.clone());
        }
        let Some(refusal) = verdict.withhold(StatusCode::OK, &withheld) else {
            self.failed_open = Some(withheld);
            return None;
        };
        Some(reply::failed_result(&self.withheld.insert(refusal).detail))
    }

    /// The error that replaces a response which is no tool's result, or not known to be one.
    pub(super) fn refuse(&mut self, id: &Id, why: &str) -> String {
        reply::refusal(id, self.withheld.insert(Refusal::unfilterable(why)))
    }
}
