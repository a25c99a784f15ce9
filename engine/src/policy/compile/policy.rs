//! Compiles an AccessControlPolicy on its own.

use std::{collections::HashSet, net::IpAddr, time::Duration};

use http::{HeaderName, HeaderValue, Uri};
use ipnet::IpNet;
use serde_json::Value;
use sluicegate_crds::{AccessControlPolicySpec, Authentication, ClaimMappings, JwtProvider, PolicyTest, Upstream};

use crate::{
    base::{finding::Findings, refusal::DEFAULT_PROBLEM_TYPE_PREFIX, values},
    policy::runtime::settings::{ForbiddenPage, McpSettings, Settings, UpstreamTarget},
    request::{headers, path},
};

const DEFAULT_UPSTREAM_TIMEOUT: Duration = Duration::from_secs(30);
const DEFAULT_REQUEST_BODY_BYTES: usize = 1 << 20;
const DEFAULT_RESPONSE_BODY_BYTES: usize = 32 << 20;

pub(super) fn compile(spec: &AccessControlPolicySpec, findings: &mut Findings) -> Option<Settings> {
    let paths = spec.paths.clone().unwrap_or_default();
    let filter = spec.response_filter.clone().unwrap_or_default();
    let limits = spec.limits.clone().unwrap_or_default();
    let settings = Settings {
        enabled: spec.enabled.unwrap_or(true),
        mode: spec.mode.unwrap_or_default(),
        logic: spec.access_rule_logic.unwrap_or_default(),
        default_deny: spec.default_deny.unwrap_or(true),
        default_include: spec.default_include.unwrap_or(false),
        skip_prefixes: each("spec.skipPathPrefixes", &spec.skip_path_prefixes, findings, prefix),
        allow_cors_preflight: spec.allow_cors_preflight.unwrap_or(false),
        allow_encoded_slash: paths.allow_encoded_slash.unwrap_or(false),
        ignore_case: paths.ignore_case.unwrap_or(false),
        trusted_proxies: each("spec.trustedProxies", &spec.trusted_proxies, findings, network),
        upstreams: each("spec.upstreams", &spec.upstreams, findings, upstream),
        upstream_context_key: spec.upstream_context_key.as_deref().unwrap_or("upstream").into(),
        allow_anonymous: spec.authentication.as_ref().and_then(|auth| auth.allow_anonymous).unwrap_or(false),
        authentication: spec.authentication.clone(),
        claim_mappings: spec.claim_mappings.clone().unwrap_or_default(),
        forbidden_page: spec.forbidden_url.as_deref().and_then(|url| forbidden_page(url, findings)),
        problem_type_prefix: spec.problem_type_prefix.as_deref().unwrap_or(DEFAULT_PROBLEM_TYPE_PREFIX).into(),
        pass_error_bodies: filter.pass_error_bodies.unwrap_or(false),
        fail_open: filter.fail_open.unwrap_or(false),
        request_body_bytes: limit(limits.request_body_bytes, "requestBodyBytes", findings)
            .unwrap_or(DEFAULT_REQUEST_BODY_BYTES),
        response_body_bytes: limit(limits.response_body_bytes, "responseBodyBytes", findings)
            .unwrap_or(DEFAULT_RESPONSE_BODY_BYTES),
        mcp: spec.mcp.as_ref().and_then(|mcp| {
            Some(McpSettings {
                path: prefix(&mcp.path, "spec.mcp.path", findings)?,
                allow_methods: mcp.allow_methods.clone(),
            })
        }),
    };
    distinct("spec.upstreams", "name", spec.upstreams.iter().map(|upstream| &upstream.name), findings);
    if let Some(authentication) = &spec.authentication {
        check_authentication(authentication, !spec.trusted_proxies.is_empty(), findings);
    }
    check_claim_mappings(&settings.claim_mappings, findings);
    each("spec.tests", &spec.tests, findings, check_test);
    (!findings.has_errors()).then_some(settings)
}

/// Compiles each item of a list, with the item's own field path.
fn each<T, U>(
    field: &str,
    items: &[T],
    findings: &mut Findings,
    compile: impl Fn(&T, &str, &mut Findings) -> Option<U>,
) -> Vec<U> {
    items.iter().enumerate().filter_map(|(index, item)| compile(item, &format!("{field}[{index}]"), findings)).collect()
}

fn distinct<'n>(list: &str, key: &str, names: impl Iterator<Item = &'n String>, findings: &mut Findings) {
    let mut seen = HashSet::new();
    for (index, name) in names.enumerate() {
        if name.is_empty() {
            findings.error(format!("{list}[{index}].{key}"), format!("the {key} must not be empty"));
        } else if !seen.insert(name) {
            findings.error(format!("{list}[{index}].{key}"), format!("the {key} `{name}` is given twice"));
        }
    }
}

fn prefix(text: &impl AsRef<str>, field: &str, findings: &mut Findings) -> Option<String> {
    let text = text.as_ref();
    if text.contains(['*', '{', '?']) {
        findings
            .error(field, format!("`{text}` is no plain path"))
            .help("a path covers all that is below it, with no wildcard");
        return None;
    }
    let normal =
        path::normalise(text, true).map_err(|fault| findings.error(field, format!("`{text}` is no path: {fault}")));
    normal.ok().map(|normal| normal.matched)
}

