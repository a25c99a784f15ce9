//! A runtime together with what the gateway needs to serve it.

use std::sync::Arc;

use sluicegate_engine::{Runtime, UpstreamTarget};

use crate::{auth::Authenticator, observe::metrics::EndpointMetrics, services::GatewayServices, upstream::Upstream};

/// What one swap replaces.
pub(crate) struct Policy {
    pub(crate) runtime: Arc<Runtime>,
    pub(crate) authenticator: Arc<Authenticator>,
    /// One for each of the runtime's upstreams.
    pub(crate) upstreams: Vec<Arc<Upstream>>,
    pub(crate) metrics: EndpointMetrics,
}

impl Policy {
    /// Takes over the keys, verified tokens and connections of `previous` wherever their settings are unchanged.
    pub(crate) fn new(runtime: Arc<Runtime>, previous: Option<&Self>, services: &GatewayServices) -> Self {
        let upstream = |target: &UpstreamTarget| {
            let kept =
                previous.and_then(|previous| previous.upstreams.iter().find(|upstream| upstream.target == *target));
            kept.cloned().unwrap_or_else(|| {
                Arc::new(Upstream::new(target, &services.mount, services.workers, &services.background))
            })
        };
        Self {
            upstreams: runtime.settings().upstreams.iter().map(upstream).collect(),
            authenticator: Authenticator::new(&runtime, previous.map(|previous| &previous.authenticator), services),
            metrics: EndpointMetrics::new(runtime.endpoint_count()),
            runtime,
        }
    }
}
