//! `sluicegate diff`.

mod output;

use std::{
    io,
    path::{Path, PathBuf},
    process::ExitCode,
    sync::Arc,
};

use clap::ValueHint;
use sluicegate_engine::{
    Compiler, Runtime,
    review::{self, Change},
};
use sluicegate_manifest::{Diagnostic, Manifests, Place};

use crate::{
    check::{report_errors, require_inputs, usage_error},
    terminal::{self, Palette},
};

const INVALID: u8 = 2;

/// Show who gains or loses access between two sets of manifests
///
/// Exits with 0 if nobody gains or may gain, 1 if somebody does, and 2 if either side is invalid.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  sluicegate diff main/policies/ policies/ -o markdown
  kubectl get sluicegate -o yaml | sluicegate diff - policies/")]
pub(crate) struct Args {
    /// The manifests as they are: a file, a folder, or - for standard input
    #[arg(value_hint = ValueHint::AnyPath)]
    old: PathBuf,
    /// The manifests as they would be
    #[arg(value_hint = ValueHint::AnyPath)]
    new: PathBuf,
    /// Compare only this policy, where the files hold several
    #[arg(long, value_name = "[NAMESPACE/]NAME")]
    policy: Option<String>,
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

/// The changes of one policy, each with the place of its cause.
struct Compared {
    policy: String,
    changes: Vec<(Change, Option<Place>)>,
}

#[derive(Clone)]
struct Policy {
    namespace: String,
    runtime: Arc<Runtime>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    if let Err(error) = require_inputs(std::slice::from_ref(&args.old), Some(&args.new)) {
        return Ok(usage_error(error));
    }
    // Before a first policy is applied, a cluster or a branch has none.
    let (old, new) = (read(&args.old, true), read(&args.new, false));
    let (Some((_, mut old)), Some((manifests, mut new))) = (old, new) else { return Ok(ExitCode::from(INVALID)) };
    if let Some(wanted) = &args.policy {
        let is_wanted = |it: &Policy| [it.name().into(), format!("{}/{}", it.namespace, it.name())].contains(wanted);
        old.retain(is_wanted);
        new.retain(is_wanted);
        if old.is_empty() && new.is_empty() {
            return Ok(usage_error(format_args!("neither side has an AccessControlPolicy `{wanted}`")));
        }
    }
    let compare = |(old, new): (Option<Policy>, Option<Policy>)| {
        let place = |change: &Change| {
            let (resource, field) = change.source.as_ref()?;
            manifests.place(&new.as_ref()?.namespace, resource, field)
        };
        let changes = review::diff(old.as_ref().map(|it| &*it.runtime), new.as_ref().map(|it| &*it.runtime));
        let policy = new.as_ref().or(old.as_ref()).map_or("", Policy::name).to_owned();
        Compared {
            policy,
            changes: changes.into_iter().map(|it| (place(&it), it)).map(|(place, it)| (it, place)).collect(),
        }
    };
    let compared: Vec<_> = pair(old, new).into_iter().map(compare).collect();
    let widens = compared.iter().flat_map(|it| &it.changes).any(|(change, _)| change.kind.widens());
    let text = match args.output {
        Format::Text => output::text(&compared, Palette::of(&io::stdout())),
        Format::Markdown => output::markdown(&compared, widens),
        Format::Json => output::json(&compared, widens),
    };
    terminal::print(text.trim_end())?;
    Ok(if widens { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

/// Gives `None` when it has reported errors.
fn read(path: &Path, may_be_empty: bool) -> Option<(Manifests, Vec<Policy>)> {
    let manifests = Manifests::read(&[path.to_owned()]);
    let checked = manifests.check(&Compiler::default());
    let policies =
        checked.policies().iter().cloned().map(|(namespace, runtime)| Policy { namespace, runtime }).collect();
    if checked.diagnostics.iter().any(Diagnostic::is_error) && !(may_be_empty && manifests.is_empty()) {
        report_errors(checked.diagnostics);
        usage_error(format_args!("`{}` is invalid, so nothing is compared", path.display()));
        return None;
    }
    Some((manifests, policies))
}

impl Policy {
    fn name(&self) -> &str {
        self.runtime.bundle().policy()
    }

    fn urls(&self) -> Vec<String> {
        self.runtime.settings().upstreams.iter().map(|upstream| upstream.url.to_string()).collect()
    }
}

/// Finds each new policy's predecessor: by name, else by its upstreams, else as the only one left on each side.
fn pair(mut old: Vec<Policy>, new: Vec<Policy>) -> Vec<(Option<Policy>, Option<Policy>)> {
    let mut pairs: Vec<_> = new.into_iter().map(|new| (None, new)).collect();
    let likenesses: [fn(&Policy, &Policy) -> bool; 3] = [
        |old, new| (&old.namespace, old.name()) == (&new.namespace, new.name()),
        |old, new| old.name() == new.name(),
        |old, new| old.urls() == new.urls(),
    ];
    for is_alike in likenesses {
        for (predecessor, new) in pairs.iter_mut().filter(|(predecessor, _)| predecessor.is_none()) {
            *predecessor = old.iter().position(|old| is_alike(old, new)).map(|index| old.remove(index));
        }
    }
    let mut unpaired: Vec<_> = pairs.iter_mut().filter(|(predecessor, _)| predecessor.is_none()).collect();
    if let ([(predecessor, _)], 1) = (&mut unpaired[..], old.len()) {
        *predecessor = old.pop();
    }
    let removed = old.into_iter().map(|old| (Some(old), None));
    pairs.into_iter().map(|(old, new)| (old, Some(new))).chain(removed).collect()
}
