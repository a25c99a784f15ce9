use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// A Cedar policy set.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct CedarSource {
    /// The policies, in Cedar's syntax.
    pub policies: String,
    /// A schema, in Cedar's syntax or as JSON, that the policies are validated against.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schema: Option<String>,
    /// Entities in Cedar's JSON form, each with `uid`, `attrs` and `parents`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Vec<crate::schema::AnyObject>")]
    pub entities: Vec<Value>,
}

/// A Casbin model and its policy.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct CasbinSource {
    /// The text of the model's `.conf` file.
    pub model: String,
    /// Where the policy's lines are.
    pub policy: CasbinPolicy,
    /// One CEL expression for each field of `r`. Default: the subject, the path and the method.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub request: Vec<String>,
}

/// Where a Casbin policy is. Give exactly one of `inline`, `file` and `url`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct CasbinPolicy {
    /// The policy's text.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inline: Option<String>,
    /// The format of `inline`: `csv`, `json`, `yaml` or `xml`. Default: `csv`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub format: Option<CasbinFormat>,
    /// A file under the gateway's mount directory, read again when it changes. Its extension gives the format.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// A URL that is polled for the policy. Its `Content-Type` gives the format.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    /// How often `url` is polled. Default: `60s`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refresh_interval: Option<String>,
}

/// The format of a Casbin policy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum CasbinFormat {
    /// A line for each entry.
    #[default]
    Csv,
    /// A list of objects with `pType` and `v0` to `v9`.
    Json,
    /// A list of mappings with `pType` and `v0` to `v9`.
    Yaml,
    /// `policy` elements with `pType` and `v0` to `v9`.
    Xml,
}

/// An Open Policy Agent server.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct OpaSource {
    /// The Data API URL of a boolean rule, such as `http://opa:8181/v1/data/authz/allow`.
    pub url: String,
    /// How long to wait for the answer. Default: `5s`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout: Option<String>,
    /// Whether `input.body` holds the request's body. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub include_body: Option<bool>,
    /// Whether `input.claims` holds the caller's claims. Default: true.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub include_claims: Option<bool>,
}
