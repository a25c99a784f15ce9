//! Compiles an EndpointRule on its own. What it names is left to [`link`](super::link).

use std::sync::Arc;

use http::Method;
use serde_json::Value;
use sluicegate_crds::{Dialect, EndpointData, EndpointRuleSpec, Kind};

use crate::{
    base::finding::Findings,
    data::{Collection, Layout},
    filter,
    policy::{
        bundle::ClosedEndpoint,
        runtime::endpoint::{CompiledEndpoint, Endpoint},
    },
    request::endpoint::EndpointView,
    request::{
        claim_dialects::light_fabric_list,
        identity::{scalar_text, split_names},
        template::{METHODS, ResourceTemplate, Route, Segment},
    },
};

pub(super) fn compile(spec: &Arc<EndpointRuleSpec>, findings: &mut Findings) -> Option<Arc<CompiledEndpoint>> {
    let key = key_of(spec);
    if key.is_none() {
        findings.error("spec", "give `endpoint`, `tool` or both").help("or give `collection`, with `data`");
    }
    if spec.tool.as_deref() == Some("") {
        findings.error("spec.tool", "a tool's name must not be empty");
    }
    let route = spec.endpoint.as_deref().and_then(|key| route(key, findings));
    check_data_fields(spec, route.as_ref(), findings);
    let list_slash = spec.data.as_ref().and_then(|data| data.list_slash);
    let collection = spec.collection.as_deref().and_then(|path| Collection::parse(path, list_slash, findings));
    let collection = collection.map(Box::new);
    let last_variable = collection.as_ref().and_then(|collection| collection.variables().next_back());
    let data = spec.data.as_ref().map(|data| Arc::new(Layout::compile(data, spec, last_variable, findings)));
    let route = route.or(collection.as_ref().map(|collection| collection.row.clone()));
    let resource = spec.resource.as_deref().and_then(|text| resource(text, route.as_ref(), findings));
    let endpoint = CompiledEndpoint {
        view: Arc::new(EndpointView { key: key.unwrap_or_default().into(), spec: spec.clone(), route, resource }),
        roles: roles(spec, findings),
        plan: filter::Plan::compile(spec, findings),
        collection,
        data,
    };
    (!findings.has_errors()).then(|| Arc::new(endpoint))
}

/// An endpoint that is never linked, and so denies.
pub(super) fn closed(name: &str, closed: &ClosedEndpoint) -> Endpoint {
    let ClosedEndpoint { endpoint, tool, subpaths, collection, data } = closed.clone();
    let (subpaths, data) = (Some(subpaths), data.then(EndpointData::default));
    let spec = EndpointRuleSpec { endpoint, collection, tool, subpaths, data, ..EndpointRuleSpec::default() };
    let plan = filter::Plan::compile(&spec, &mut Findings::new(Kind::EndpointRule, name));
    let view = EndpointView {
        key: key_of(&spec).unwrap_or_default().into(),
        route: spec.endpoint.as_deref().or(spec.collection.as_deref()).map(Route::guess),
        resource: None,
        spec: Arc::new(spec),
    };
    let compiled = CompiledEndpoint { view: Arc::new(view), roles: Vec::new(), plan, collection: None, data: None };
    Endpoint::unlinked(name, Arc::new(compiled))
}

fn key_of(spec: &EndpointRuleSpec) -> Option<&str> {
    spec.endpoint.as_deref().or(spec.collection.as_deref()).or(spec.tool.as_deref())
}

/// How `collection`, `data` and `requireRow` fit the rest. `route` is that of `endpoint`.
fn check_data_fields(spec: &EndpointRuleSpec, route: Option<&Route>, findings: &mut Findings) {
    if spec.collection.is_some() && spec.endpoint.is_some() {
        findings.error("spec.collection", "give `endpoint` or `collection`, not both");
    }
    if spec.collection.is_some() && spec.data.is_none() {
        findings.error("spec.collection", "a collection needs `data`");
    }
    if spec.data.is_some() && route.is_some_and(|route| route.method != Some(Method::GET)) {
        findings
            .error("spec.endpoint", "with `endpoint`, `data` governs a read, so the method must be `get`")
            .help("for writes, use `collection` or `requireRow`");
    }
    let required = spec.require_row.iter();
    for (field, name) in required.flat_map(|it| [("collection", Some(&it.collection)), ("action", it.action.as_ref())])
    {
        if name.is_some_and(String::is_empty) {
            findings.error(format!("spec.requireRow.{field}"), format!("`{field}` must not be empty"));
        }
    }
}

fn route(key: &str, findings: &mut Findings) -> Option<Route> {
    let parsed = Route::parse(key).map_err(|fault| {
        let finding = findings.error("spec.endpoint", fault.message).at(key, fault.bytes.clone());
        if key[..fault.bytes.start].ends_with('@') {
            finding.suggest(&key[fault.bytes], METHODS);
        }
    });
    parsed.ok()
}

fn resource(text: &str, route: Option<&Route>, findings: &mut Findings) -> Option<ResourceTemplate> {
    // A tool's arguments are not known until it is called.
    let supplied = |name: &str| route.is_none_or(|route| route.segments.contains(&Segment::Variable(name.into())));
    let parsed = ResourceTemplate::parse(text, supplied);
    parsed.map_err(|fault| findings.error("spec.resource", fault.message).at(text, fault.bytes)).ok()
}

fn roles(spec: &EndpointRuleSpec, findings: &mut Findings) -> Vec<String> {
    let roles = match spec.permission.as_ref().and_then(|permission| permission.get("roles")) {
        None => Some(Vec::new()),
        Some(roles) if spec.dialect == Some(Dialect::LightFabric) => Some(light_fabric_list(roles)),
        Some(Value::String(text)) => Some(split_names(text).map(str::to_owned).collect()),
        Some(Value::Array(items)) => items.iter().map(|item| scalar_text(item).map(String::from)).collect(),
        Some(_) => None,
    };
    roles.unwrap_or_else(|| {
        findings.error("spec.permission.roles", "`roles` is a list of names, or a string of them");
        Vec::new()
    })
}
