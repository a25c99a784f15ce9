//! Diagnostics for programs.

use serde_json::{Value, json};
use sluicegate_engine::{Difference, Severity};
use sluicegate_manifest::Diagnostic;

use super::Summary;

pub(super) fn report(summary: &Summary, diagnostics: &[Diagnostic]) -> Value {
    json!({
        "ok": summary.ok,
        "errors": summary.errors,
        "warnings": summary.warnings,
        "resources": summary.resources,
        "tests": {"run": summary.tests_run, "failed": summary.tests_failed},
        "findings": findings(diagnostics),
    })
}

pub(crate) fn findings(diagnostics: &[Diagnostic]) -> Value {
    diagnostics.iter().map(finding).collect()
}

pub(crate) fn differences(differences: &[Difference]) -> Value {
    let entry = |found: &Difference| json!({"key": found.key, "expected": found.expected, "actual": found.actual});
    differences.iter().map(entry).collect()
}

fn finding(diagnostic: &Diagnostic) -> Value {
    let (start, end) = diagnostic.place().map(|place| (place.start(), place.end())).unzip();
    json!({
        "severity": match diagnostic.severity {
            Severity::Error => "error",
            Severity::Warning => "warning",
            Severity::Note => "note",
        },
        "reason": format!("{:?}", diagnostic.reason),
        "message": diagnostic.message,
        "help": diagnostic.help,
        "file": diagnostic.file(),
        "line": start.map(|start| start.line),
        "column": start.map(|start| start.column),
        "endLine": end.map(|end| end.line),
        "endColumn": end.map(|end| end.column),
        "kind": diagnostic.resource.as_ref().map(|resource| resource.kind),
        "name": diagnostic.resource.as_ref().map(|resource| &resource.name),
        "field": diagnostic.field,
        "differences": differences(&diagnostic.differences),
    })
}
