//! Who the caller is, derived once from verified claims.

use std::borrow::Cow;

use http::{HeaderMap, HeaderValue};
use serde_json::Value;
use sluicegate_crds::{ClaimDialect, ClaimMappings, Object};

use super::{
    claim_dialects,
    claims::Claims,
    headers::{self, X_AUTH_CLAIMS, X_AUTH_CONSUMER, X_AUTH_CONSUMER_GROUPS},
};

const ROLE_CLAIMS: &[&str] = &["role", "roles", "/realm_access/roles", "/app_metadata/authorization/roles"];
const GROUP_CLAIMS: &[&str] = &["group", "groups", "grp"];
const POSITION_CLAIMS: &[&str] = &["pos", "position", "positions"];
const ATTRIBUTE_CLAIMS: &[&str] = &["att", "attribute", "attributes"];
const USER_CLAIMS: &[&str] = &["uid", "user_id", "sub"];
const CONSUMER_CLAIMS: &[&str] = &["sub", "client_id"];

/// Who the caller is. The default is an anonymous caller.
#[derive(Clone, Debug, Default)]
pub struct Identity {
    pub(crate) claims: Claims,
    consumer: Option<String>,
    /// At most one, unless the claims are read as in Light-Fabric.
    users: Vec<String>,
    roles: Vec<String>,
    groups: Vec<String>,
    positions: Vec<String>,
    attributes: Vec<String>,
    /// Written once here, so that a cached token costs no formatting. An anonymous caller has none.
    headers: Option<[HeaderValue; 3]>,
}

impl Identity {
    pub(crate) fn new(mut claims: Claims, mappings: &ClaimMappings) -> Self {
        // The upstream gets the claims as they were signed. Only rules see the derived ones.
        let signed = headers::json_value(&claims);
        if let Some(dialect) = mappings.dialect {
            claim_dialects::derive(&mut claims, dialect);
        }
        let found = |mapped: &Option<Vec<String>>, defaults: &[&str]| -> Vec<&Value> {
            match mapped {
                Some(names) => names.iter().filter_map(|name| claims.find(name)).collect(),
                None => defaults.iter().filter_map(|name| claims.find(name)).collect(),
            }
        };
        let first = |values: Vec<&Value>| {
            values.into_iter().filter_map(scalar_text).find(|v| !v.is_empty()).map(Cow::into_owned)
        };
        let merge =
            |values: Vec<&Value>| distinct(values.into_iter().flat_map(|claim| claim_dialects::names(claim, mappings)));
        let mut identity = Self {
            consumer: match mappings.dialect {
                Some(ClaimDialect::Barbacane) => first(found(&None, &["sub"])),
                _ => first(found(&None, CONSUMER_CLAIMS)),
            },
            users: match mappings.dialect {
                Some(ClaimDialect::LightFabric) => merge(found(&mappings.user, USER_CLAIMS)),
                _ => first(found(&mappings.user, USER_CLAIMS)).into_iter().collect(),
            },
            roles: merge(found(&mappings.role, ROLE_CLAIMS)),
            groups: merge(found(&mappings.group, GROUP_CLAIMS)),
            positions: merge(found(&mappings.position, POSITION_CLAIMS)),
            attributes: merge(found(&mappings.attribute, ATTRIBUTE_CLAIMS)),
            headers: None,
            claims,
        };
        identity.headers = Some(headers::in_one_buffer([
            headers::text_value(identity.consumer().unwrap_or_default()),
            headers::list_value(
                identity.roles.iter().chain(identity.groups.iter().filter(|g| !identity.roles.contains(g))),
            ),
            signed,
        ]));
        identity
    }

    /// Whether the caller gave no credentials.
    pub fn is_anonymous(&self) -> bool {
        self.headers.is_none()
    }

    /// The claim `sub`, else `client_id`.
    pub fn consumer(&self) -> Option<&str> {
        self.consumer.as_deref()
    }

    /// The dimension `user`.
    pub fn user(&self) -> Option<&str> {
        self.users.first().map(String::as_str)
    }

    pub(crate) fn users(&self) -> &[String] {
        &self.users
    }

    /// The dimension `role`.
    pub fn roles(&self) -> &[String] {
        &self.roles
    }

    /// The dimension `group`.
    pub fn groups(&self) -> &[String] {
        &self.groups
    }

    /// The dimension `position`.
    pub fn positions(&self) -> &[String] {
        &self.positions
    }

    /// The dimension `attribute`.
    pub fn attributes(&self) -> &[String] {
        &self.attributes
    }

    /// All the verified claims. An integer beyond 64 bits is the string of its digits.
    pub fn claims(&self) -> &Object {
        &self.claims
    }

    /// A claim by name or, with a leading `/`, by JSON pointer.
    pub fn claim(&self, name: &str) -> Option<&Value> {
        self.claims.find(name)
    }

    pub(crate) fn roles_and_groups(&self) -> impl Iterator<Item = &String> {
        self.roles.iter().chain(&self.groups)
    }

    pub(crate) fn write_headers(&self, headers: &mut HeaderMap) {
        let names = [X_AUTH_CONSUMER, X_AUTH_CONSUMER_GROUPS, X_AUTH_CLAIMS];
        for (name, value) in names.into_iter().zip(self.headers.iter().flatten()) {
            headers.insert(name, value.clone());
        }
    }
}

fn distinct(names: impl Iterator<Item = String>) -> Vec<String> {
    let mut seen = foldhash::HashSet::default();
    names.filter(|name| !name.is_empty() && seen.insert(name.clone())).collect()
}

pub(crate) fn split_names(text: &str) -> impl Iterator<Item = &str> {
    text.split([' ', ',']).filter(|name| !name.is_empty())
}

/// A string, number or boolean, as text.
pub(crate) fn scalar_text(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::String(text) => Some(text.into()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string().into()),
        Value::Null | Value::Array(_) | Value::Object(_) => None,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn identity(claims: Value, mappings: Value) -> Identity {
        Identity::new(Claims::parse(claims.to_string().as_bytes()).unwrap(), &serde_json::from_value(mappings).unwrap())
    }

    #[test]
    fn default_claims_are_merged() {
        let claims = json!({"role": "a, b", "roles": ["b", "c d"], "realm_access": {"roles": ["e"]},
                            "user_id": 7, "client_id": "batch job"});
        let identity = identity(claims, json!({}));
        assert_eq!(identity.roles(), ["a", "b", "c d", "e"]);
        assert_eq!((identity.user(), identity.consumer()), (Some("7"), Some("batch job")));
    }

    #[test]
    fn a_mapping_replaces_the_defaults_of_its_dimension() {
        let claims = json!({"role": "a", "grp": "g", "https://x/roles": ["b"], "x/y": {"z": "c"}});
        let identity = identity(claims, json!({"role": ["https://x/roles", "/x~1y/z"]}));
        assert_eq!(identity.roles(), ["b", "c"]);
        assert_eq!(identity.groups(), ["g"]);
    }
}
