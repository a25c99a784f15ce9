//! What the log and `explain` are told of a data policy's work. The log gets names, and never values.

use std::{fmt::Display, sync::Arc};

use crate::base::trace::{DataStep, Removal, Step, Trace};

/// A caller chooses the names in a query or a body, so only this much of one is repeated.
const QUOTED_CHARACTERS: usize = 100;
/// Bounds the search for repeats in a trace.
const MAX_DISTINCT: usize = 400;

/// What a data policy has to report about one request, or about its answer.
#[derive(Clone, Debug, Default)]
pub struct Notes {
    /// The grants that served the request.
    pub served: Vec<Arc<str>>,
    /// The first failure of each grant whose CEL failed, or whose pin differs from a row only in its type.
    pub failures: Vec<(Arc<str>, String)>,
    /// Kept for `explain`, and for the log in `Audit` mode.
    pub trace: Option<Trace>,
}

impl Notes {
    pub(crate) fn new(is_traced: bool) -> Self {
        Self { trace: is_traced.then(Trace::default), ..Self::default() }
    }

    pub(crate) fn step(&mut self, kind: DataStep, name: impl Display, passed: bool, detail: impl FnOnce() -> String) {
        if let Some(trace) = &mut self.trace {
            trace.steps.push(Step::Data { kind, name: name.to_string(), passed, detail: detail() });
        }
    }

    pub(super) fn serve(&mut self, grant: &Arc<str>) {
        if !self.served.iter().any(|known| Arc::ptr_eq(known, grant)) {
            self.served.push(grant.clone());
        }
    }

    pub(super) fn fail(&mut self, grant: &Arc<str>, cause: impl FnOnce() -> String) {
        if !self.failures.iter().any(|(known, _)| Arc::ptr_eq(known, grant)) {
            self.failures.push((grant.clone(), cause()));
        }
    }

    pub(crate) fn add_failures(&mut self, other: Self) {
        other.failures.into_iter().for_each(|(grant, cause)| self.fail(&grant, || cause));
    }

    pub(crate) fn remove(&mut self, removal: impl FnOnce() -> Removal) {
        if let Some(trace) = &mut self.trace {
            trace.removals.push(removal());
        }
    }

    /// Drops what the trace repeats, since a tool's result may hold the same rows in two forms.
    pub(crate) fn drop_repeats(&mut self) {
        if let Some(Trace { steps, removals }) = &mut self.trace {
            keep_distinct(steps);
            keep_distinct(removals);
        }
    }

    pub(crate) fn copy_trace_to(&self, trace: Option<&mut Trace>) {
        if let Some((trace, own)) = trace.zip(self.trace.as_ref()) {
            trace.steps.extend_from_slice(&own.steps);
            trace.removals.extend_from_slice(&own.removals);
        }
    }

    pub(crate) fn unless_empty(self) -> Option<Box<Self>> {
        (!self.served.is_empty() || !self.failures.is_empty() || self.trace.is_some()).then(|| Box::new(self))
    }
}

fn keep_distinct<T: PartialEq>(items: &mut Vec<T>) {
    for item in std::mem::take(items) {
        if items.len() < MAX_DISTINCT && !items.contains(&item) {
            items.push(item);
        }
    }
}

/// A name from a request, in backticks and of bounded length.
pub(super) fn quoted(name: &str) -> String {
    match name.char_indices().nth(QUOTED_CHARACTERS) {
        Some((end, _)) => format!("`{}…`", &name[..end]),
        None => format!("`{name}`"),
    }
}
