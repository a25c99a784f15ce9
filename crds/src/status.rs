use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What the operator has made of a RuleBody, an EndpointRule or an AclPolicy.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct MemberStatus {
    /// The generation that this status describes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// `Accepted`, `ResolvedRefs`, `Ready`, `Reconciling` and `Stalled`, as they apply.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<Condition>,
    /// The JSON of the last spec that was valid. It is served while the current one is not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_valid_spec: Option<String>,
}

/// What the operator has made of an AccessControlPolicy.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PolicyStatus {
    /// The generation that this status describes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// `Accepted`, `ResolvedRefs`, `Published`, `Enforced`, `KeysAvailable`, `Ready`, `Reconciling` and `Stalled`, as
    /// they apply.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<Condition>,
    /// The JSON of the last spec that was valid. It is served while the current one is not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_valid_spec: Option<String>,
    /// The revision of the published bundle.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub revision: Option<String>,
    /// The ConfigMap that holds the bundle.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub config_map_name: Option<String>,
    /// How many RuleBodies the bundle holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule_bodies: Option<i32>,
    /// How many EndpointRules the bundle holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub endpoint_rules: Option<i32>,
    /// Present while the published policy lets unfilterable responses through.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fail_open: Option<bool>,
    /// The running gateways of this policy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gateways: Option<GatewayCount>,
}

/// The running gateways of a policy.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct GatewayCount {
    /// How many are running.
    pub total: i32,
    /// How many of them enforce the published revision.
    pub current: i32,
}

/// A standard Kubernetes condition.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Condition {
    /// What the condition is about.
    pub r#type: String,
    /// `True`, `False` or `Unknown`.
    pub status: String,
    /// Why, in one word for programs.
    pub reason: String,
    /// Why, for people.
    pub message: String,
    /// The generation that the condition describes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// When `status` last changed, in RFC 3339.
    pub last_transition_time: String,
}
