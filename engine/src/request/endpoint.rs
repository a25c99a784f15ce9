//! The part of an EndpointRule that rules can see.

use std::sync::Arc;

use sluicegate_crds::EndpointRuleSpec;

use super::template::{ResourceTemplate, Route};

/// The part of an EndpointRule that rules can see.
#[derive(Debug)]
pub(crate) struct EndpointView {
    /// Its `endpoint` or `collection` as written or, with neither, its `tool`.
    pub(crate) key: Arc<str>,
    pub(crate) spec: Arc<EndpointRuleSpec>,
    pub(crate) route: Option<Route>,
    pub(crate) resource: Option<ResourceTemplate>,
}
