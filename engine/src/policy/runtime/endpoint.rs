//! A compiled EndpointRule, linked to all that it names.

use std::{ops::Deref, sync::Arc};

use sluicegate_crds::Mode;

use super::{
    acl::Acl,
    rule::{AccessRule, FilterRule, Rule},
};
use crate::{filter, request::endpoint::EndpointView};

pub(crate) struct Endpoint {
    /// The EndpointRule's name.
    pub(crate) name: String,
    /// Shared with each call that matches.
    pub(crate) view: Arc<EndpointView>,
    /// `permission.roles`.
    pub(crate) roles: Vec<String>,
    pub(crate) plan: filter::Plan,
    /// `None` when it is invalid, or names something that is missing or does not fit. It then denies.
    pub(crate) links: Option<Links>,
}

impl Deref for Endpoint {
    type Target = EndpointView;

    fn deref(&self) -> &EndpointView {
        &self.view
    }
}

impl Endpoint {
    /// Whether some caller's response may be filtered. A broken endpoint counts: it may have had filters before.
    pub(crate) fn may_filter(&self, policy_mode: Mode) -> bool {
        let may_redact = |rule: &Arc<AccessRule>| rule.engine.may_mutate();
        self.spec.mode.unwrap_or(policy_mode) == Mode::Enforce
            && self.links.as_ref().is_none_or(|links| {
                !links.filters.is_empty() || links.guards.iter().chain(&links.grants).any(may_redact)
            })
    }
}

#[derive(Default)]
pub(crate) struct Links {
    pub(crate) acls: Vec<Arc<Acl>>,
    pub(crate) guards: Vec<Arc<AccessRule>>,
    /// The `reqAcc` rules that are no guards.
    pub(crate) grants: Vec<Arc<AccessRule>>,
    pub(crate) filters: Vec<Arc<FilterRule>>,
    /// An index into the policy's upstreams.
    pub(crate) upstream: usize,
    pub(crate) reads_body: bool,
    /// Keeps the rules in the compiler's cache for as long as this endpoint serves.
    pub(crate) sources: Vec<Arc<Rule>>,
}
