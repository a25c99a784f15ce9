//! Compiles an EndpointRule on its own. What it names is left to [`link`](super::link).

use std::sync::Arc;

use serde_json::Value;
use sluicegate_crds::{Dialect, EndpointRuleSpec, Kind};

use crate::{
    base::finding::Findings,
    filter,
    policy::{bundle::ClosedEndpoint, runtime::endpoint::Endpoint},
    request::endpoint::EndpointView,
    request::{
        claim_dialects::light_fabric_list,
        identity::{scalar_text, split_names},
        template::{METHODS, ResourceTemplate, Route, Segment},
    },
};

pub(super) fn compile(name: &str, spec: &Arc<EndpointRuleSpec>, findings: &mut Findings) -> Option<Endpoint> {
    let key = spec.endpoint.as_deref().or(spec.tool.as_deref());
    if key.is_none() {
        findings.error("spec", "give `endpoint`, `tool` or both");
    }
    if spec.tool.as_deref() == Some("") {
        findings.error("spec.tool", "a tool's name must not be empty");
    }
    let route = spec.endpoint.as_deref().and_then(|key| route(key, findings));
    let resource = spec.resource.as_deref().and_then(|text| resource(text, route.as_ref(), findings));
    let endpoint = Endpoint {
        name: name.into(),
        view: Arc::new(EndpointView { key: key.unwrap_or_default().into(), spec: spec.clone(), route, resource }),
        roles: roles(spec, findings),
        plan: filter::Plan::compile(spec, findings),
        links: None,
    };
    (!findings.has_errors()).then_some(endpoint)
}

/// An endpoint that is never linked, and so denies.
pub(super) fn closed(name: &str, closed: &ClosedEndpoint) -> Endpoint {
    let ClosedEndpoint { endpoint, tool, subpaths } = closed.clone();
    let spec = EndpointRuleSpec { endpoint, tool, subpaths: Some(subpaths), ..EndpointRuleSpec::default() };
    let plan = filter::Plan::compile(&spec, &mut Findings::new(Kind::EndpointRule, name));
    let view = EndpointView {
        key: spec.endpoint.as_deref().or(spec.tool.as_deref()).unwrap_or_default().into(),
        route: spec.endpoint.as_deref().map(Route::guess),
        resource: None,
        spec: Arc::new(spec),
    };
    Endpoint { name: name.into(), view: Arc::new(view), roles: Vec::new(), plan, links: None }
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
