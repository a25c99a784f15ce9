//! `sluicegate check`.

pub(crate) mod diff;
mod input;
pub(crate) mod json;
pub(crate) mod render;

use std::{io, path::PathBuf, process::ExitCode};

use clap::ValueHint;
use sluicegate_crds::Kind;
use sluicegate_engine::{Compiler, Reason, Severity};
use sluicegate_manifest::{Checked, Diagnostic, Manifests};
use sluicegate_openapi::Description;

pub(crate) use self::{
    input::{Format, Input, require_inputs, usage_error},
    render::report_errors,
};
use crate::terminal::{self, BAD, GOOD, Palette, count};

/// Validate manifests and run their policy tests, with no cluster
///
/// Does all that the operator would. Exits with 0 if there are at most warnings, 1 if there are errors, and 2 if the
/// command line is wrong.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  sluicegate check -f policies/
  sluicegate check -f policies/ --openapi openapi.yaml
  kubectl get sluicegate -o yaml | sluicegate check -f - -o json")]
pub(crate) struct Args {
    #[command(flatten)]
    input: Input,
    /// Also hold the policy against the API's OpenAPI description
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    openapi: Option<PathBuf>,
    /// Exit with 1 for warnings too
    #[arg(long)]
    deny_warnings: bool,
}

pub(crate) fn run(Args { input, openapi, deny_warnings }: Args) -> anyhow::Result<ExitCode> {
    if let Err(error) = require_inputs(&input.files, openapi.as_ref()) {
        return Ok(usage_error(error));
    }
    let manifests = Manifests::read(&input.files);
    let mut checked = manifests.check(&Compiler::default());
    checked.diagnostics.iter_mut().for_each(Diagnostic::refuse_if_tolerated);
    if (input.policy.is_some() || openapi.is_some()) && !checked.diagnostics.iter().any(Diagnostic::is_error) {
        checked.diagnostics.extend(checked.runtime(input.policy.as_deref()).err().map(|error| *error));
    }
    match (openapi.as_deref().map(Description::read), checked.runtime(input.policy.as_deref())) {
        (Some(Err(error)), _) => checked.diagnostics.push(*error),
        (Some(Ok(description)), Ok(runtime)) => {
            let namespace = checked.namespace_of(&runtime);
            let misfits = description.mismatches(&runtime, &|finding| manifests.locate(namespace, finding));
            checked.diagnostics.extend(misfits);
            checked.sort();
        }
        _ => {}
    }
    let summary = Summary::new(&manifests, &checked, deny_warnings);
    match input.output {
        Format::Json => terminal::print(format_args!("{:#}", json::report(&summary, &checked.diagnostics)))?,
        Format::Text => {
            let palette = Palette::of(&io::stdout());
            terminal::print(render::diagnostics(&checked.diagnostics, palette) + &summary.line(palette))?;
        }
    }
    Ok(if summary.ok { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

#[derive(Debug)]
struct Summary {
    ok: bool,
    errors: usize,
    warnings: usize,
    notes: usize,
    resources: usize,
    tests_run: usize,
    tests_failed: usize,
}

impl Summary {
    fn new(manifests: &Manifests, checked: &Checked, deny_warnings: bool) -> Self {
        let count = |severity| checked.diagnostics.iter().filter(|diagnostic| diagnostic.severity == severity).count();
        let (errors, warnings) = (count(Severity::Error), count(Severity::Warning));
        Self {
            ok: errors == 0 && !(deny_warnings && warnings > 0),
            errors,
            warnings,
            notes: count(Severity::Note),
            resources: Kind::ALL.into_iter().map(|kind| manifests.count(kind)).sum(),
            tests_run: checked.tests_run,
            tests_failed: checked.diagnostics.iter().filter(|found| found.reason == Reason::TestsFailed).count(),
        }
    }

    fn line(&self, palette: Palette) -> String {
        let mut parts = vec![count(self.resources, "resource")];
        match (self.tests_run, self.tests_failed) {
            (0, _) => {}
            (run, 0) => parts.push(format!("{} passed", count(run, "test"))),
            (run, failed) => parts.push(format!("{failed} of {} failed", count(run, "test"))),
        }
        let found = [(self.errors, "error"), (self.warnings, "warning"), (self.notes, "note")];
        parts.extend(found.into_iter().filter(|(number, _)| *number > 0).map(|(number, noun)| count(number, noun)));
        let verdict = if self.ok { palette.paint(GOOD, "ok") } else { palette.paint(BAD, "failed") };
        format!("{verdict}: {}", parts.join(", "))
    }
}
