//! A compiled EndpointRule, linked to all that it names.

use std::{ops::Deref, sync::Arc};

use http::Method;
use serde_json::Value;
use sluicegate_crds::Mode;

use super::{
    acl::Acl,
    rule::{AccessRule, FilterRule, Rule},
    settings::Settings,
};
use crate::{
    data::{Collection, DataPolicy, Layout, Operation},
    filter,
    request::endpoint::EndpointView,
};

pub(crate) struct Endpoint {
    /// The EndpointRule's name.
    pub(crate) name: String,
    pub(crate) compiled: Arc<CompiledEndpoint>,
    /// `None` when it is invalid, or names something that is missing or does not fit. It then denies.
    pub(crate) links: Option<Arc<Links>>,
}

/// What follows from an EndpointRule's spec alone. Every runtime that has that spec shares it.
#[derive(Debug)]
pub(crate) struct CompiledEndpoint {
    /// Shared with each call that matches.
    pub(crate) view: Arc<EndpointView>,
    /// `permission.roles`.
    pub(crate) roles: Vec<String>,
    pub(crate) plan: filter::Plan,
    pub(crate) collection: Option<Box<Collection>>,
    pub(crate) data: Option<Arc<Layout>>,
}

impl Deref for Endpoint {
    type Target = CompiledEndpoint;

    fn deref(&self) -> &CompiledEndpoint {
        &self.compiled
    }
}

impl Deref for CompiledEndpoint {
    type Target = EndpointView;

    fn deref(&self) -> &EndpointView {
        &self.view
    }
}

impl Endpoint {
    pub(crate) fn unlinked(name: &str, compiled: Arc<CompiledEndpoint>) -> Self {
        Self { name: name.into(), compiled, links: None }
    }

    /// Whether it has `data` or `requireRow`.
    pub(crate) fn uses_data(&self) -> bool {
        self.spec.data.is_some() || self.spec.require_row.is_some()
    }

    /// What a request that matches asks of its `data`, if it has any.
    pub(crate) fn data_operation(&self, method: &Method, path: &str) -> Option<Operation> {
        let of_endpoint = if self.data.as_ref()?.rows_at.is_some() { Operation::List } else { Operation::Read };
        Some(self.collection.as_ref().map_or(of_endpoint, |collection| collection.operation(method, path)))
    }

    /// The entry of `permission` that has a label such as `permission.row.role.clerk`.
    pub(crate) fn permission_entry(&self, label: &str) -> Option<&Value> {
        let mut keys = label.splitn(4, '.').skip(1);
        let block = self.spec.permission.as_ref()?.get(keys.next()?)?;
        keys.try_fold(block, |value, key| value.get(key))
    }

    pub(crate) fn data_links(&self) -> Option<&DataLinks> {
        self.links.as_ref()?.data.as_deref()
    }

    /// The skip prefix under which it lies, if it [uses data](Self::uses_data) and so must not lie under one.
    pub(crate) fn skip_prefix<'s>(&self, settings: &'s Settings) -> Option<&'s String> {
        let route = self.route.as_ref().filter(|_| self.uses_data())?;
        settings.skip_prefixes.iter().find(|prefix| route.depth_under(prefix, false).is_some())
    }

    /// Whether some caller's response may be filtered. A broken endpoint counts: it may have had filters before.
    pub(crate) fn may_filter(&self, policy_mode: Mode) -> bool {
        let may_redact = |rule: &Arc<AccessRule>| rule.engine.may_mutate();
        self.spec.mode.unwrap_or(policy_mode) == Mode::Enforce
            && self.links.as_ref().is_none_or(|links| {
                !links.filters.is_empty()
                    || self.data.is_some()
                    || links.guards.iter().chain(&links.grants).any(may_redact)
            })
    }
}

#[derive(Clone, Default)]
pub(crate) struct Links {
    pub(crate) acls: Vec<Arc<Acl>>,
    pub(crate) guards: Vec<Arc<AccessRule>>,
    /// The `reqAcc` rules that are no guards.
    pub(crate) grants: Vec<Arc<AccessRule>>,
    pub(crate) filters: Vec<Arc<FilterRule>>,
    /// An index into the policy's upstreams.
    pub(crate) upstream: usize,
    pub(crate) reads_body: bool,
    pub(crate) data: Option<Box<DataLinks>>,
    /// Keeps the rules in the compiler's cache for as long as this endpoint serves.
    pub(crate) sources: Vec<Arc<Rule>>,
    /// Whether the next runtime may take these over: they name no other endpoint, and linking found nothing to report.
    pub(crate) are_reusable: bool,
}

/// What an endpoint's `data` and `requireRow` name. A collection is named by its place among the endpoints.
#[derive(Clone, Default)]
pub(crate) struct DataLinks {
    pub(crate) policy: Option<Arc<DataPolicy>>,
    /// One for each field of `data.references`, in order.
    pub(crate) references: Vec<usize>,
    pub(crate) required: Option<usize>,
}
