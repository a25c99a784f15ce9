use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::schema::Object;

/// A request with its right answer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct PolicyTest {
    /// What the test shows. Status messages name a failing test by it.
    pub name: String,
    /// What the caller sends.
    pub request: TestRequest,
    /// What the upstream answers. Left out, only the request is decided.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub response: Option<TestResponse>,
    /// Path to the row that a lookup finds there. A lookup of any other path gets 404.
    #[serde(default, skip_serializing_if = "Object::is_empty")]
    #[schemars(with = "crate::schema::AnyObject")]
    pub stored: Object,
    /// Verdicts of the rules that need the network or a mounted file, by RuleBody name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub assume: BTreeMap<String, bool>,
    /// What must come of it. Only the keys given are compared.
    pub expect: TestExpectation,
}

/// What the caller of a test sends.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct TestRequest {
    /// The HTTP method. Default: `GET`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub method: Option<String>,
    /// The path, with its query if it has one.
    pub path: String,
    /// The claims of a verified token. Left out, the caller has no credentials.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<crate::schema::AnyObject>")]
    pub claims: Option<Object>,
    /// The request's headers.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub headers: BTreeMap<String, String>,
    /// The body. A string is sent as it stands, anything else as JSON.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<crate::schema::AnyValue>")]
    pub body: Option<Value>,
}

/// What the upstream of a test answers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct TestResponse {
    /// The HTTP status. Default: 200.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<i32>,
    /// The body. A string is sent as it stands, anything else as JSON.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<crate::schema::AnyValue>")]
    pub body: Option<Value>,
}

/// What must come of a test.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct TestExpectation {
    /// Whether the request reaches the upstream.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed: Option<bool>,
    /// The status that the caller gets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<i32>,
    /// The code of the refusal, such as `cel-denied`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
    /// The key of the endpoint that matches.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub endpoint: Option<String>,
    /// The JSON that the caller gets.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<crate::schema::AnyValue>")]
    pub body: Option<Value>,
    /// What the upstream gets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sent: Option<SentExpectation>,
}

/// What the upstream of a test must get.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct SentExpectation {
    /// The query as it is encoded, without the `?`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub query: Option<String>,
    /// The JSON of the body.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<crate::schema::AnyValue>")]
    pub body: Option<Value>,
}
