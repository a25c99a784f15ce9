//! Errors that every layer passes on.

use std::{io, net::SocketAddr};

/// Why a gateway did not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The manifests or the bundle are invalid.
    #[error("the policy is invalid:\n  {}", .0.join("\n  "))]
    Invalid(Vec<String>),
    /// An address is taken, or not ours.
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    /// The certificate or its key cannot be used.
    #[error("cannot serve TLS: {0}")]
    Tls(String),
    /// There is no kubeconfig, and the process does not run in a pod.
    #[error("cannot find a Kubernetes API server: {0}")]
    Cluster(String),
    /// The system refused a thread or an event loop.
    #[error("cannot start a thread: {0}")]
    Thread(io::Error),
}

pub(crate) use sluicegate_engine::BoxError;

/// An error's message with those of its causes. hyper and kube keep the useful part in the last one.
pub(crate) fn with_causes(error: &(dyn std::error::Error + 'static)) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()).map(ToString::to_string) {
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}
