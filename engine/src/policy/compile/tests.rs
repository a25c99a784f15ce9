//! What the compiler finds in a set of resources, and what it serves all the same.

use serde_json::{Value, from_value, json};
use sluicegate_crds::Kind;

use super::{Build, Compiler};
use crate::{
    base::finding::Reason::{self, *},
    policy::{bundle::Bundle, resources::Resources, testing},
};

/// A policy that lets by whatever has no endpoint, so that an endpoint which went missing would show.
fn resources(policy: &Value, endpoints: &[Value]) -> Resources {
    let merged = |mut base: Value, overrides: &Value| {
        base.as_object_mut().unwrap().extend(overrides.as_object().unwrap().clone());
        base
    };
    let policy = merged(json!({"upstreams": [{"name": "api", "url": "http://api"}], "defaultDeny": false}), policy);
    let endpoint = |spec| merged(json!({"policyRef": {"name": "p"}, "endpoint": "/a@get", "reqAcc": ["open"]}), spec);
    let endpoints = ["first", "second"].into_iter().zip(endpoints);
    let others = [
        (Kind::AccessControlPolicy, "p", policy),
        (Kind::RuleBody, "open", json!({"expression": "true"})),
        (Kind::RuleBody, "broken", json!({"expression": "true &&"})),
        (Kind::RuleBody, "limited", json!({"expression": "limit > 1"})),
        (Kind::RuleBody, "filter", json!({"ruleType": "res-fil", "expression": "true"})),
    ];
    testing::resources(endpoints.map(|(name, spec)| (Kind::EndpointRule, name, endpoint(spec))).chain(others))
}

fn build(policy: &Value, endpoints: &[Value]) -> Build {
    Compiler::default().build(&resources(policy, endpoints), "p")
}

/// The reason and the field of each finding on resources of this kind.
fn found(build: &Build, kind: Kind) -> Vec<(Reason, &str)> {
    let findings = build.findings.iter().filter(|finding| finding.resource.kind == kind);
    findings.map(|finding| (finding.reason, finding.field.as_str())).collect()
}

/// The status of `GET path`, which must be the same once the bundle has been stored and opened again.
fn status(build: &Build, path: &str) -> u16 {
    let test = from_value(json!({"name": "", "request": {"path": path}, "expect": {}})).unwrap();
    let built = build.runtime.clone().unwrap();
    let reopened = Compiler::default().load(Bundle::decode(&built.bundle().encode().bytes).unwrap()).unwrap();
    let [status, again] = [built, reopened].map(|runtime| runtime.simulate(&test).status);
    assert_eq!(status, again);
    status
}

#[test]
fn a_broken_endpoint_is_reported_and_denies() {
    assert_eq!(status(&build(&json!({}), &[json!({})]), "/a"), 200);
    for (endpoint, reason, field) in [
        (json!({"reqAcc": ["open", "none"]}), RefNotFound, "spec.reqAcc[1]"),
        (json!({"acls": ["none"]}), RefNotFound, "spec.acls[0]"),
        (json!({"upstream": "none"}), RefNotFound, "spec.upstream"),
        (json!({"reqAcc": ["broken"]}), RefToInvalid, "spec.reqAcc[0]"),
        (json!({"reqAcc": ["filter"]}), RefInvalid, "spec.reqAcc[0]"),
        (json!({"resFil": ["open"]}), RefInvalid, "spec.resFil[0]"),
        (json!({"permission": {"col": {"role": {"*": "id"}}}}), RefInvalid, "spec.permission.col"),
        (json!({"endpoint": "/a@gett"}), Invalid, "spec.endpoint"),
        (json!({"endpoint": "/a/*@get"}), Invalid, "spec.endpoint"),
        (json!({"resource": "a/{id}"}), Invalid, "spec.resource"),
        (json!({"resFil": ["filter"], "response": {"rowsAt": "/a~2"}}), Invalid, "spec.response.rowsAt"),
    ] {
        let build = build(&json!({}), std::slice::from_ref(&endpoint));
        assert!(found(&build, Kind::EndpointRule).contains(&(reason, field)), "{endpoint}: {:#?}", build.findings);
        assert_eq!((status(&build, "/a/1"), status(&build, "/b")), (403, 200), "{endpoint}");
    }
}

