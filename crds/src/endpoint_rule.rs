use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    endpoint_data::{EndpointData, RequireRow},
    policy::{Mode, RuleLogic},
    schema::Object,
};

/// Which rules guard which endpoint or MCP tool.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(
    feature = "kube",
    derive(kube::CustomResource),
    kube(
        group = "sluicegate.dev",
        version = "v1alpha1",
        kind = "EndpointRule",
        plural = "endpointrules",
        shortname = "erule",
        category = "sluicegate",
        namespaced,
        status = "crate::status::MemberStatus",
    )
)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct EndpointRuleSpec {
    /// The AccessControlPolicy that this endpoint belongs to.
    pub policy_ref: PolicyRef,
    /// `{path}@{method}`, such as `/offers/{id}@get`. The method is in any case, or `*`. Give `endpoint`,
    /// `collection` or `tool`; a tool can stand beside either.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub endpoint: Option<String>,
    /// The path of one row, such as `/employees/{id}/`, in place of `endpoint`. It stands for listing, creating,
    /// reading, updating and deleting, and needs `data`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub collection: Option<String>,
    /// The name of an MCP tool.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tool: Option<String>,
    /// Whether longer paths with no entry of their own fall to this one. Default: true.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subpaths: Option<bool>,
    /// Names of the AclPolicies that a request must pass.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub acls: Vec<String>,
    /// Names of the `req-acc` RuleBodies that decide a request.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub req_acc: Vec<String>,
    /// Names of the `res-fil` RuleBodies that filter the response, in order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub res_fil: Vec<String>,
    /// Holds reads, queries and writes to a DataPolicy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data: Option<EndpointData>,
    /// A row that the caller must be entitled to. The gateway looks it up first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub require_row: Option<RequireRow>,
    /// Free-form values for the rules. The built-in actions read `roles`, `row` and `col`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<crate::schema::AnyObject>")]
    pub permission: Option<Object>,
    /// `light-fabric` has `permission.row` and `permission.col` compare as they do in Light-Fabric. An import sets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dialect: Option<crate::rule_body::Dialect>,
    /// Where the rows of a response are, and how entries combine.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub response: Option<ResponseShape>,
    /// What rules see as `action`. Default: the method, in lower case.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub action: Option<String>,
    /// What rules see as `resource`, with each `{name}` filled from the request. Default: the path.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resource: Option<String>,
    /// The name of the upstream. Default: the policy's first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upstream: Option<String>,
    /// Overrides the policy's `authentication.allowAnonymous`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allow_anonymous: Option<bool>,
    /// Overrides the policy's `accessRuleLogic`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub access_rule_logic: Option<RuleLogic>,
    /// Overrides the policy's `mode` for this endpoint's ACLs, rules and filters.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mode: Option<Mode>,
}

/// An AccessControlPolicy in the same namespace.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct PolicyRef {
    /// The policy's name.
    pub name: String,
}

/// Where the rows of a response are, and how entries combine.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ResponseShape {
    /// A JSON pointer to the rows; `""` is the whole document. Default: a top-level array, else `items`, else the
    /// object as one row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rows_at: Option<String>,
    /// The members around the rows to keep, as keys or dotted paths from the top. Default: all of them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keep: Option<Vec<String>>,
    /// Whether a row or column must pass `all` the entries that apply to the caller, or `any`. Default: `all`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub combine: Option<RuleLogic>,
}
