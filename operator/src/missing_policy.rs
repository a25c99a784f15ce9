//! Policies that were deleted or never applied, and that something still names.
//!
//! Nothing is published for such a policy, and its gateways keep their last bundle. So its members are not ready.

use std::collections::{BTreeMap, BTreeSet};

use sluicegate_engine::ResourceId;

/// By name.
pub(crate) type MissingPolicies = BTreeMap<String, MissingPolicy>;

#[derive(Clone, Default, PartialEq)]
pub(crate) struct MissingPolicy {
    /// The members that it had when it was deleted.
    pub(crate) former_members: BTreeSet<ResourceId>,
    /// The EndpointRules that name it now, and every resource that they refer to.
    pub(crate) members: BTreeSet<ResourceId>,
    pub(crate) has_gateways: bool,
}

impl MissingPolicy {
    pub(crate) fn includes(&self, id: &ResourceId) -> bool {
        self.members.contains(id) || self.former_members.contains(id)
    }
}
