use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::policy::RuleLogic;

/// Lists and ordered rules that admit or refuse callers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(
    feature = "kube",
    derive(kube::CustomResource),
    kube(
        group = "sluicegate.dev",
        version = "v1alpha1",
        kind = "AclPolicy",
        plural = "aclpolicies",
        shortname = "acl",
        category = "sluicegate",
        namespaced,
        status = "crate::status::MemberStatus",
    )
)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct AclPolicySpec {
    /// Roles or groups, one of which a caller must have. Empty, any consumer passes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub allow: Vec<String>,
    /// Roles or groups that are refused. It beats `allow`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub deny: Vec<String>,
    /// Consumers who pass whatever their roles and groups.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub allow_consumers: Vec<String>,
    /// Consumers who are refused. It beats every other list.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub deny_consumers: Vec<String>,
    /// Further groups for each consumer, as the lists see them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub consumer_groups: BTreeMap<String, Vec<String>>,
    /// The `detail` of a refusal. Default: `Access denied by ACL policy`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    /// Whether a refusal leaves out `consumer`. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hide_consumer_in_errors: Option<bool>,
    /// Rules that run in order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub rules: Vec<AclRule>,
    /// What happens when no rule matches. Default: `deny`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_action: Option<AclAction>,
}

/// One ordered rule of an AclPolicy.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct AclRule {
    /// Free text for people.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
    /// Whether `all` or `any` of the conditions must hold. Default: `all`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub r#match: Option<RuleLogic>,
    /// What the rule matches. With none, it always matches.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<AclCondition>,
    /// `deny` is final. `allow` holds unless a later `deny` matches.
    pub action: AclAction,
    /// Whether a matching `allow` is final. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stop: Option<bool>,
    /// Whether matches are counted in `sluicegate_acl_rule_hits_total`. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counter: Option<bool>,
    /// The level at which matches are logged. Default: they are not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log: Option<LogLevel>,
    /// A label for this rule in logs and metrics.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tag: Option<String>,
}

/// A test of one field. Give `values` or `exists`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct AclCondition {
    /// `method`, `path`, `roles` (roles and groups), or a claim by name or JSON pointer.
    pub field: String,
    /// The condition holds when any value of the field matches any of these.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<String>,
    /// `exact`, `partial`, `prefix`, `suffix` or `regex`. Default: `exact`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub strategy: Option<MatchStrategy>,
    /// Whether the condition holds when nothing matches instead. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub negate: Option<bool>,
    /// Whether the field must be present, or absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exists: Option<bool>,
}

/// What an ACL rule does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum AclAction {
    /// Let the request go on.
    Allow,
    /// Refuse it.
    #[default]
    Deny,
}

/// How a field is compared with a value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum MatchStrategy {
    /// The two are equal.
    #[default]
    Exact,
    /// The field contains the value.
    Partial,
    /// The field starts with the value.
    Prefix,
    /// The field ends with the value.
    Suffix,
    /// The value is a regular expression that matches somewhere in the field.
    Regex,
}

/// The level of a log line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    /// Something is wrong.
    Error,
    /// Something may be wrong.
    Warn,
    /// Worth knowing.
    #[default]
    Info,
    /// For finding faults.
    Debug,
}
