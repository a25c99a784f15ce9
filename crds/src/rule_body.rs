use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::engines::{CasbinSource, CedarSource, OpaSource};

/// One reusable rule: a condition, and the actions that run when it holds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(
    feature = "kube",
    derive(kube::CustomResource),
    kube(
        group = "sluicegate.dev",
        version = "v1alpha1",
        kind = "RuleBody",
        plural = "rulebodies",
        shortname = "rbody",
        category = "sluicegate",
        namespaced,
        status = "crate::status::MemberStatus",
    )
)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RuleBodySpec {
    /// Free text for people.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule_name: Option<String>,
    /// `req-acc` decides a request, and `res-fil` filters its response. Default: `req-acc`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule_type: Option<RuleType>,
    /// `cel`, or for `req-acc` also `cedar`, `casbin` or `opa`. Default: `cel`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub condition_language: Option<String>,
    /// `strict` refuses the CEL functions `matches`, `find` and `findAll`. Default: `standard`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub condition_security_profile: Option<SecurityProfile>,
    /// The condition, in CEL.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expression: Option<String>,
    /// The condition, when the language is `cedar`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cedar: Option<CedarSource>,
    /// The condition, when the language is `casbin`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub casbin: Option<CasbinSource>,
    /// The server to ask, when the language is `opa`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub opa: Option<OpaSource>,
    /// What runs when the condition holds. The rule passes when all of them do.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub actions: Vec<Action>,
    /// The `detail` of this rule's refusal. Default: `Access denied by policy`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deny_message: Option<String>,
    /// The status when evaluation fails: 403 or 500. Default: 403.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error_status: Option<i32>,
    /// Makes the rule a guard, which acts when its condition holds and never grants.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on_match: Option<OnMatch>,
    /// `light-fabric` gives the CEL variables the values that they have in Light-Fabric. An import sets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dialect: Option<Dialect>,
    /// Whether the path that CEL and Casbin see keeps the final slash that the request has. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keep_final_slash: Option<bool>,
}

/// Another system, whose meaning an imported resource keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Dialect {
    /// Light-Fabric.
    LightFabric,
}

/// The phase in which a rule runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum RuleType {
    /// Before the upstream is called.
    #[default]
    ReqAcc,
    /// On the upstream's response.
    ResFil,
}

/// Which CEL functions a rule may call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum SecurityProfile {
    /// All of them.
    #[default]
    Standard,
    /// All but `matches`.
    Strict,
}

/// A built-in step of a rule.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Action {
    /// `RoleBasedAccessControlAction` for `req-acc`; `ResponseRowFilterAction`, `ResponseColumnFilterAction` or
    /// `ResponseCelRowFilterAction` for `res-fil`. The prefix `com.networknt.rule.` is accepted.
    pub action_class_name: String,
    /// The action's arguments.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub action_values: Option<ActionValues>,
}

/// The arguments of an action.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ActionValues {
    /// For `ResponseCelRowFilterAction`: CEL that is true of each `row` to keep.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub row_expression: Option<String>,
}

/// What a guard does when its condition holds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct OnMatch {
    /// Keys to write into the request's context. The last write wins.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub set_context: BTreeMap<String, String>,
    /// Refuses the request. Nothing is then written to the context.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deny: Option<GuardDenial>,
}

/// A guard's refusal.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct GuardDenial {
    /// The HTTP status. One outside 4xx counts as 403. Default: 403.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<i32>,
    /// The `code` of the refusal, such as `model_not_permitted`.
    pub code: String,
    /// The `detail` of the refusal. Default: the code.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
}