fn network(text: &impl AsRef<str>, field: &str, findings: &mut Findings) -> Option<IpNet> {
    let text = text.as_ref();
    let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    network.map_err(|_| findings.error(field, format!("`{text}` is no CIDR")).help("write it as `10.0.0.0/8`")).ok()
}

fn upstream(spec: &Upstream, field: &str, findings: &mut Findings) -> Option<UpstreamTarget> {
    let timeout =
        values::duration(spec.timeout.as_deref(), DEFAULT_UPSTREAM_TIMEOUT, &format!("{field}.timeout"), findings);
    let url = values::url(&spec.url, &format!("{field}.url"), findings)?;
    if url.query().is_some() {
        findings.error(format!("{field}.url"), "an upstream's URL must have no query");
    }
    if let Some(secret) = &spec.ca_secret_ref {
        values::secret_ref(secret, &format!("{field}.caSecretRef"), findings);
        if url.scheme_str() != Some("https") {
            findings.error(format!("{field}.caSecretRef"), "`caSecretRef` needs an `https` URL");
        }
    }
    let protocol = spec.protocol.unwrap_or_default();
    Some(UpstreamTarget { name: spec.name.clone(), url, timeout, protocol, ca: spec.ca_secret_ref.clone() })
}

fn forbidden_page(url: &str, findings: &mut Findings) -> Option<ForbiddenPage> {
    let example = url.replace("{uri}", "x");
    let uri = if url.starts_with('/') { example.parse::<Uri>().ok() } else { values::parse_url(&example).ok() };
    let path =
        uri.filter(|_| HeaderValue::from_str(url).is_ok()).and_then(|uri| path::normalise(uri.path(), true).ok());
    if path.is_none() {
        findings.error("spec.forbiddenUrl", format!("`{url}` is no URL, and no path that starts with `/`"));
    }
    Some(ForbiddenPage { url: url.into(), path: path?.matched })
}

fn limit(bytes: Option<i64>, name: &str, findings: &mut Findings) -> Option<usize> {
    let limit = usize::try_from(bytes?).ok().filter(|limit| *limit > 0);
    if limit.is_none() {
        findings.error(format!("spec.limits.{name}"), "a limit must be above zero");
    }
    limit
}

fn check_authentication(spec: &Authentication, has_trusted_proxies: bool, findings: &mut Findings) {
    each("spec.authentication.jwt", &spec.jwt, findings, check_provider);
    if let Some(basic) = &spec.basic {
        let field = "spec.authentication.basic.credentials";
        distinct(field, "username", basic.credentials.iter().map(|credential| &credential.username), findings);
        for (index, credential) in basic.credentials.iter().enumerate() {
            values::secret_ref(&credential.secret_ref, &format!("{field}[{index}].secretRef"), findings);
            if credential.username.contains(':') {
                findings.error(format!("{field}[{index}].username"), "a username cannot hold `:` in HTTP Basic");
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
            values::secret_ref(&credential.secret_ref, &format!("{field}.credentials[{index}].secretRef"), findings);
        }
    }
    if spec.trusted_headers == Some(true) && !has_trusted_proxies {
        findings.warning("spec.authentication.trustedHeaders", "`trustedProxies` is empty, so no header is believed");
    }
}

fn check_provider(provider: &JwtProvider, field: &str, findings: &mut Findings) -> Option<()> {
    if provider.audiences.is_empty() {
        findings
            .warning(field, "no audience is checked, so a token that this issuer made for another API is accepted")
            .help("add `audiences`");
    }
    let Some(source) = &provider.jwks else {
        if let Err(fault) = values::parse_url(&provider.issuer) {
            findings
                .error(format!("{field}.issuer"), fault)
                .help("without `jwks`, the keys are discovered at the issuer's URL");
        }
        return None;
    };
    if provider.issuer.is_empty() {
        findings.error(format!("{field}.issuer"), "the issuer must not be empty");
    }
    match (&source.uri, &source.inline, &source.secret_ref) {
        (Some(uri), None, None) => drop(values::url(uri, &format!("{field}.jwks.uri"), findings)),
        (None, Some(json), None) => check_inline_keys(json, &format!("{field}.jwks.inline"), findings),
        (None, None, Some(secret)) => values::secret_ref(secret, &format!("{field}.jwks.secretRef"), findings),
        _ => {
            findings.error(format!("{field}.jwks"), "give exactly one of `uri`, `inline` and `secretRef`");
        }
    }
    None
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

fn check_claim_mappings(mappings: &ClaimMappings, findings: &mut Findings) {
    let ClaimMappings { role, group, position, attribute, user } = mappings;
    for (dimension, names) in
        [("role", role), ("group", group), ("position", position), ("attribute", attribute), ("user", user)]
    {
        for (index, name) in names.iter().flatten().enumerate() {
            values::claim_name(name, &format!("spec.claimMappings.{dimension}[{index}]"), findings);
        }
    }
}

fn check_test(test: &PolicyTest, field: &str, findings: &mut Findings) -> Option<()> {
    if test.expect == Default::default() {
        findings.warning(format!("{field}.expect"), "the test expects nothing, so it cannot fail");
    }
    let status = test.response.as_ref()?.status?;
    if values::status_code(status).is_none() {
        findings.error(format!("{field}.response.status"), format!("{status} is no HTTP status"));
    }
    None
}
