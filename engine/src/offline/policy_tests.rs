//! Runs the `tests` of a policy.

use std::sync::Arc;

use serde_json::{Value, json};
use sluicegate_crds::{Kind, PolicyTest, TestExpectation};

use crate::{
    base::{
        failed_test::{Difference, FailedTest},
        finding::{Findings, Reason},
        refusal::Code,
    },
    offline::simulate::Simulation,
    policy::runtime::Runtime,
};

pub(crate) fn run(runtime: &Arc<Runtime>, tests: &[PolicyTest]) -> Vec<FailedTest> {
    let failure = |(index, test): (usize, &PolicyTest)| {
        let simulation = runtime.simulate(test);
        let differences = simulation.differences(&test.expect);
        if differences.is_empty() {
            return None;
        }
        let summary: Vec<_> = differences.iter().map(Difference::summary).collect();
        let message = format!("the test `{}` fails: {}", test.name, summary.join("; "));
        let mut findings = Findings::new(Kind::AccessControlPolicy, runtime.bundle.policy());
        let finding = findings.report(Reason::TestsFailed, format!("spec.tests[{index}]"), message);
        finding.help = simulation.refusal.as_ref().and_then(|refusal| refusal.cause.clone());
        // With the EndpointRule that let them in deleted, anonymous callers get 401 before `defaultDeny` is reached.
        let would_be_denied = simulation.endpoint.is_none() && runtime.settings.default_deny;
        let revoked = simulation
            .refusal
            .is_some_and(|it| it.is(Code::AccessDenied) || (would_be_denied && it.is(Code::Unauthenticated)));
        Some(FailedTest { name: test.name.clone(), finding: finding.clone(), differences, holds_back: !revoked })
    };
    tests.iter().enumerate().filter_map(failure).collect()
}

impl Simulation {
    /// The keys of `expect` that this does not meet.
    pub fn differences(&self, expect: &TestExpectation) -> Vec<Difference> {
        let compared = [
            ("allowed", json!(expect.allowed), json!(self.allowed)),
            ("status", json!(expect.status), json!(self.status)),
            ("code", json!(expect.code), json!(self.code())),
            ("endpoint", json!(expect.endpoint), json!(self.endpoint.as_ref().map(|endpoint| &endpoint.key))),
            ("body", json!(expect.body), json!(self.body_json())),
        ];
        let differing =
            compared.into_iter().filter(|(_, expected, actual)| !expected.is_null() && !same(expected, actual));
        differing.map(|(key, expected, actual)| Difference { key, expected, actual }).collect()
    }
}

/// Equality under which `1.0` is `1`, since the API server stores the one as the other.
fn same(left: &Value, right: &Value) -> bool {
    match (left, right) {
        (Value::Number(left), Value::Number(right)) if left.is_f64() || right.is_f64() => {
            left.as_f64() == right.as_f64()
        }
        (Value::Array(left), Value::Array(right)) => {
            left.len() == right.len() && left.iter().zip(right).all(|(left, right)| same(left, right))
        }
        (Value::Object(left), Value::Object(right)) => {
            left.len() == right.len()
                && left.iter().all(|(key, left)| right.get(key).is_some_and(|right| same(left, right)))
        }
        _ => left == right,
    }
}
