//! A compiled policy. It never changes: a new bundle makes a new runtime, and a request keeps the one it began with.

pub(crate) mod acl;
pub(crate) mod endpoint;
pub(crate) mod keys;
mod labels;
pub(crate) mod router;
pub(crate) mod rule;
pub(crate) mod settings;

use std::{fmt, sync::Arc};

use foldhash::HashMap;

use self::{acl::Acl, endpoint::Endpoint, router::Router, settings::Settings};
use crate::{
    data::DataPolicies,
    policy::bundle::Bundle,
    request::{claims::Claims, identity::Identity},
};

/// A compiled policy.
pub struct Runtime {
    pub(crate) bundle: Bundle,
    pub(crate) settings: Settings,
    /// `None` when one of the policy's `acls` is missing, which denies every request.
    pub(crate) acls: Option<Vec<Arc<Acl>>>,
    pub(crate) endpoints: Vec<Endpoint>,
    pub(crate) data_policies: DataPolicies,
    pub(crate) router: Arc<Router>,
    /// Indexes into `endpoints`, by MCP tool.
    pub(crate) tools: Arc<HashMap<String, usize>>,
}

impl Runtime {
    /// What this was compiled from.
    pub fn bundle(&self) -> &Bundle {
        &self.bundle
    }

    /// The policy's own fields, with their defaults.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The caller whom these verified claims describe.
    pub fn identify(&self, claims: impl Into<Claims>) -> Identity {
        Identity::new(claims.into(), &self.settings.claim_mappings)
    }

    /// How many endpoints there are. A verdict's `endpoint_index` is below this.
    pub fn endpoint_count(&self) -> usize {
        self.endpoints.len()
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Runtime({} at {})", self.bundle.policy(), self.bundle.revision())
    }
}
