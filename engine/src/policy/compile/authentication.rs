//! Checks a policy's `authentication` and `claimMappings`.

use http::HeaderName;
use serde_json::Value;
use sluicegate_crds::{Authentication, ClaimMappings, JwtProvider, KeySetSource, Object};

use super::lists::distinct;
use crate::{
    base::{finding::Findings, format::Format, values},
    request::headers,
};

pub(super) fn check(spec: &Authentication, has_trusted_proxies: bool, findings: &mut Findings) {
    for (index, provider) in spec.jwt.iter().enumerate() {
        check_provider(provider, &format!("spec.authentication.jwt[{index}]"), findings);
    }
    if let Some(basic) = &spec.basic {
        let field = "spec.authentication.basic.credentials";
        distinct(field, "username", basic.credentials.iter().map(|credential| &credential.username), findings);
        for (index, credential) in basic.credentials.iter().enumerate() {
            let field = format!("{field}[{index}]");
            values::secret_ref(&credential.secret_ref, &format!("{field}.secretRef"), findings);
            check_claims(credential.claims.as_ref(), "username", &field, findings);
            if credential.username.contains(':') {
                findings.error(format!("{field}.username"), "a username cannot hold `:` in HTTP Basic");
            }
        }
        if basic.realm.as_ref().is_some_and(|realm| realm.contains(char::is_control)) {
            findings.error("spec.authentication.basic.realm", "a realm cannot hold a control character");
        }
    }
    if let Some(keys) = &spec.api_keys {
        let field = "spec.authentication.apiKeys";
        match keys.header.as_deref().map(|name| (name, name.parse::<HeaderName>())) {
            Some((name, Err(_))) => {
                findings.error(format!("{field}.header"), format!("`{name}` is no header name"));
            }
            Some((_, Ok(name))) if headers::has_prefix(&name, "x-auth-") => {
                findings.error(format!("{field}.header"), "every `x-auth-*` header is removed from a request");
            }
            _ => {}
        }
        for (index, credential) in keys.credentials.iter().enumerate() {
            let field = format!("{field}.credentials[{index}]");
            values::secret_ref(&credential.secret_ref, &format!("{field}.secretRef"), findings);
            check_claims(credential.claims.as_ref(), "consumer", &field, findings);
        }
    }
    if spec.trusted_headers == Some(true) && !has_trusted_proxies {
        findings.warning("spec.authentication.trustedHeaders", "`trustedProxies` is empty, so no header is believed");
    }
}

/// `name_field` is the credential's field that becomes `sub`.
fn check_claims(claims: Option<&Object>, name_field: &str, field: &str, findings: &mut Findings) {
    for (claim, source) in [("sub", name_field), ("roles", "roles")] {
        if claims.is_some_and(|claims| claims.contains_key(claim)) {
            findings.error(
                format!("{field}.claims.{claim}"),
                format!("the claim `{claim}` comes from the credential's `{source}`"),
            );
        }
    }
    for (claim, _) in claims.into_iter().flatten().filter(|(_, value)| holds_rounded_integer(value)) {
        findings
            .error(format!("{field}.claims.{claim}"), "an integer beyond 64 bits has been rounded")
            .help("put it in quotes");
    }
}

fn holds_rounded_integer(value: &Value) -> bool {
    match value {
        Value::Number(number) => number.is_f64() && number.as_f64().is_some_and(|it| it.abs() >= i64::MAX as f64),
        Value::Array(items) => items.iter().any(holds_rounded_integer),
        Value::Object(members) => members.values().any(holds_rounded_integer),
        _ => false,
    }
}

fn check_provider(provider: &JwtProvider, field: &str, findings: &mut Findings) {
    if provider.audiences.is_empty() {
        findings
            .warning(field, "no audience is checked, so a token that this issuer made for another API is accepted")
            .help("add `audiences`");
    }
    if let Some(claim) = &provider.audience_claim {
        values::warn_of_dotted_claim(claim, &format!("{field}.audienceClaim"), findings);
        if claim.starts_with('/') {
            findings.needs(Format::V2);
        }
    }
    if names_no_tenant(&provider.issuer) {
        findings
            .warning(format!("{field}.issuer"), "no token has this issuer, so it admits nobody")
            .help("Entra ID puts the tenant's id in `iss`: list one issuer for each tenant");
    }
    for (index, _) in provider.types.iter().enumerate().filter(|(_, name)| name.trim().is_empty()) {
        findings.error(format!("{field}.types[{index}]"), "a type must not be empty");
    }
    check_key_source(provider, field, findings);
}

