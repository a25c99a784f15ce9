//! The variables of a rule with `dialect: light-fabric`, where they differ from ours.

use std::collections::BTreeMap;

use http::Method;

use super::{
    Scope,
    functions::Shape::{Any, Map, Text},
    input::{Node, PathError},
    variables::{self, EMPTY, Source, Variable, from, head, lossy, response, text, texts},
};

/// Light-Fabric shows these headers to no rule.
const CREDENTIAL_HEADERS: [&str; 5] = ["authorization", "proxy-authorization", "cookie", "set-cookie", "x-api-key"];
/// What `context` holds beside the keys of `permission`.
const CONTEXT: [&str; 7] =
    ["auditInfo", "correlationId", "endpoint", "headers", "permission", "toolArguments", "toolName"];

pub(super) static VARIABLES: &[Variable] = &[
    head("auditInfo", Map, audit_info),
    from(Source::ArgumentsOrBody, "context", Map, context),
    head("endpoint", Text, endpoint),
    from(Source::Headers, "headers", Map, headers),
    from(Source::ResponseJson, "responseBodyJson", Any, |s| lossy(response(s)?.1)),
    from(Source::ArgumentsOrBody, "toolArguments", Any, arguments),
    head("toolName", Text, |s| text(s.call.tool().map_or("http", |tool| &tool.name))),
    // These names are not built in there, so a key of `permission` has them first.
    head("action", Any, |s| permission_or_ours("action", s)),
    head("attributes", Any, |s| permission_or_ours("attributes", s)),
    head("principal", Any, |s| permission_or_ours("principal", s)),
    head("resource", Any, |s| permission_or_ours("resource", s)),
];

pub(super) fn is_in_context(name: &str) -> bool {
    CONTEXT.contains(&name)
}

fn audit_info(scope: Scope<'_>) -> Result<Node<'_>, PathError> {
    let claims = Node::Map([("ClaimsMap".into(), Node::Object(scope.call.identity().claims()))].into());
    let id = || text(scope.call.correlation_id());
    let members = [("subject_claims", claims), ("correlationId", id()?), ("correlation_id", id()?)];
    Ok(Node::Map(members.into_iter().map(|(key, member)| (key.into(), member)).collect()))
}

fn context(scope: Scope<'_>) -> Result<Node<'_>, PathError> {
    let of_guards = scope.call.context().iter().map(|(key, value)| (key.into(), Node::Text(value.into())));
    let permission = scope.permission().into_iter().flatten().map(|(key, value)| (key.into(), Node::Json(value)));
    let mut members = BTreeMap::from_iter(of_guards.chain(permission));
    for name in CONTEXT {
        let variable = VARIABLES.iter().find(|variable| variable.name == name).or_else(|| variables::find(name));
        members.insert(name.into(), variable.ok_or(PathError::NoVariable)?.read(scope)?);
    }
    Ok(Node::Map(members))
}

/// A request rule sees the request's own path, which may be longer than the key's, unless the key is a template.
fn endpoint(Scope { call, response, .. }: Scope<'_>) -> Result<Node<'_>, PathError> {
    let key = call.endpoint().unwrap_or_default();
    match call.tool() {
        Some(tool) if tool.name == key => text(format!("{key}@call")),
        None if response.is_none() && !key.contains('{') => {
            text(format!("{}@{}", call.path(), call.method().as_str().to_ascii_lowercase()))
        }
        _ => text(key),
    }
}

/// Of a repeated header, the last counts.
fn headers(scope: Scope<'_>) -> Result<Node<'_>, PathError> {
    let shown = scope.call.headers().iter().filter(|(name, _)| !CREDENTIAL_HEADERS.contains(&name.as_str()));
    texts(shown.map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes()))))
}

/// A tool's arguments, or else the JSON body of a method that has one.
fn arguments(Scope { call, .. }: Scope<'_>) -> Result<Node<'_>, PathError> {
    if let Some(tool) = call.tool() {
        return Ok(Node::Object(&tool.arguments));
    }
    if ![Method::POST, Method::PUT, Method::PATCH, Method::DELETE].contains(call.method()) {
        return Ok(Node::Object(&EMPTY));
    }
    let json = call.body().json_of_any_type().map_err(|error| PathError::Other(error.to_string()))?;
    Ok(json.map_or(Node::Object(&EMPTY), Node::Json))
}

fn permission_or_ours<'a>(name: &str, scope: Scope<'a>) -> Result<Node<'a>, PathError> {
    match scope.permission().and_then(|permission| permission.get(name)) {
        Some(value) => Ok(Node::Json(value)),
        None => variables::find(name).ok_or(PathError::NoVariable)?.read(scope),
    }
}
