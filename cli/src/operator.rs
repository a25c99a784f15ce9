//! `sluicegate operator`.

use std::{net::SocketAddr, process::ExitCode};

use sluicegate_engine::Compiler;
use sluicegate_operator::{Config, LeaseConfig, WebhookConfig};
use tokio::signal::unix::{SignalKind, signal};

/// The workers compile on threads of their own, so these only move bytes.
const RUNTIME_THREADS: usize = 2;

/// Publish a bundle for each AccessControlPolicy in the cluster, and keep every resource's status
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  sluicegate operator --namespace offers")]
pub(crate) struct Args {
    /// Serve only this namespace [default: all of them]
    #[arg(long, short, env = "SLUICEGATE_NAMESPACE")]
    namespace: Option<String>,
    /// Where to serve /healthz, /readyz and /metrics
    #[arg(long, env = "SLUICEGATE_ADMIN_LISTEN", value_name = "ADDRESS", default_value = "127.0.0.1:9090")]
    admin_listen: SocketAddr,
    /// Write only while holding this Lease, so that several replicas can run
    #[arg(long, env = "SLUICEGATE_LEASE_NAME", value_name = "NAME")]
    lease_name: Option<String>,
    /// The namespace of the Lease [default: --namespace, else the pod's own]
    #[arg(long, env = "SLUICEGATE_LEASE_NAMESPACE", value_name = "NAMESPACE", requires = "lease_name")]
    lease_namespace: Option<String>,
    /// Serve the validating webhook here, at /validate
    #[arg(long, env = "SLUICEGATE_WEBHOOK_LISTEN", value_name = "ADDRESS", requires = "webhook_config")]
    webhook_listen: Option<SocketAddr>,
    /// The ValidatingWebhookConfiguration whose caBundle gets this replica's certificate
    #[arg(long, env = "SLUICEGATE_WEBHOOK_CONFIG", value_name = "NAME", requires = "webhook_listen")]
    webhook_config: Option<String>,
    /// This replica's name in the Lease and in Events [default: a random one]
    #[arg(long, env = "POD_NAME", value_name = "NAME")]
    identity: Option<String>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    crate::logging::init("info,kube_client=off,kube_runtime=off");
    let webhook = args.webhook_listen.zip(args.webhook_config);
    let config = Config {
        namespace: args.namespace.filter(|namespace| !namespace.is_empty()),
        admin_listen: args.admin_listen,
        identity: args.identity.filter(|identity| !identity.is_empty()),
        lease: args.lease_name.map(|name| LeaseConfig { name, namespace: args.lease_namespace }),
        webhook: webhook.map(|(listen, configuration)| WebhookConfig { listen, configuration }),
        compiler: Compiler::default(),
    };
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(RUNTIME_THREADS).enable_all().build()?;
    let outcome = runtime.block_on(async {
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let shutdown = async {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
        };
        sluicegate_operator::run(config, shutdown).await?;
        Ok(ExitCode::SUCCESS)
    });
    // Do not wait for a build that is under way. Nobody would publish it.
    runtime.shutdown_background();
    outcome
}