/// Entra ID's shared endpoints, and the placeholder that their discovery documents give as the issuer.
fn names_no_tenant(issuer: &str) -> bool {
    const ENTRA_HOSTS: [&str; 4] = ["microsoftonline.", "windows.net", "chinacloudapi.cn", "ciamlogin.com"];
    let issuer = issuer.to_ascii_lowercase();
    let mut parts = issuer.split('/').skip(2);
    let is_entra = parts.next().is_some_and(|host| ENTRA_HOSTS.iter().any(|entra| host.contains(entra)));
    issuer.contains("{tenantid}")
        || (is_entra && matches!(parts.next(), Some("common" | "organizations" | "consumers")))
}

fn check_key_source(provider: &JwtProvider, field: &str, findings: &mut Findings) {
    let KeySetSource { uri, inline, secret_ref, ca_secret_ref } = provider.jwks.clone().unwrap_or_default();
    let is_discovered = (&uri, &inline, &secret_ref) == (&None, &None, &None);
    if provider.issuer.is_empty() && !is_discovered {
        findings.error(format!("{field}.issuer"), "the issuer must not be empty");
    }
    let fetched_from = match (uri, inline, secret_ref) {
        (None, None, None) if provider.jwks.is_none() || ca_secret_ref.is_some() => {
            if let Err(fault) = values::parse_url(&provider.issuer) {
                findings
                    .error(format!("{field}.issuer"), fault.to_string())
                    .help("without `jwks`, the keys are discovered at the issuer's URL");
            }
            Some(provider.issuer.clone())
        }
        (Some(uri), None, None) => {
            values::url(&uri, &format!("{field}.jwks.uri"), findings);
            Some(uri)
        }
        (None, Some(json), None) => {
            check_inline_keys(&json, &format!("{field}.jwks.inline"), findings);
            None
        }
        (None, None, Some(secret)) => {
            values::secret_ref(&secret, &format!("{field}.jwks.secretRef"), findings);
            None
        }
        _ => {
            findings.error(format!("{field}.jwks"), "give exactly one of `uri`, `inline` and `secretRef`");
            return;
        }
    };
    if let Some(secret) = &ca_secret_ref {
        let field = format!("{field}.jwks.caSecretRef");
        values::secret_ref(secret, &field, findings);
        if !fetched_from.is_some_and(|url| url.to_ascii_lowercase().starts_with("https:")) {
            findings.error(field, "`caSecretRef` needs keys that are fetched from an `https` URL");
        }
    }
}

fn check_inline_keys(json: &str, field: &str, findings: &mut Findings) {
    let fault = match serde_json::from_str::<Value>(json).map(|mut set| set.get_mut("keys").map(Value::take)) {
        Err(error) => format!("the key set is not JSON: {error}"),
        Ok(Some(Value::Array(keys))) if keys.iter().any(|key| key.get("k").or(key.get("d")).is_some()) => {
            "the key set holds a secret key, and no secret may enter a bundle: use `secretRef`".into()
        }
        Ok(Some(Value::Array(_))) => return,
        Ok(_) => "a key set is an object with a list of `keys`".into(),
    };
    findings.error(field, fault);
}

pub(super) fn check_claim_mappings(mappings: &ClaimMappings, findings: &mut Findings) {
    let ClaimMappings { role, group, position, attribute, user, separator, dialect: _ } = mappings;
    if separator.as_deref() == Some("") {
        findings.error("spec.claimMappings.separator", "the separator must not be empty");
    }
    for (dimension, names) in
        [("role", role), ("group", group), ("position", position), ("attribute", attribute), ("user", user)]
    {
        for (index, name) in names.iter().flatten().enumerate() {
            values::claim_name(name, &format!("spec.claimMappings.{dimension}[{index}]"), findings);
        }
    }
}
