//! The response filter. Until it is here, every body is withheld.

use std::sync::Arc;

use sluicegate_crds::EndpointRuleSpec;

use crate::{Trace, Verdict, finding::Findings, runtime::rule::FilterAction};

pub(crate) struct Plan;

impl Plan {
    pub(crate) fn compile(_: &EndpointRuleSpec, _: &mut Findings) -> Self {
        Self
    }

    pub(crate) fn advise(&self, _: &[&FilterAction], _: &[String], _: &mut Findings) {}
}

#[allow(missing_docs)]
#[derive(Debug)]
pub struct Filtered {
    pub body: Vec<u8>,
    pub rows_in: usize,
    pub rows_out: usize,
}

#[allow(missing_docs)]
#[derive(Debug)]
pub enum Withheld {
    Rule { rule: Arc<str>, cause: Option<String> },
    Unfilterable(String),
    NotFound,
}

impl Verdict {
    /// Filters a response's body.
    pub fn filter(&self, _: u16, _: &[u8], _: Option<&mut Trace>) -> Result<Filtered, Withheld> {
        Err(Withheld::Unfilterable("the filter is not built yet".into()))
    }
}
