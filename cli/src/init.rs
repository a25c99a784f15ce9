//! `sluicegate init`: prints a first policy for an API.

use std::{path::PathBuf, process::ExitCode};

use clap::ValueHint;
use sluicegate_crds::{AccessControlPolicySpec, Authentication, JwtProvider, Upstream};
use sluicegate_engine::{Compiler, parse_url};
use sluicegate_manifest::{Diagnostic, Manifests, Source, foreign::Names};
use sluicegate_openapi::{Description, Drafted};

use crate::{
    check::{report_errors, require_inputs, usage_error},
    terminal, yaml,
};

/// Print a first policy for an API, from its OpenAPI description
///
/// The policy grants only to the role `admin`. What the description does not make clear stays closed, and a comment
/// names it.
#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("callers").required(true).args(["issuer", "anonymous"]))]
#[command(after_help = "Example:
  sluicegate init --openapi openapi.yaml --upstream http://staff:8000 \\
      --issuer https://login.example.com --audience staff > policy.yaml")]
pub(crate) struct Args {
    /// OpenAPI 3.0 or 3.1 in JSON or YAML, or - for standard input
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    openapi: PathBuf,
    /// Where the API is
    #[arg(long, value_name = "URL", value_parser = |text: &str| parse_url(text).map(|_| text.to_owned()))]
    upstream: String,
    /// The policy's name [default: from the description's title]
    #[arg(long, value_parser = name)]
    name: Option<String>,
    /// Accept this issuer's tokens
    #[arg(long, value_name = "URL")]
    issuer: Option<String>,
    /// An audience that a token must name
    #[arg(long = "audience", value_name = "NAME", conflicts_with = "anonymous")]
    audiences: Vec<String>,
    /// Authenticate nobody, until you add an issuer or API keys
    #[arg(long)]
    anonymous: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    if let Err(error) = require_inputs(&[], Some(&args.openapi)) {
        return Ok(usage_error(error));
    }
    let description = match Description::read(&args.openapi) {
        Ok(description) => description,
        Err(error) => {
            report_errors([*error]);
            return Ok(ExitCode::FAILURE);
        }
    };
    let provider = args.issuer.map(|issuer| JwtProvider { issuer, audiences: args.audiences, ..<_>::default() });
    let policy = AccessControlPolicySpec {
        upstreams: vec![Upstream { name: "api".into(), url: args.upstream, ..Upstream::default() }],
        authentication: provider.map(|provider| Authentication { jwt: vec![provider], ..<_>::default() }),
        ..AccessControlPolicySpec::default()
    };
    let drafted = sluicegate_openapi::draft(&description, args.name.as_deref(), policy);
    let text = drafted.iter().map(document).collect::<anyhow::Result<Vec<_>>>()?.join("---\n");
    // What is printed has passed `check`, so a bad issuer shows here.
    let checked = Manifests::from_sources(&[Source::new("<output>", &text)]).check(&Compiler::default());
    if checked.diagnostics.iter().any(Diagnostic::is_error) {
        report_errors(checked.diagnostics.into_iter().filter(Diagnostic::is_error).take(1));
        return Ok(ExitCode::FAILURE);
    }
    terminal::print(text.trim_end())?;
    Ok(ExitCode::SUCCESS)
}

/// The name becomes a label's value, and starts those of the other resources.
fn name(text: &str) -> Result<String, String> {
    let valid = Names::default().claim(text);
    if valid == text {
        Ok(valid)
    } else {
        Err(format!("a name is short, in lower case and with dashes, such as `{valid}`"))
    }
}

fn document(Drafted { name, spec, notes, next_grant }: &Drafted) -> anyhow::Result<String> {
    let mut text = String::from_iter(notes.iter().map(|note| yaml::comment(note))) + &yaml::manifest(name, spec)?;
    if !next_grant.is_empty() {
        text += "    # A grant that you might add next:\n";
        text.extend(next_grant.iter().map(|line| format!("    # {line}\n")));
    }
    Ok(text)
}
