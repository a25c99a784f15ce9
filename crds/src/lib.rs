//! The custom resources of sluicegate, as Rust types.
//!
//! An [`AccessControlPolicySpec`] is one protected API. Each [`EndpointRuleSpec`] names its policy, and the
//! [`RuleBodySpec`]s and [`AclPolicySpec`]s that guard one of its endpoints. A [`DataPolicySpec`] says who may read and
//! write the records behind it.
//!
//! An optional field is `None` when the manifest leaves it out. Its default is applied where it is read, never by the
//! schema, so a stored spec equals its manifest. Doc comments become the descriptions that `kubectl explain` shows.
//!
//! The feature `kube` adds the resource types and their CustomResourceDefinitions.

// The derived resource types have fields that cannot be given a doc comment.
#![cfg_attr(feature = "kube", allow(missing_docs))]

mod acl_policy;
mod authentication;
mod data_policy;
#[cfg(feature = "kube")]
mod definition;
mod endpoint_data;
mod endpoint_rule;
mod engines;
mod kind;
mod policy;
mod policy_test;
mod rule_body;
mod schema;
mod status;

pub use acl_policy::*;
pub use authentication::*;
pub use data_policy::*;
pub use endpoint_data::*;
pub use endpoint_rule::*;
pub use engines::*;
pub use kind::*;
pub use policy::*;
pub use policy_test::*;
pub use rule_body::*;
pub use schema::Object;
pub use status::*;

/// The `apiVersion` of every kind.
pub const API_VERSION: &str = "sluicegate.dev/v1alpha1";
