//! Compiles an AccessControlPolicy on its own.

use std::{net::IpAddr, time::Duration};

use http::{HeaderValue, Uri};
use ipnet::IpNet;
use sluicegate_crds::{AccessControlPolicySpec, Mcp, PolicyTest, Upstream};

use super::{
    authentication, cors,
    lists::{distinct, each},
};
use crate::{
    base::{
        finding::{Findings, Reason},
        refusal::DEFAULT_PROBLEM_TYPE_PREFIX,
        values,
    },
    policy::runtime::settings::{DEFAULT_MCP_REFUSAL_CODE, ForbiddenPage, McpSettings, Settings, UpstreamTarget},
    request::path,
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
        mcp: spec.mcp.as_ref().and_then(|spec| mcp(spec, findings)),
        cors: spec.cors.as_ref().map(|spec| cors::compile(spec, findings)),
        identity_headers: spec.identity_headers.clone(),
    };
    distinct("spec.upstreams", "name", spec.upstreams.iter().map(|upstream| &upstream.name), findings);
    if let Some(methods) = &spec.authentication {
        authentication::check(methods, !spec.trusted_proxies.is_empty(), findings);
    }
    authentication::check_claim_mappings(&settings.claim_mappings, findings);
    each("spec.tests", &spec.tests, findings, |test, field, findings| {
        check_test(test, spec.authentication.is_some(), field, findings)
    });
    (!findings.has_errors()).then_some(settings)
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
    Some(UpstreamTarget {
        name: spec.name.clone(),
        url,
        timeout,
        protocol: spec.protocol.unwrap_or_default(),
        ca: spec.ca_secret_ref.clone(),
        preserve_host: spec.preserve_host.unwrap_or(false),
        forward_credentials: spec.forward_credentials.unwrap_or(true),
    })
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

fn mcp(spec: &Mcp, findings: &mut Findings) -> Option<McpSettings> {
    let resource = spec.resource.as_ref().filter(|text| values::url(text, "spec.mcp.resource", findings).is_some());
    if resource.is_some_and(|url| url.contains(['?', '#', '"', '\\'])) {
        findings.error("spec.mcp.resource", "a resource's URL must have no query, fragment, quote or backslash");
    }
    Some(McpSettings {
        path: prefix(&spec.path, "spec.mcp.path", findings)?,
        encoded_path: path::normalise(&spec.path, true).ok()?.forwarded,
        allow_methods: spec.allow_methods.clone(),
        resource: resource.cloned(),
        refusal_code: spec.refusal_code.unwrap_or(DEFAULT_MCP_REFUSAL_CODE),
    })
}

fn check_test(test: &PolicyTest, authenticates: bool, field: &str, findings: &mut Findings) -> Option<()> {
    if test.request.claims.is_some() && !authenticates {
        let name = &test.name;
        let message =
            format!("the test `{name}` gives claims, which this policy would never have: it has no `authentication`");
        findings
            .report(Reason::Tolerated, format!("{field}.request.claims"), message)
            .help("to a gateway every caller is anonymous; add `authentication`, or take the claims out");
    }
    if test.expect == Default::default() {
        findings.warning(format!("{field}.expect"), "the test expects nothing, so it cannot fail");
    }
    let status = test.response.as_ref()?.status?;
    if values::status_code(status).is_none() {
        findings.error(format!("{field}.response.status"), format!("{status} is no HTTP status"));
    }
    None
}
