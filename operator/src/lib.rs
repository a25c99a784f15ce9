//! The Kubernetes operator of sluicegate: resources in, bundles and statuses out.
//!
//! ```text
//! watch ──▶ controller ──▶ one worker for each namespace:
//!                            store ──▶ compile ──▶ publish ──▶ ask the gateways ──▶ status
//! ```
//!
//! References never leave a namespace, so a worker owns all that it needs and shares no lock. It sees every edit in
//! order, and builds only the policies that an edit touches. All replicas watch and compile; the Lease's holder writes.
//! Whether a spec is valid, and what is served, is for the engine's `Compiler` alone to say.

mod admin;
mod api;
mod backoff;
mod controller;
mod gateways;
mod judge;
mod lease;
mod metrics;
mod namespace;
mod object;
mod server;
mod status;
mod watch;
mod webhook;

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use kube::Client;
use sluicegate_engine::Compiler;
use tokio::{net::TcpListener, task::JoinSet};

use self::{
    admin::Readiness,
    lease::{Elector, Leadership},
    metrics::Metrics,
};

/// The API server goes on calling a webhook until it sees the pod leave the Service.
const WEBHOOK_LINGER: Duration = Duration::from_secs(5);

/// How to run the operator.
#[derive(Clone, Debug)]
pub struct Config {
    /// The only namespace to serve. `None` is all of them.
    pub namespace: Option<String>,
    /// Where to serve `/healthz`, `/readyz` and `/metrics`.
    pub admin_listen: SocketAddr,
    /// This replica's name in the Lease and in Events. No two running replicas may share one. Default: a random one.
    pub identity: Option<String>,
    /// The Lease that replicas share. Without one, this process writes from the start.
    pub lease: Option<LeaseConfig>,
    /// The validating webhook, if it is on.
    pub webhook: Option<WebhookConfig>,
    /// What validates and compiles resources. It must know the same languages as the gateways' compiler.
    pub compiler: Compiler,
}

/// The Lease that replicas share.
#[derive(Clone, Debug)]
pub struct LeaseConfig {
    /// Its name.
    pub name: String,
    /// Its namespace. Default: the one that is served, else the client's own.
    pub namespace: Option<String>,
}

/// The validating webhook.
#[derive(Clone, Debug)]
pub struct WebhookConfig {
    /// Where to serve it.
    pub listen: SocketAddr,
    /// The ValidatingWebhookConfiguration whose `caBundle` gets this replica's certificate.
    pub configuration: String,
}

/// Why the operator stopped. An API server that is away is no such reason.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// There is no usable kubeconfig, and this is no pod.
    #[error("cannot find a Kubernetes cluster: set KUBECONFIG, or run in a pod")]
    Client(#[source] Box<kube::Error>),
    /// An address cannot be bound.
    #[error("cannot listen on {0}")]
    Listen(SocketAddr, #[source] io::Error),
    /// A part of the operator panicked. Going on without it would leave statuses that lie.
    #[error("a task of the operator failed")]
    Task(#[from] tokio::task::JoinError),
}

/// What every part of the operator shares.
struct Context {
    client: Client,
    compiler: Compiler,
    identity: String,
    leadership: Leadership,
    metrics: Metrics,
}

/// Runs the operator until `shutdown` completes. It needs tokio's multi-threaded runtime.
pub async fn run(config: Config, shutdown: impl Future<Output = ()>) -> Result<(), Error> {
    let client = Client::try_default().await.map_err(|error| Error::Client(Box::new(error)))?;
    let identity = config.identity.unwrap_or_else(|| format!("{}-{:016x}", api::MANAGER, fastrand::u64(..)));
    let mut elector = config.lease.map(|lease| {
        let namespace = lease.namespace.or(config.namespace.clone());
        let namespace = namespace.as_deref().unwrap_or(client.default_namespace());
        Elector::new(client.clone(), namespace, lease.name, identity.clone())
    });
    let leadership = elector.as_ref().map_or_else(Leadership::unopposed, Elector::leadership);
    let metrics = Metrics::new();
    let context = Arc::new(Context { client, compiler: config.compiler, identity, leadership, metrics });

    let (readiness, mut servers) = (Readiness::default(), JoinSet::new());
    let unlisted = readiness.block("the first list of resources");
    if let Some(WebhookConfig { listen, configuration }) = &config.webhook {
        let untrusted = readiness.block("the webhook's certificate in the caBundle");
        servers.spawn(webhook::serve(bind(*listen).await?, configuration.clone(), context.clone(), untrusted));
    }
    servers.spawn(admin::serve(bind(config.admin_listen).await?, readiness.clone(), context.clone()));
    tracing::info!(namespace = config.namespace, admin = %config.admin_listen, "the operator has started");

    let outcome = tokio::select! {
        () = shutdown => Ok(()),
        failure = controller::run(context, config.namespace.as_deref(), unlisted) => Err(failure.into()),
        Some(Err(failure)) = servers.join_next() => Err(failure.into()),
        Some(never) = futures::future::OptionFuture::from(elector.as_mut().map(Elector::run)) => match never {},
    };

    tracing::info!("the operator is stopping");
    let _stopping = readiness.block("nothing: the operator is stopping");
    if let Some(elector) = elector {
        elector.resign().await;
    }
    if config.webhook.is_some() && outcome.is_ok() {
        tokio::time::sleep(WEBHOOK_LINGER).await;
    }
    outcome
}

async fn bind(address: SocketAddr) -> Result<TcpListener, Error> {
    TcpListener::bind(address).await.map_err(|error| Error::Listen(address, error))
}
