//! What every part of the operator shares.

use kube::Client;
use sluicegate_engine::Compiler;

use crate::{lease::Leadership, metrics::Metrics};

pub(crate) struct Context {
    pub(crate) client: Client,
    pub(crate) compiler: Compiler,
    pub(crate) identity: String,
    pub(crate) leadership: Leadership,
    pub(crate) metrics: Metrics,
}
