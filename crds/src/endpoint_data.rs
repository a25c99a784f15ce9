use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Which DataPolicy governs an endpoint, and how the API lays out its rows and queries.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct EndpointData {
    /// The name of the DataPolicy.
    pub policy: String,
    /// The field that holds a row's key. Default: the name of the collection's last variable.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<String>,
    /// Whether the API's path for a collection's list ends in a slash. Default: whether `collection` does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub list_slash: Option<bool>,
    /// A JSON pointer to the array of a list. In a collection the default is `""`, the whole document.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rows_at: Option<String>,
    /// A JSON pointer to the object of one row. In a collection the default is `""`, the whole document.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub row_at: Option<String>,
    /// A JSON pointer to the row in a request's body. Default: `rowAt`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub body_at: Option<String>,
    /// The members around the rows to deliver, as dotted paths from the top. Default: none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub keep: Vec<String>,
    /// More response headers to deliver.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub keep_headers: Vec<String>,
    /// The members to deliver only when the API was asked for no row that is hidden from the caller.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub totals: Vec<String>,
    /// The response headers to deliver on the same terms as `totals`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub total_headers: Vec<String>,
    /// The query parameters that are accepted. Default: none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub query: Option<DataQuery>,
    /// Field to the name of the collection's EndpointRule whose keys it holds. A write may set only keys of rows that
    /// the caller can read.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub references: BTreeMap<String, String>,
    /// Fields that are taken out of every write, such as `updated_at`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub omit_on_write: Vec<String>,
    /// The statuses, such as 400, whose bodies reach the caller if they are JSON.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pass_errors: Vec<i32>,
    /// More request headers to send on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub send_headers: Vec<String>,
    /// The media type that the API is asked for and sent. Default: `application/json`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub media_type: Option<String>,
    /// The media type of a PATCH's body. Default: `mediaType`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub patch_type: Option<String>,
}

/// The query parameters, or a tool's arguments, that are accepted. Any other is refused.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct DataQuery {
    /// Parameters for every operation. `name=value` accepts only that value. Never allow one that chooses, renames or
    /// sets fields.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub allow: Vec<String>,
    /// Field to the parameter with which the API selects on it. The gateway sends the value that the grants require.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub pin: BTreeMap<String, String>,
    /// Parameter to the fields that it tests, with commas between. The caller must see them all.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub filter: BTreeMap<String, String>,
    /// The parameter that sorts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sort: Option<String>,
    /// The names that `sort` takes: each a field, or `name=field`. The caller must see the field.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sort_by: Vec<String>,
}

/// A row that the caller must be entitled to.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RequireRow {
    /// The name of the collection's EndpointRule.
    pub collection: String,
    /// The action that a grant must give on the row. Default: `read`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub action: Option<String>,
    /// A variable of the collection's path to the path variable or tool argument that fills it. Default: its own name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub params: BTreeMap<String, String>,
}
