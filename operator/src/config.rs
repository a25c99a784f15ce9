//! What the operator can be told.

use std::net::SocketAddr;

use sluicegate_engine::Compiler;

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
