//! What the requests of a gateway share.

pub(crate) mod policy;

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use arc_swap::ArcSwapOption;
use parking_lot::Mutex;
use serde::Serialize;

use self::policy::Policy;
use crate::{
    base::{buffer::Budget, drain::Drain},
    config::Config,
    observe::{decision_log::DecisionLog, metrics::Metrics},
};

/// What every connection of a gateway shares.
pub(crate) struct Shared {
    /// Empty until the first policy is loaded.
    pub(crate) policy: ArcSwapOption<Policy>,
    pub(crate) source: Mutex<SourceStatus>,
    pub(crate) metrics: Metrics,
    pub(crate) decisions: DecisionLog,
    pub(crate) budget: Budget,
    pub(crate) mcp_ledger: Arc<sluicegate_engine::flow::mcp::Ledger>,
    pub(crate) drain: Drain,
    draining: AtomicBool,
}

/// How the policy's source is doing.
#[derive(Clone, Debug, Default)]
pub(crate) struct SourceStatus {
    /// The policy's name, where it is known before anything is loaded.
    pub(crate) policy: Option<String>,
    /// Whether the ConfigMap or the bundle's file is gone.
    pub(crate) is_missing: bool,
    pub(crate) last_reload: Option<Reload>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Reload {
    pub(crate) ok: bool,
    pub(crate) at: String,
    /// The revision of the bundle that was tried, if it could be read.
    pub(crate) revision: Option<String>,
    pub(crate) errors: Vec<String>,
}

impl Shared {
    pub(crate) fn new(config: &Config) -> io::Result<Self> {
        let metrics = Metrics::new();
        Ok(Self {
            policy: ArcSwapOption::empty(),
            source: Mutex::default(),
            decisions: DecisionLog::start(config.decision_log, metrics.decision_log_dropped.clone())?,
            metrics,
            budget: Budget::new(config.max_buffered_bytes),
            mcp_ledger: Arc::default(),
            drain: Drain::default(),
            draining: AtomicBool::new(false),
        })
    }

    pub(crate) fn start_draining(&self) {
        self.draining.store(true, Ordering::Relaxed);
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.draining.load(Ordering::Relaxed)
    }
}
