use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    authentication::{Authentication, ClaimMappings, SecretRef},
    policy_test::PolicyTest,
};

/// One protected API: its upstreams, how its callers are authenticated, and the defaults of its endpoints.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(
    feature = "kube",
    derive(kube::CustomResource),
    kube(
        group = "sluicegate.dev",
        version = "v1alpha1",
        kind = "AccessControlPolicy",
        plural = "accesscontrolpolicies",
        shortname = "acp",
        category = "sluicegate",
        namespaced,
        status = "crate::status::PolicyStatus",
    )
)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct AccessControlPolicySpec {
    /// When false, callers are still authenticated, but no ACL, rule or filter runs. Default: true.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub enabled: Option<bool>,
    /// `Audit` decides, logs and routes, but neither denies nor filters. Default: `Enforce`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mode: Option<Mode>,
    /// Whether `any` or `all` of an endpoint's access rules must pass. Default: `any`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub access_rule_logic: Option<RuleLogic>,
    /// Whether to refuse a request that no rule or endpoint ACL decides. Default: true.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_deny: Option<bool>,
    /// Whether a caller to whom no row entry applies gets every row, rather than none. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_include: Option<bool>,
    /// Paths that are forwarded with no authentication and no filter. A prefix covers whole segments: `/adm` covers
    /// `/adm/x`, not `/admin`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub skip_path_prefixes: Vec<String>,
    /// Whether CORS preflights go to the upstream unauthenticated. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allow_cors_preflight: Option<bool>,
    /// The origins whose scripts may read the gateway's own answers, such as a 401. Default: none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cors: Option<Cors>,
    /// How request paths are read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub paths: Option<PathOptions>,
    /// CIDRs of the peers whose `X-Forwarded-*` headers are believed. Default: none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub trusted_proxies: Vec<String>,
    /// Where allowed requests go. The first is the default.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub upstreams: Vec<Upstream>,
    /// The context key with which a guard picks an upstream by name. Default: `upstream`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upstream_context_key: Option<String>,
    /// How callers prove who they are. Left out, every caller is anonymous.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub authentication: Option<Authentication>,
    /// The claims that hold each dimension of an identity, in place of the default ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub claim_mappings: Option<ClaimMappings>,
    /// Which of `consumer`, `groups`, `claims` and `context` the upstream gets as headers. Default: all four.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub identity_headers: Option<Vec<IdentityHeader>>,
    /// Names of the AclPolicies that every request must pass.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub acls: Vec<String>,
    /// Turns the gateway's own 403s into a 303 to this URL. `{uri}` stands for the request's URI, percent-encoded.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forbidden_url: Option<String>,
    /// What precedes the code in the `type` of a refusal. Default: `urn:sluicegate:error:`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem_type_prefix: Option<String>,
    /// What happens to a response that cannot be filtered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub response_filter: Option<ResponseFilterOptions>,
    /// The largest bodies that are held in memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limits: Option<Limits>,
    /// Fronts a Model Context Protocol server that speaks streamable HTTP.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mcp: Option<Mcp>,
    /// Requests with their right answers. A change that fails one is not published.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tests: Vec<PolicyTest>,
}

/// Whether decisions take effect.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Mode {
    /// Deny and filter.
    #[default]
    Enforce,
    /// Decide, log and route, but neither deny nor filter.
    Audit,
}

/// How several verdicts make one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum RuleLogic {
    /// One is enough.
    #[default]
    Any,
    /// Each is needed.
    All,
}

/// The origins whose scripts may read the gateway's own answers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Cors {
    /// Origins such as `https://app.example`, or `*` for all.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub allow_origins: Vec<String>,
    /// Whether a script that sent cookies may read the answer. It cannot go with `*`. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allow_credentials: Option<bool>,
}

/// A header that tells the upstream about the caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum IdentityHeader {
    /// `x-auth-consumer`.
    Consumer,
    /// `x-auth-consumer-groups`.
    Groups,
    /// `x-auth-claims`.
    Claims,
    /// The context that guards set.
    Context,
}

/// How request paths are read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct PathOptions {
    /// Whether `%2F` and `%5C` may stand inside a segment. Default: false, which answers 400.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allow_encoded_slash: Option<bool>,
    /// Whether endpoint keys and ACL `path` conditions match in any case, for upstreams that do. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ignore_case: Option<bool>,
}

/// A server that allowed requests are sent to.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Upstream {
    /// The name by which an EndpointRule or a guard picks it.
    pub name: String,
    /// Its scheme, host and port, such as `http://offers:8080`. A path is put before each request's.
    pub url: String,
    /// How long to wait for response headers. It never ends a running stream. Default: `30s`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout: Option<String>,
    /// `http1` or `http2`. gRPC needs `http2`. Default: `http1`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub protocol: Option<Protocol>,
    /// PEM certificates that an `https` upstream is verified against. Default: the system's roots.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ca_secret_ref: Option<SecretRef>,
    /// Whether it gets the caller's `Host`, rather than the host of `url`. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preserve_host: Option<bool>,
    /// Whether it gets the caller's token, password or API key. Default: true.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forward_credentials: Option<bool>,
}

/// The HTTP version spoken to an upstream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    /// HTTP/1.1.
    #[default]
    Http1,
    /// HTTP/2, by prior knowledge or over TLS.
    Http2,
}

/// What happens to a response that cannot be filtered.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ResponseFilterOptions {
    /// Whether the body of a non-2xx response that did not pass the filter is delivered as it came. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pass_error_bodies: Option<bool>,
    /// Whether a 2xx body that did not pass the filter is delivered unfiltered. This gives up the promise that an
    /// error never widens access. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fail_open: Option<bool>,
}

/// The largest bodies that are held in memory.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Limits {
    /// The largest request body that a rule may read. Default: 1048576.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request_body_bytes: Option<i64>,
    /// The largest response, once decoded, that may be filtered. Default: 33554432.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub response_body_bytes: Option<i64>,
}

/// An MCP server behind the gateway.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Mcp {
    /// The path at and below which the server speaks streamable HTTP, such as `/mcp`.
    pub path: String,
    /// JSON-RPC methods that pass although `defaultDeny` is set, such as `resources/read`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub allow_methods: Vec<String>,
    /// The server's public URL, which clients name when they sign in. Default: the request's scheme and host, and `path`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resource: Option<String>,
    /// The JSON-RPC error code of a refusal. Default: -32001, which some clients take for a time-out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refusal_code: Option<i32>,
}