#[test]
fn of_two_keys_that_match_the_same_requests_the_later_loses() {
    for (policy, first, second, conflicts) in [
        (json!({}), "/a/{x}@get", "/a/{y}@GET", true),
        (json!({}), "/a@get", "/%61/@get", true),
        (json!({"paths": {"ignoreCase": true}}), "/a@get", "/A@get", true),
        (json!({}), "/a@get", "/A@get", false),
        (json!({}), "/a@get", "/a@*", false),
    ] {
        let build = build(&policy, &[json!({"endpoint": first}), json!({"endpoint": second})]);
        let losers = build.findings.iter().filter(|found| found.reason == Conflict).map(|found| &*found.resource.name);
        assert_eq!(Vec::from_iter(losers), Vec::from_iter(conflicts.then_some("second")), "{first} and {second}");
    }
}

#[test]
fn a_policy_with_a_fault_of_its_own_is_not_served() {
    for (policy, field) in [
        (json!({"upstreams": [{"name": "api", "url": "ftp://api"}]}), "spec.upstreams[0].url"),
        (json!({"upstreams": [{"name": "api", "url": "http://me:pw@api"}]}), "spec.upstreams[0].url"),
        (json!({"upstreams": [{"name": "api", "url": "http://api", "timeout": "soon"}]}), "spec.upstreams[0].timeout"),
        (json!({"trustedProxies": ["10.0.0.0/33"]}), "spec.trustedProxies[0]"),
        (json!({"claimMappings": {"role": ["/a~b"]}}), "spec.claimMappings.role[0]"),
    ] {
        let build = build(&policy, &[]);
        assert_eq!(found(&build, Kind::AccessControlPolicy), [(Invalid, field)], "{policy}");
        assert!(build.runtime.is_none(), "{policy}");
    }
}

#[test]
fn a_missing_acl_of_the_policy_closes_every_path() {
    let build = build(&json!({"acls": ["none"]}), &[json!({})]);
    assert_eq!(found(&build, Kind::AccessControlPolicy), [(RefNotFound, "spec.acls[0]")]);
    assert_eq!((status(&build, "/a"), status(&build, "/b")), (403, 403));
}

#[test]
fn a_variable_is_known_if_the_endpoints_permission_has_it() {
    for (permission, expected) in [(json!({"limit": 2}), 200), (json!({"limits": 2}), 403)] {
        let build = build(&json!({}), &[json!({"reqAcc": ["limited"], "permission": permission})]);
        assert_eq!(status(&build, "/a"), expected, "{permission}");
        assert_eq!(build.findings.iter().any(|found| found.is_error()), expected == 403, "{permission}");
    }
}

#[test]
fn an_endpoint_under_the_mcp_path_is_warned_of() {
    for (ignore_case, key, is_warned_of) in [
        (false, "/mcp@post", true),
        (false, "/mcp/admin@get", true),
        (true, "/MCP/admin@get", true),
        (false, "/MCP/admin@get", false),
        (false, "/{any}/admin@get", false),
        (false, "/mcpx@get", false),
    ] {
        let policy = json!({"mcp": {"path": "/mcp"}, "paths": {"ignoreCase": ignore_case}});
        let build = build(&policy, &[json!({"endpoint": key})]);
        assert_eq!(found(&build, Kind::EndpointRule) == [(Advice, "spec.endpoint")], is_warned_of, "{key}");
    }
}

#[test]
fn a_test_that_no_gateway_could_repeat_is_tolerated() {
    for (request, expect, expected) in [
        (json!({"path": "/a"}), json!({"allowed": true}), None),
        (json!({"path": "/a"}), json!({"allowed": false}), Some((TestsFailed, "spec.tests[0]"))),
        (
            json!({"path": "/a", "claims": {}}),
            json!({"allowed": true}),
            Some((Tolerated, "spec.tests[0].request.claims")),
        ),
        (
            json!({"path": "/a", "method": "CONNECT"}),
            json!({"allowed": true}),
            Some((Tolerated, "spec.tests[0].request")),
        ),
    ] {
        let build = build(&json!({"tests": [{"name": "t", "request": request, "expect": expect}]}), &[json!({})]);
        assert_eq!(found(&build, Kind::AccessControlPolicy), Vec::from_iter(expected), "{request}");
        assert_eq!(build.failed_tests.len(), usize::from(matches!(expected, Some((TestsFailed, _)))), "{request}");
    }
}
