use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::schema::Object;

/// How callers prove who they are.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Authentication {
    /// Whether a caller with no credentials goes on to the rules, rather than getting 401. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allow_anonymous: Option<bool>,
    /// Issuers whose bearer tokens are accepted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub jwt: Vec<JwtProvider>,
    /// HTTP Basic credentials.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub basic: Option<BasicAuth>,
    /// Keys sent in a header.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub api_keys: Option<ApiKeys>,
    /// Whether `x-auth-*` headers from `trustedProxies` name the caller, for a proxy in front that authenticates.
    /// Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trusted_headers: Option<bool>,
}

/// An issuer of JSON Web Tokens.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct JwtProvider {
    /// What a token's `iss` claim must be.
    pub issuer: String,
    /// A token must name one of these. Left out, no audience is checked.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub audiences: Vec<String>,
    /// The claim that holds the audience, by name or JSON pointer: `client_id` for Cognito. Default: `aud`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub audience_claim: Option<String>,
    /// A cookie that holds the token when there is no `Authorization` header. Default: none is read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cookie: Option<String>,
    /// Where the issuer's keys are. Left out, they are found by OpenID Connect discovery.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jwks: Option<KeySetSource>,
    /// A token's `typ` header must be one of these, such as `at+jwt`. Left out, any type but a logout token passes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub types: Vec<String>,
}

/// Where a JSON Web Key Set is. Give one of `uri`, `inline` and `secretRef`, or only `caSecretRef` for discovery.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct KeySetSource {
    /// A URL that serves the key set.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uri: Option<String>,
    /// The key set's JSON, as a string. Public keys only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inline: Option<String>,
    /// A mounted Secret that holds the key set. Only this source may hold HMAC keys.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_ref: Option<SecretRef>,
    /// PEM certificates that the server of `uri`, or of discovery, is verified against. Default: the system's roots.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ca_secret_ref: Option<SecretRef>,
}

/// HTTP Basic credentials.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct BasicAuth {
    /// The realm in the `WWW-Authenticate` challenge. Default: the policy's name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub realm: Option<String>,
    /// The users who may sign in.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub credentials: Vec<BasicCredential>,
}

/// One user of HTTP Basic.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct BasicCredential {
    /// The user's name, which becomes the claim `sub`.
    pub username: String,
    /// The mounted Secret that holds the password.
    pub secret_ref: SecretRef,
    /// The user's roles, which become the claim `roles`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub roles: Vec<String>,
    /// Further claims, such as a tenant. They cannot hold `sub` or `roles`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<crate::schema::AnyObject>")]
    pub claims: Option<Object>,
}

/// Keys sent in a header.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ApiKeys {
    /// The header that carries the key. Default: `x-api-key`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub header: Option<String>,
    /// The keys that are accepted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub credentials: Vec<ApiKeyCredential>,
}

/// One API key.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ApiKeyCredential {
    /// Who holds the key. It becomes the claim `sub`.
    pub consumer: String,
    /// The mounted Secret that holds the key.
    pub secret_ref: SecretRef,
    /// The holder's roles, which become the claim `roles`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub roles: Vec<String>,
    /// Further claims, such as a tenant. They cannot hold `sub` or `roles`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<crate::schema::AnyObject>")]
    pub claims: Option<Object>,
}

/// The file `<mount-dir>/<name>/<key>` on the gateway, less one final newline.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct SecretRef {
    /// The Secret's name.
    pub name: String,
    /// The key within the Secret.
    pub key: String,
}

/// The claims that hold each dimension of an identity. A name with a leading `/` is a JSON pointer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ClaimMappings {
    /// Default: `role`, `roles`, `/realm_access/roles`, `/app_metadata/authorization/roles`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<Vec<String>>,
    /// Default: `group`, `groups`, `grp`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<Vec<String>>,
    /// Default: `pos`, `position`, `positions`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<Vec<String>>,
    /// Default: `att`, `attribute`, `attributes`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attribute: Option<Vec<String>>,
    /// The first that is present counts. Default: `uid`, `user_id`, `sub`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<Vec<String>>,
    /// The text at which a claim that is a string is split into names. Default: at spaces and commas.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub separator: Option<String>,
    /// Reads claims as `light-fabric`, `caddy-security` or `barbacane` does. An import sets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dialect: Option<ClaimDialect>,
}

/// Another system, whose way of reading claims an imported policy keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ClaimDialect {
    /// A string may hold a JSON list, and every user claim counts. `uid` and `client_id` have fallbacks.
    LightFabric,
    /// Strings are split only at spaces. `scopes` and `org` are lists, and `mail` stands for `email`.
    CaddySecurity,
    /// A string that has a comma is split only at commas. Only `sub` names the consumer.
    Barbacane,
}
