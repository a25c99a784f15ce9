//! What every part of the operator shares.

use kube::Client;
use sluicegate_engine::Compiler;
use tokio::sync::watch;

use crate::{lease::Leadership, metrics::Metrics, unreadable::Unreadable};

pub(crate) struct Context {
    pub(crate) client: Client,
    pub(crate) compiler: Compiler,
    pub(crate) identity: String,
    pub(crate) leadership: Leadership,
    pub(crate) metrics: Metrics,
    /// Why DataPolicies cannot be read, while that is so.
    pub(crate) unreadable: watch::Sender<Option<Unreadable>>,
}
