//! DataPolicy came after the other kinds, so an upgraded operator may lack its CRD or the right to read it.

use sluicegate_cluster::api::ApiError;

/// Why the operator goes on without seeing DataPolicies.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Unreadable {
    #[error("The operator cannot read DataPolicies, because the CRD datapolicies.sluicegate.dev is not installed")]
    NoDefinition,
    #[error("The operator cannot read DataPolicies, because RBAC does not let it list and watch `datapolicies`")]
    Forbidden,
}

impl Unreadable {
    /// `None` for an error that may pass by itself.
    pub(crate) fn of(error: &ApiError) -> Option<Self> {
        error.is_not_found().then_some(Self::NoDefinition).or(error.is_forbidden().then_some(Self::Forbidden))
    }
}
