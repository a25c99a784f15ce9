//! `sluicegate crds`.

use std::process::ExitCode;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<ExitCode> {
    crate::logging::init("info");
    anyhow::bail!("this command is not built yet")
}
