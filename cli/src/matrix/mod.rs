//! `sluicegate matrix`.

mod json;
mod tables;

use std::{io, path::PathBuf, process::ExitCode};

use clap::ValueHint;
use sluicegate_engine::{Compiler, Reason, review::Matrix};
use sluicegate_manifest::{Diagnostic, Manifests};
use sluicegate_openapi::Description;

use crate::{
    check::{report_errors, require_inputs, usage_error},
    terminal::{self, Palette},
};

/// Show who can do what: each operation and each field against each role
///
/// `yes` and `no` are promises. What depends on more than the caller's roles is shown as `if` and its condition.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  sluicegate matrix -f policies/
  sluicegate matrix -f policies/ --role member --role hr --openapi openapi.yaml -o markdown")]
pub(crate) struct Args {
    /// Manifests: YAML or JSON files, folders of them, or - for standard input
    #[arg(short, long = "file", alias = "filename", value_name = "PATH", required = true, num_args = 1..)]
    #[arg(value_hint = ValueHint::AnyPath)]
    files: Vec<PathBuf>,
    /// The policy meant, where the files hold several
    #[arg(long, value_name = "[NAMESPACE/]NAME")]
    policy: Option<String>,
    /// Show only this role, or `anonymous`. It may be repeated
    #[arg(long = "role", value_name = "NAME")]
    roles: Vec<String>,
    /// Also show each operation and field of the API's OpenAPI description
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    openapi: Option<PathBuf>,
    /// The format of the output
    #[arg(short, long, value_enum, value_name = "FORMAT", default_value_t = Format::Text)]
    output: Format,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Format {
    Text,
    Markdown,
    Json,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    if let Err(error) = require_inputs(&args.files, args.openapi.as_ref()) {
        return Ok(usage_error(error));
    }
    match render(&args) {
        Ok(text) => terminal::print(text.trim_end())?,
        Err(errors) => {
            report_errors(errors);
            return Ok(ExitCode::FAILURE);
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn render(args: &Args) -> Result<String, Vec<Diagnostic>> {
    let manifests = Manifests::read(&args.files);
    let checked = manifests.check(&Compiler::default());
    // The matrix may be just what shows why a test fails.
    if checked.diagnostics.iter().any(|found| found.is_error() && found.reason != Reason::TestsFailed) {
        return Err(checked.diagnostics);
    }
    let runtime = checked.runtime(args.policy.as_deref()).map_err(|error| vec![*error])?;
    let description = args.openapi.as_deref().map(Description::read).transpose().map_err(|error| vec![*error])?;
    let described = description.map(|description| description.operations_behind(&runtime)).unwrap_or_default();
    let matrix = Matrix::new(&runtime, &args.roles, &described);
    let has_no_roles = runtime.settings().authentication.is_none() && !manifests.policy_is_implied();
    let note = has_no_roles.then_some("The policy has no `authentication`, so every caller is anonymous.");
    Ok(match args.output {
        Format::Text => tables::text(&matrix, Palette::of(&io::stdout())) + note.unwrap_or_default(),
        Format::Markdown => tables::markdown(&matrix) + note.unwrap_or_default(),
        Format::Json => json::report(runtime.bundle().policy(), &matrix),
    })
}
