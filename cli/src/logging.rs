//! Diagnostics of the long-running commands. They go to stderr, apart from the decision log on stdout.

use std::io::{self, IsTerminal};

use tracing_subscriber::EnvFilter;

/// Starts logging as `SLUICEGATE_LOG` says, else at `default`.
pub(crate) fn init(default: &str) {
    let filter = EnvFilter::try_from_env("SLUICEGATE_LOG").unwrap_or_else(|_| EnvFilter::new(default));
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_ansi(io::stderr().is_terminal())
        .with_writer(io::stderr)
        .init();
}
