//! The admin endpoints.

use std::sync::Arc;

use http::{HeaderValue, Response, StatusCode, header};
use serde_json::json;

use crate::{
    auth::KeyStatus,
    base::body::Body,
    state::{Shared, policy::Policy},
};

const TEXT: &str = "text/plain; charset=utf-8";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(crate) fn answer(shared: &Shared, path: &str) -> Response<Body> {
    let (status, content_type, body) = match path {
        "/readyz" if shared.is_draining() => (StatusCode::SERVICE_UNAVAILABLE, TEXT, "draining\n".into()),
        "/readyz" if shared.policy.load().is_none() => {
            (StatusCode::SERVICE_UNAVAILABLE, TEXT, "no policy is loaded\n".into())
        }
        "/readyz" | "/healthz" => (StatusCode::OK, TEXT, "ok\n".into()),
        "/metrics" => (StatusCode::OK, OPEN_METRICS, metrics(shared)),
        "/status" => (StatusCode::OK, "application/json", status(shared)),
        _ => (StatusCode::NOT_FOUND, TEXT, "try /healthz, /readyz, /metrics or /status\n".into()),
    };
    let mut response = Response::new(Body::Whole(body.into()));
    *response.status_mut() = status;
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

fn metrics(shared: &Shared) -> String {
    let policy = shared.policy.load();
    let issuer_keys = key_statuses(&policy).map(|status| (status.issuer, status.usable_keys));
    shared.metrics.encode(shared.budget.used_bytes(), issuer_keys)
}

fn key_statuses(policy: &Option<Arc<Policy>>) -> impl Iterator<Item = KeyStatus<'_>> {
    policy.iter().flat_map(|policy| policy.authenticator.key_statuses())
}

fn status(shared: &Shared) -> String {
    // A swap happens under this lock, so the revision and the last reload belong together.
    let source = shared.source.lock();
    let policy = shared.policy.load();
    let bundle = policy.as_ref().map(|policy| policy.runtime.bundle());
    let settings = policy.as_ref().map(|policy| policy.runtime.settings());
    let without_keys: Vec<_> = key_statuses(&policy)
        .filter_map(|status| Some(json!({"issuer": status.issuer, "error": status.error?})))
        .collect();
    let status = json!({
        "policy": bundle.map(|bundle| bundle.policy()).or(source.policy.as_deref()),
        "revision": bundle.map(|bundle| bundle.revision()),
        "enabled": settings.map(|settings| settings.enabled),
        "mode": settings.map(|settings| settings.mode),
        "failOpen": settings.is_some_and(|settings| settings.fail_open),
        "loaded": policy.is_some(),
        "ruleBodies": bundle.map_or(0, |bundle| bundle.rule_bodies()),
        "dataPolicies": bundle.map_or(0, |bundle| bundle.data_policies()),
        "endpointRules": bundle.map_or(0, |bundle| bundle.endpoint_rules()),
        "sourceMissing": source.is_missing,
        "issuersWithoutKeys": without_keys,
        "lastReload": source.last_reload,
    });
    format!("{status}\n")
}
