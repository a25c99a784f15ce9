//! Runs the `tests` of a policy.

use std::sync::Arc;

use serde_json::{Value, json};
use sluicegate_crds::{Kind, PolicyTest, TestExpectation};

use crate::{
    base::{
        failed_test::{Difference, FailedTest},
        finding::{Findings, Reason},
        json::is_same_text,
        refusal::{Code, Refusal},
    },
    offline::simulate::{Simulation, as_json},
    policy::{compile::Build, runtime::Runtime},
};

/// Adds what comes of each test to `build`.
pub(super) fn run(runtime: &Arc<Runtime>, tests: &[PolicyTest], build: &mut Build) {
    let mut findings = Findings::new(Kind::AccessControlPolicy, runtime.bundle.policy());
    for (index, test) in tests.iter().enumerate() {
        let (field, name) = (format!("spec.tests[{index}]"), &test.name);
        let simulation = runtime.simulate(test);
        let differences = simulation.differences(&test.expect);
        if differences.is_empty() {
            continue;
        }
        let summary = Vec::from_iter(differences.iter().map(Difference::summary)).join("; ");
        // Such a test must not stop a policy that is being served.
        if runtime.simulate_as_written(test).differences(&test.expect).is_empty() {
            let message = format!(
                "the test `{name}` passes only with headers that rules would never see: in a gateway, {summary}"
            );
            findings.report(Reason::Tolerated, format!("{field}.request"), message).help(
                "a gateway drops hop-by-hop headers, and sets `X-Forwarded-*` itself unless the caller is one of \
                 `trustedProxies`; a test's caller is 127.0.0.1",
            );
            continue;
        }
        let finding = findings.report(Reason::TestsFailed, field, format!("the test `{name}` fails: {summary}"));
        finding.help = simulation.refusal.as_ref().and_then(|refusal| refusal.cause.clone());
        let holds_back = !is_revoked(runtime, &simulation);
        build.failed_tests.push(FailedTest { name: name.clone(), finding: finding.clone(), differences, holds_back });
    }
    build.findings.extend(findings.into_vec());
}

/// Whether the request is refused because nothing allows it any more.
fn is_revoked(runtime: &Runtime, simulation: &Simulation) -> bool {
    // With the EndpointRule that let them in deleted, anonymous callers get 401 before `defaultDeny` is reached.
    let would_be_denied = simulation.endpoint.is_none() && runtime.settings.default_deny;
    let revokes =
        |refusal: &Refusal| refusal.is(Code::AccessDenied) || (would_be_denied && refusal.is(Code::Unauthenticated));
    simulation.refusal.as_ref().is_some_and(revokes)
}

impl Simulation {
    /// The keys of `expect` that this does not meet.
    pub fn differences(&self, expect: &TestExpectation) -> Vec<Difference> {
        let (expected, sent) = (expect.sent.clone().unwrap_or_default(), self.sent.as_ref());
        let compared = [
            ("allowed", json!(expect.allowed), json!(self.allowed)),
            ("status", json!(expect.status), json!(self.status)),
            ("code", json!(expect.code), json!(self.code())),
            ("endpoint", json!(expect.endpoint), json!(self.endpoint.as_ref().map(|endpoint| &endpoint.key))),
            ("body", json!(expect.body), json!(self.body_json())),
            ("sent.query", json!(expected.query), json!(sent.map(|sent| sent.uri().query().unwrap_or_default()))),
            ("sent.body", json!(expected.body), json!(sent.map(|sent| as_json(sent.body())))),
        ];
        let differing =
            compared.into_iter().filter(|(_, expected, actual)| !expected.is_null() && !same(expected, actual));
        differing.map(|(key, expected, actual)| Difference { key, expected, actual }).collect()
    }
}

/// The API server stores `1.0` as `1`, so the spelling of a number must not matter.
fn same(left: &Value, right: &Value) -> bool {
    left == right || is_same_text(&left.to_string(), &right.to_string())
}
