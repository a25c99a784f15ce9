use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Who may read and write which rows and fields of one type of record.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(
    feature = "kube",
    derive(kube::CustomResource),
    kube(
        group = "sluicegate.dev",
        version = "v1alpha1",
        kind = "DataPolicy",
        plural = "datapolicies",
        shortname = "dpolicy",
        category = "sluicegate",
        namespaced,
        status = "crate::status::MemberStatus",
    )
)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct DataPolicySpec {
    /// What callers may do. Whatever no grant allows is refused.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub grants: Vec<Grant>,
    /// Field to the name of the DataPolicy that governs the objects there. It may be this one.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub nested: BTreeMap<String, String>,
}

/// Lets some roles do some things to some rows. A field is a dotted path from the top of the row.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Grant {
    /// What `explain`, `diff` and the log call it. Default: its index.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The caller needs any one of these roles. `*` is every caller who gets this far.
    pub roles: Vec<String>,
    /// `read`, `create`, `update`, `delete`, or a name of your own for `requireRow`.
    pub actions: Vec<String>,
    /// CEL that is true of each `row` that the grant is for. Default: true.
    #[serde(rename = "where", skip_serializing_if = "Option::is_none")]
    pub where_: Option<String>,
    /// CEL that must be true of the `row` that a create or an update would leave. Default: `where`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub check: Option<String>,
    /// The only fields that a read shows. Default: all of them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub show: Option<Vec<String>>,
    /// The fields that a read does not show. A name without a dot matches at any depth.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hide: Option<Vec<String>>,
    /// Field to `last4`, `email` or `redact`. A name without a dot matches at any depth.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub mask: BTreeMap<String, Mask>,
    /// The fields that a create or an update may set. Default: none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub write: Vec<String>,
}

/// What a read shows in place of a value. A value that the mask does not fit becomes `****`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Mask {
    /// `****` and the last four characters, of a string or number of eight or more.
    Last4,
    /// The first character and the domain, as in `a***@example.com`.
    Email,
    /// `****`.
    Redact,
}

impl Mask {
    /// The word that a manifest gives.
    pub fn name(self) -> &'static str {
        match self {
            Self::Last4 => "last4",
            Self::Email => "email",
            Self::Redact => "redact",
        }
    }
}
