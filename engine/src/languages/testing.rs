//! Puts one rule through the real compiler, for the engines' tests.

use std::sync::Arc;

use serde_json::{Value, json};
use sluicegate_crds::{Kind, PolicyTest};

use crate::{
    offline::simulate::Simulation,
    policy::{
        compile::Compiler,
        resources::{Resources, parse_spec},
        runtime::Runtime,
    },
};

/// What validation says of a RuleBody, a finding a line.
pub(super) fn findings(rule: &Value) -> String {
    let found = Compiler::default().validate("rule", &parse_spec(Kind::RuleBody, "rule", rule).unwrap());
    found.iter().map(|finding| format!("{:?} {finding}\n", finding.severity)).collect()
}

/// A policy whose every request is decided by `rule`.
pub(super) fn runtime(rule: &Value) -> Arc<Runtime> {
    let mut resources = Resources::default();
    for (kind, name, spec) in [
        (Kind::AccessControlPolicy, "api", &json!({"upstreams": [{"name": "api", "url": "http://api"}]})),
        (Kind::EndpointRule, "all", &json!({"policyRef": {"name": "api"}, "endpoint": "/@*", "reqAcc": ["rule"]})),
        (Kind::RuleBody, "rule", rule),
    ] {
        resources.insert(name, parse_spec(kind, name, spec).unwrap(), None);
    }
    let build = Compiler::default().build(&resources, "api");
    assert!(!build.findings.iter().any(|finding| finding.is_error()), "{:#?}", build.findings);
    build.runtime.unwrap()
}

/// Decides a policy test's `request`.
pub(super) fn ask(runtime: &Arc<Runtime>, request: Value) -> Simulation {
    runtime.simulate(&PolicyTest { request: serde_json::from_value(request).unwrap(), ..PolicyTest::default() })
}

#[track_caller]
pub(super) fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "expected {part:?} in {text:?}");
}
