//! What the commands that read manifests take on their command lines.

use std::{fmt::Display, io, path::PathBuf, process::ExitCode};

use clap::ValueHint;

use crate::terminal::{self, BAD, Palette};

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

/// Fails unless the manifests and the description exist, and at most one of them is standard input.
pub(crate) fn require_inputs(files: &[PathBuf], description: Option<&PathBuf>) -> anyhow::Result<()> {
    sluicegate_manifest::list_files(files)?;
    sluicegate_manifest::list_files(&Vec::from_iter(description.cloned()))?;
    let is_stdin = |path: &PathBuf| path.as_os_str() == "-";
    anyhow::ensure!(!(description.is_some_and(is_stdin) && files.iter().any(is_stdin)), "only one input can be `-`");
    Ok(())
}

/// Reports what is wrong with the command line, with the exit status that clap uses for that.
pub(crate) fn usage_error(error: impl Display) -> ExitCode {
    eprintln!("{}: {}", Palette::of(&io::stderr()).paint(BAD, "error"), terminal::printable(error));
    ExitCode::from(2)
}
