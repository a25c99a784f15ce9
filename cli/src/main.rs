//! The `sluicegate` binary. Each command has a module with its `Args` and its `run`.

mod check;
mod completions;
mod crds;
mod demo;
mod diff;
mod explain;
mod gateway;
mod import;
mod init;
mod logging;
mod markdown;
mod matrix;
mod operator;
mod schema;
mod terminal;
mod yaml;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Decides who may call an API, and which rows and fields each caller may read and write
#[derive(Debug, Parser)]
#[command(name = "sluicegate", version, after_help = "Example:\n  sluicegate demo")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    Demo(demo::Args),
    Gateway(gateway::Args),
    Operator(operator::Args),
    Init(init::Args),
    Check(check::Args),
    Explain(explain::Args),
    Matrix(matrix::Args),
    Diff(diff::Args),
    Import(import::Args),
    Crds(crds::Args),
    Schema(schema::Args),
    Completions(completions::Args),
}

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Demo(args) => demo::run(args),
        Command::Gateway(args) => gateway::run(args),
        Command::Operator(args) => operator::run(args),
        Command::Init(args) => init::run(args),
        Command::Check(args) => check::run(args),
        Command::Explain(args) => explain::run(args),
        Command::Matrix(args) => matrix::run(args),
        Command::Diff(args) => diff::run(args),
        Command::Import(args) => import::run(args),
        Command::Crds(args) => crds::run(args),
        Command::Schema(args) => schema::run(args),
        Command::Completions(args) => completions::run(args, Cli::command()),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
