//! `sluicegate explain`.

mod json;
mod request;
mod text;

use std::{io, process::ExitCode};

use serde_json::json;
use sluicegate_crds::{PolicyTest, TestExpectation};
use sluicegate_engine::{Claims, Compiler, DataStep, Difference, Outcome, Reason, Runtime, Simulation, Step};
use sluicegate_manifest::{Diagnostic, Manifests};

use self::request::RequestArgs;
use crate::{
    check::{self, Format, Input, render, usage_error},
    terminal::{self, DOUBTFUL, Palette},
};

/// Show how one request would be decided, and what the caller would get
///
/// Runs the gateway's own evaluator, with no sockets. Exits with 0 whether the request is allowed or refused, 1 if
/// the manifests have errors or a case does not get what it expects, and 2 if the command line is wrong.
#[derive(Debug, clap::Args)]
#[command(
    override_usage = "sluicegate explain -f <PATH>... <METHOD> <PATH> [OPTIONS]
       sluicegate explain -f <PATH>... --case <FILE> [OPTIONS]",
    after_help = r#"Examples:
  sluicegate explain -f policies/ GET /offers --claims '{"sub": "ada", "role": "offer-viewer"}' --response offers.json
  sluicegate explain -f policies/ --case viewer.yaml -o json"#
)]
pub(crate) struct Args {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    request: RequestArgs,
}

/// A request, and all that came of it.
struct Explanation<'a> {
    runtime: &'a Runtime,
    test: &'a PolicyTest,
    simulation: Simulation,
    /// How the outcome differs from what the case expects, if it expects anything.
    differences: Option<Vec<Difference>>,
}

pub(crate) fn run(Args { mut input, mut request }: Args) -> anyhow::Result<ExitCode> {
    let claims = request.claims.take();
    let test = match request.into_test(&mut input.files) {
        Ok(test) => test,
        Err(request::RequestError::Usage(error)) => return Ok(usage_error(format_args!("{error:#}"))),
        Err(request::RequestError::Case(errors)) => return refuse(&errors, input.output),
    };
    if let Err(error) = sluicegate_manifest::list_files(&input.files) {
        return Ok(usage_error(error));
    }
    let manifests = Manifests::read(&input.files);
    let mut checked = manifests.check(&Compiler::default());
    // A failing test is what people come here to understand.
    checked.diagnostics.retain(|diagnostic| diagnostic.is_error() && diagnostic.reason != Reason::TestsFailed);
    if !checked.diagnostics.is_empty() {
        return refuse(&checked.diagnostics, input.output);
    }
    let runtime = match checked.runtime(input.policy.as_deref()) {
        Ok(runtime) => runtime,
        Err(error) => return refuse(&[*error], input.output),
    };
    let is_anonymous = runtime.settings().authentication.is_none() && !manifests.policy_is_implied();
    let mut claims = claims.or_else(|| test.request.claims.clone().map(Claims::from));
    if claims.take_if(|_| is_anonymous).is_some() {
        let warning = Palette::of(&io::stderr()).paint(DOUBTFUL, "warning");
        eprintln!("{warning}: the claims are ignored, as by a gateway: this policy has no `authentication`");
    }
    let simulation = runtime.simulate_as(claims, &test);
    let differences = (test.expect != TestExpectation::default()).then(|| simulation.differences(&test.expect));
    let explanation = Explanation { runtime: &runtime, test: &test, simulation, differences };
    terminal::print(match input.output {
        Format::Text => text::render(&explanation, Palette::of(&io::stdout())),
        Format::Json => json::render(&explanation)?,
    })?;
    let as_expected = explanation.differences.is_none_or(|differences| differences.is_empty());
    Ok(if as_expected { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn refuse(errors: &[Diagnostic], format: Format) -> anyhow::Result<ExitCode> {
    match format {
        Format::Text => eprintln!("{}", render::diagnostics(errors, Palette::of(&io::stderr())).trim_end()),
        Format::Json => terminal::print(format_args!("{:#}", json!({"findings": check::json::findings(errors)})))?,
    }
    Ok(ExitCode::FAILURE)
}

/// A step of the trace, in the words that both formats use.
struct Verdict<'a> {
    kind: &'static str,
    name: &'a str,
    outcome: &'static str,
    reason: Option<&'a str>,
}

impl<'a> From<&'a Step> for Verdict<'a> {
    fn from(step: &'a Step) -> Self {
        let (kind, name, outcome) = match step {
            Step::Acl { name, outcome } => ("acl", name, outcome),
            Step::Guard { name, outcome } => ("guard", name, outcome),
            Step::Rule { name, outcome } => ("rule", name, outcome),
            Step::Filter { name, outcome } => ("filter", name, outcome),
            Step::Data { kind, name, passed, detail } => {
                let (kind, unless_passed) = match kind {
                    DataStep::Grant => ("grant", "skipped"),
                    DataStep::Pin => ("pin", "skipped"),
                    DataStep::Lookup => ("lookup", "refused"),
                    DataStep::Change => ("change", "refused"),
                };
                return Self {
                    kind,
                    name,
                    outcome: if *passed { "passed" } else { unless_passed },
                    reason: Some(detail),
                };
            }
            Step::Default { situation, deny } => {
                let outcome = if *deny { "refused" } else { "passed" };
                return Self { kind: "policy", name: "defaultDeny", outcome, reason: Some(situation) };
            }
        };
        // A guard whose condition holds may well have denied, so it is not called "passed".
        let is_guard = matches!(step, Step::Guard { .. });
        let (outcome, reason) = match outcome {
            Outcome::Passed => (if is_guard { "matched" } else { "passed" }, None),
            Outcome::Refused(reason) => (if is_guard { "skipped" } else { "refused" }, Some(reason.as_str())),
            Outcome::Failed(cause) => ("failed", Some(cause.as_str())),
        };
        Self { kind, name, outcome, reason: reason.filter(|reason| !reason.is_empty()) }
    }
}
