//! The name under which the operator writes.

use kube::api::PostParams;

/// It shows in `managedFields` and in Events.
pub(crate) const NAME: &str = "sluicegate-operator";

pub(crate) fn post_params() -> PostParams {
    PostParams { field_manager: Some(NAME.into()), ..PostParams::default() }
}
