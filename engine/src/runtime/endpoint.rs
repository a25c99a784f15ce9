//! A compiled EndpointRule, linked to all that it names.

use std::sync::Arc;

use sluicegate_crds::EndpointRuleSpec;

use super::{
    acl::Acl,
    rule::{AccessRule, FilterRule, Rule},
    template::{ResourceTemplate, Route},
};
use crate::filter;

pub(crate) struct Endpoint {
    /// The EndpointRule's name.
    pub(crate) name: String,
    /// Its `endpoint` as written or, with none, its `tool`.
    pub(crate) key: Arc<str>,
    pub(crate) spec: Arc<EndpointRuleSpec>,
    pub(crate) route: Option<Route>,
    pub(crate) resource: Option<ResourceTemplate>,
    /// `permission.roles`.
    pub(crate) roles: Vec<String>,
    pub(crate) plan: filter::Plan,
    /// `None` when it is invalid, or names something that is missing or does not fit. It then denies.
    pub(crate) links: Option<Links>,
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
