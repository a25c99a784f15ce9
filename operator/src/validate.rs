//! Validates one spec on its own, for the store and the webhook alike.

use std::{
    collections::BTreeMap,
    panic::{self, AssertUnwindSafe},
};

use serde_json::Value;
use sluicegate_crds::Spec;
use sluicegate_engine::{Compiler, Finding, Reason, ResourceId, Severity, parse_spec};

/// What the compiler says of a spec on its own.
pub(crate) struct Validation {
    /// `None` if any finding is an error.
    pub(crate) spec: Option<Spec>,
    pub(crate) findings: Vec<Finding>,
}

/// Reads and validates the JSON of a spec.
pub(crate) fn validate(compiler: &Compiler, id: &ResourceId, json: &str) -> Validation {
    // A bundle nests the spec two levels deep, so parse it at that depth. Otherwise a spec just within the parser's
    // depth limit would make the bundle unreadable.
    let parsed = serde_json::from_str::<[[Value; 1]; 1]>(&format!("[[{json}]]"))
        .map_err(|error| Box::new(error_finding(id, Reason::Invalid, "spec", format!("it cannot be read: {error}"))))
        .and_then(|[[value]]| parse_spec(id.kind, &id.name, &value));
    match parsed {
        Ok(spec) => {
            let findings = unless_it_panics(|| compiler.validate(&id.name, &spec));
            let findings = findings.unwrap_or_else(|| vec![compiler_failure(id)]);
            Validation { spec: (!findings.iter().any(Finding::is_error)).then_some(spec), findings }
        }
        Err(finding) => Validation { spec: None, findings: vec![*finding] },
    }
}

/// Runs the compiler. A panic on one spec must not stop the operator for every namespace, again at each restart.
pub(crate) fn unless_it_panics<T>(compile: impl FnOnce() -> T) -> Option<T> {
    panic::catch_unwind(AssertUnwindSafe(compile)).ok()
}

pub(crate) fn compiler_failure(id: &ResourceId) -> Finding {
    error_finding(id, Reason::Invalid, "spec", "the compiler failed on it".into())
}

pub(crate) fn error_finding(id: &ResourceId, reason: Reason, field: &str, message: String) -> Finding {
    let (resource, field) = (id.clone(), field.into());
    Finding { severity: Severity::Error, reason, resource, field, message, span: None, help: None }
}

pub(crate) fn errors_by_resource(findings: Vec<Finding>) -> BTreeMap<ResourceId, Vec<Finding>> {
    let mut errors = BTreeMap::<_, Vec<_>>::new();
    for finding in findings.into_iter().filter(Finding::is_error) {
        errors.entry(finding.resource.clone()).or_default().push(finding);
    }
    errors
}

#[cfg(test)]
mod tests {
    use sluicegate_crds::Kind;

    use super::*;

    #[test]
    fn a_spec_on_which_the_compiler_panics_is_invalid() {
        let compiler = Compiler::default().with_language("fragile", |_| panic!("a bug"));
        let spec = r#"{"conditionLanguage": "fragile", "expression": "x"}"#;
        let validation = validate(&compiler, &ResourceId::new(Kind::RuleBody, "r"), spec);
        assert!(validation.spec.is_none() && validation.findings[0].is_error());
    }
}
