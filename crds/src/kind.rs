use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    acl_policy::AclPolicySpec, data_policy::DataPolicySpec, endpoint_rule::EndpointRuleSpec,
    policy::AccessControlPolicySpec, rule_body::RuleBodySpec,
};

/// A kind of resource.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Kind {
    /// One protected API.
    AccessControlPolicy,
    /// One reusable rule.
    RuleBody,
    /// Which rules guard which endpoint.
    EndpointRule,
    /// Lists and ordered rules.
    AclPolicy,
    /// Who may read and write which rows and fields.
    DataPolicy,
}

impl Kind {
    /// Every kind.
    pub const ALL: [Self; 5] =
        [Self::AccessControlPolicy, Self::RuleBody, Self::EndpointRule, Self::AclPolicy, Self::DataPolicy];

    /// The name that a manifest gives under `kind`.
    pub fn name(self) -> &'static str {
        match self {
            Self::AccessControlPolicy => "AccessControlPolicy",
            Self::RuleBody => "RuleBody",
            Self::EndpointRule => "EndpointRule",
            Self::AclPolicy => "AclPolicy",
            Self::DataPolicy => "DataPolicy",
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// The spec of a resource of any kind.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Spec {
    /// The spec of an AccessControlPolicy.
    AccessControlPolicy(Arc<AccessControlPolicySpec>),
    /// The spec of a RuleBody.
    RuleBody(Arc<RuleBodySpec>),
    /// The spec of an EndpointRule.
    EndpointRule(Arc<EndpointRuleSpec>),
    /// The spec of an AclPolicy.
    AclPolicy(Arc<AclPolicySpec>),
    /// The spec of a DataPolicy.
    DataPolicy(Arc<DataPolicySpec>),
}

impl Spec {
    /// The kind that this is a spec of.
    pub fn kind(&self) -> Kind {
        match self {
            Self::AccessControlPolicy(_) => Kind::AccessControlPolicy,
            Self::RuleBody(_) => Kind::RuleBody,
            Self::EndpointRule(_) => Kind::EndpointRule,
            Self::AclPolicy(_) => Kind::AclPolicy,
            Self::DataPolicy(_) => Kind::DataPolicy,
        }
    }
}

impl From<AccessControlPolicySpec> for Spec {
    fn from(spec: AccessControlPolicySpec) -> Self {
        Self::AccessControlPolicy(Arc::new(spec))
    }
}

impl From<RuleBodySpec> for Spec {
    fn from(spec: RuleBodySpec) -> Self {
        Self::RuleBody(Arc::new(spec))
    }
}

impl From<EndpointRuleSpec> for Spec {
    fn from(spec: EndpointRuleSpec) -> Self {
        Self::EndpointRule(Arc::new(spec))
    }
}

impl From<AclPolicySpec> for Spec {
    fn from(spec: AclPolicySpec) -> Self {
        Self::AclPolicy(Arc::new(spec))
    }
}

impl From<DataPolicySpec> for Spec {
    fn from(spec: DataPolicySpec) -> Self {
        Self::DataPolicy(Arc::new(spec))
    }
}
