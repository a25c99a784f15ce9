//! Starts the operator's parts, and stops them.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use futures::future::OptionFuture;
use kube::Client;
use tokio::{net::TcpListener, sync::watch, task::JoinSet};

use crate::{
    admin,
    config::{Config, WebhookConfig},
    context::Context,
    controller,
    lease::{Elector, Leadership},
    manager,
    metrics::Metrics,
    readiness::Readiness,
    webhook,
};

/// The API server goes on calling a webhook until it sees the pod leave the Service.
const WEBHOOK_LINGER: Duration = Duration::from_secs(5);

/// Why the operator stopped. An unreachable API server does not stop it.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// There is no usable kubeconfig, and the process does not run in a pod.
    #[error("cannot find a Kubernetes cluster: set KUBECONFIG, or run in a pod")]
    Client(#[source] Box<kube::Error>),
    /// An address cannot be bound.
    #[error("cannot listen on {0}")]
    Listen(SocketAddr, #[source] io::Error),
    /// A part of the operator panicked. Going on without it would leave statuses that lie.
    #[error("a task of the operator failed")]
    Task(#[from] tokio::task::JoinError),
}

/// Runs the operator until `shutdown` completes. It needs tokio's multi-threaded runtime.
pub async fn run(config: Config, shutdown: impl Future<Output = ()>) -> Result<(), Error> {
    let client = Client::try_default().await.map_err(|error| Error::Client(Box::new(error)))?;
    let identity = config.identity.unwrap_or_else(|| format!("{}-{:016x}", manager::NAME, fastrand::u64(..)));
    let mut elector = config.lease.map(|lease| {
        let namespace = lease.namespace.or(config.namespace.clone());
        let namespace = namespace.as_deref().unwrap_or(client.default_namespace());
        Elector::new(client.clone(), namespace, lease.name, identity.clone())
    });
    let leadership = elector.as_ref().map_or_else(Leadership::unopposed, Elector::leadership);
    let metrics = Metrics::new();
    let context = Arc::new(Context {
        client,
        compiler: config.compiler,
        identity,
        leadership,
        metrics,
        unreadable: watch::Sender::new(None),
    });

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
        Some(never) = OptionFuture::from(elector.as_mut().map(|it| it.run(&readiness))) => match never {},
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
