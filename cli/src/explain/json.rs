//! An explanation for programs.

use bytes::Bytes;
use http::Request;
use serde::Serialize;
use serde_json::{Value, json, value::RawValue};
use sluicegate_engine::{Identity, MatchedEndpoint, Refusal, Removal};

use super::{Explanation, Verdict};
use crate::check::json::differences;

#[derive(Serialize)]
struct Output<'a> {
    #[serde(flatten)]
    fields: Value,
    sent: Option<Sent<'a>>,
    /// Raw, so that numbers keep the spelling with which a caller would get them.
    #[serde(skip_serializing_if = "Option::is_none")]
    body: Option<Box<RawValue>>,
}

#[derive(Serialize)]
struct Sent<'a> {
    method: &'a str,
    path: &'a str,
    query: &'a str,
    body: Option<Box<RawValue>>,
}

pub(super) fn render(explanation: &Explanation<'_>) -> serde_json::Result<String> {
    let Explanation { runtime, simulation, .. } = explanation;
    let step = |Verdict { kind, name, outcome, reason }| json!({"kind": kind, "name": name, "outcome": outcome, "reason": reason});
    let fields = json!({
        "allowed": simulation.allowed,
        "status": simulation.status,
        "code": simulation.code(),
        "endpoint": simulation.endpoint.as_ref().map(|endpoint| &endpoint.key),
        "policy": runtime.bundle().policy(),
        "revision": runtime.bundle().revision(),
        "path": simulation.path,
        "exempt": simulation.exempt,
        "identity": identity(&simulation.identity),
        "match": simulation.endpoint.as_ref().map(matched),
        "steps": Value::from_iter(simulation.trace.steps.iter().map(Verdict::from).map(step)),
        "context": simulation.context,
        "upstream": simulation.upstream,
        "lookups": simulation.lookups,
        "refusal": simulation.refusal.as_ref().map(refusal),
        "audited": simulation.audited.as_ref().map(refusal),
        "removed": Value::from_iter(simulation.trace.removals.iter().map(removal)),
        "differences": explanation.differences.as_deref().map(differences),
    });
    let sent = simulation.sent.as_ref().map(sent).transpose()?;
    serde_json::to_string_pretty(&Output { fields, sent, body: simulation.body.as_deref().map(raw).transpose()? })
}

/// A body's JSON as it is written, or else its text as a string.
fn raw(body: &[u8]) -> serde_json::Result<Box<RawValue>> {
    serde_json::from_slice(body).or_else(|_| serde_json::value::to_raw_value(&String::from_utf8_lossy(body)))
}

fn identity(identity: &Identity) -> Option<Value> {
    (!identity.is_anonymous()).then(|| {
        json!({
            "consumer": identity.consumer(),
            "user": identity.user(),
            "roles": identity.roles(),
            "groups": identity.groups(),
            "positions": identity.positions(),
            "attributes": identity.attributes(),
        })
    })
}

fn sent(request: &Request<Bytes>) -> serde_json::Result<Sent<'_>> {
    let (uri, body) = (request.uri(), request.body());
    let body = (!body.is_empty()).then(|| raw(body)).transpose()?;
    Ok(Sent { method: request.method().as_str(), path: uri.path(), query: uri.query().unwrap_or_default(), body })
}

fn matched(endpoint: &MatchedEndpoint) -> Value {
    let how = format!("{:?}", endpoint.how).to_lowercase();
    json!({"endpointRule": endpoint.name, "how": how, "parameters": endpoint.parameters})
}

fn refusal(refusal: &Refusal) -> Value {
    let Refusal { status, code, detail, rule, cause, .. } = refusal;
    json!({"status": status.as_u16(), "code": code, "detail": detail, "rule": rule, "cause": cause})
}

fn removal(removal: &Removal) -> Value {
    match removal {
        Removal::Row { index, by } => json!({"row": index, "by": by}),
        Removal::Column { path, by } => json!({"column": path, "by": by}),
        Removal::Mask { path, mask, by } => json!({"column": path, "mask": mask, "by": by}),
    }
}
