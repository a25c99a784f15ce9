//! `sluicegate check`.

pub(crate) mod diff;
pub(crate) mod json;
pub(crate) mod render;

use std::{fmt::Display, io, path::PathBuf, process::ExitCode};

use clap::ValueHint;
use sluicegate_crds::Kind;
use sluicegate_engine::{Compiler, Reason};
use sluicegate_manifest::{Checked, Diagnostic, Manifests};

use crate::terminal::{self, BAD, GOOD, Palette, count};

/// Validate manifests and run their policy tests, with no cluster
///
/// Does all that the operator would. Exits with 0 if there are at most warnings, 1 if there are errors, and 2 if the
/// command line is wrong.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  sluicegate check -f policies/
  kubectl get sluicegate -o yaml | sluicegate check -f - -o json")]
pub(crate) struct Args {
    #[command(flatten)]
    input: Input,
    /// Exit with 1 for warnings too
    #[arg(long)]
    deny_warnings: bool,
}

/// The flags that `check` and `explain` share.
#[derive(Debug, clap::Args)]
pub(crate) struct Input {
    /// Manifests: YAML or JSON files, folders of them, or - for standard input
    #[arg(short, long = "file", alias = "filename", value_name = "PATH", required = true, num_args = 1..)]
    #[arg(value_hint = ValueHint::AnyPath)]
    pub(crate) files: Vec<PathBuf>,
    /// The policy meant, where the files hold several
    #[arg(long, value_name = "[NAMESPACE/]NAME")]
    pub(crate) policy: Option<String>,
    /// The format of the output
    #[arg(short, long, value_enum, value_name = "FORMAT", default_value_t = Format::Text)]
    pub(crate) output: Format,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(crate) enum Format {
    Text,
    Json,
}

pub(crate) fn run(Args { input, deny_warnings }: Args) -> anyhow::Result<ExitCode> {
    if let Err(error) = sluicegate_manifest::list_files(&input.files) {
        return Ok(usage_error(error));
    }
    let manifests = Manifests::read(&input.files);
    let mut checked = manifests.check(&Compiler::default());
    checked.diagnostics.iter_mut().for_each(Diagnostic::refuse_if_tolerated);
    if input.policy.is_some() && !checked.diagnostics.iter().any(Diagnostic::is_error) {
        checked.diagnostics.extend(checked.runtime(input.policy.as_deref()).err().map(|error| *error));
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

/// Reports what is wrong with the command line, with the exit status that clap uses for that.
pub(crate) fn usage_error(error: impl Display) -> ExitCode {
    eprintln!("{}: {}", Palette::of(&io::stderr()).paint(BAD, "error"), terminal::printable(error));
    ExitCode::from(2)
}

#[derive(Debug)]
struct Summary {
    ok: bool,
    errors: usize,
    warnings: usize,
    resources: usize,
    tests_run: usize,
    tests_failed: usize,
}

impl Summary {
    fn new(manifests: &Manifests, checked: &Checked, deny_warnings: bool) -> Self {
        let errors = checked.diagnostics.iter().filter(|diagnostic| diagnostic.is_error()).count();
        let warnings = checked.diagnostics.len() - errors;
        Self {
            ok: errors == 0 && !(deny_warnings && warnings > 0),
            errors,
            warnings,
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
        let found = [(self.errors, "error"), (self.warnings, "warning")];
        parts.extend(found.into_iter().filter(|(number, _)| *number > 0).map(|(number, noun)| count(number, noun)));
        let verdict = if self.ok { palette.paint(GOOD, "ok") } else { palette.paint(BAD, "failed") };
        format!("{verdict}: {}", parts.join(", "))
    }
}
