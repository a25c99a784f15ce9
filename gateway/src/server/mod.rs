//! Starting and stopping a gateway.

pub(crate) mod connection;
mod drain;
mod head_timer;
mod listener;
mod socket;
pub(crate) mod threads;
pub(crate) mod tls;

use std::{
    fmt, io,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::Duration,
};

use arc_swap::ArcSwapOption;
use parking_lot::Mutex;

use self::{connection::Role, drain::Drain, listener::Listener, threads::EventLoop};
use crate::{
    Config,
    buffer::Budget,
    host::Surroundings,
    observe::{admin::SourceStatus, decision_log::DecisionLog, metrics::Metrics},
    policy::Policy,
    source::Loader,
    upstream::Fetcher,
    watch::{FileWatcher, Mount},
};

/// With the 5 s before it, this fits the 30 s that Kubernetes gives a pod by default.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(25);

/// A running gateway. Dropping it cuts every connection, where [`drain`](Self::drain) lets requests finish.
pub struct Gateway {
    address: SocketAddr,
    admin_address: SocketAddr,
    shared: Arc<Shared>,
    background: EventLoop,
    _workers: Vec<EventLoop>,
}

/// What every connection of a gateway shares.
pub(crate) struct Shared {
    /// Empty until the first policy is loaded.
    pub(crate) policy: ArcSwapOption<Policy>,
    pub(crate) source: Mutex<SourceStatus>,
    pub(crate) metrics: Metrics,
    pub(crate) decisions: DecisionLog,
    pub(crate) budget: Budget,
    pub(crate) mcp_ledger: Arc<sluicegate_engine::mcp::Ledger>,
    pub(crate) drain: Drain,
    draining: AtomicBool,
}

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
    /// There is no kubeconfig, and this is no pod.
    #[error("cannot find a Kubernetes API server: {0}")]
    Cluster(String),
    /// The system refused a thread or an event loop.
    #[error("cannot start a thread: {0}")]
    Thread(io::Error),
}

impl Gateway {
    /// Loads the policy and starts serving, on threads of its own. Call it outside any async runtime.
    pub fn start(config: Config) -> Result<Self, StartError> {
        let background = EventLoop::start(0).map_err(StartError::Thread)?;
        let workers = (1..=config.workers.get())
            .map(EventLoop::start)
            .collect::<io::Result<Vec<_>>>()
            .map_err(StartError::Thread)?;
        let watcher = FileWatcher::start().map_err(StartError::Thread)?;
        let tls =
            config.tls.clone().map(|files| tls::acceptor(files, &watcher)).transpose().map_err(StartError::Tls)?;
        let shared = Arc::new(Shared::new(&config).map_err(StartError::Thread)?);
        let surroundings = Surroundings {
            mount: Mount { directory: config.mount_dir, watcher },
            fetcher: Fetcher::new(workers.len(), background.handle().clone()),
            background: background.handle().clone(),
            workers: workers.len(),
            documents: Arc::default(),
        };
        let compiler = config.compiler.with_host(Arc::new(surroundings.clone()));
        Loader { shared: Arc::downgrade(&shared), compiler, surroundings }.follow(config.source)?;

        let listen = |address, role, tls, loops: &[EventLoop]| {
            let loops = loops.iter().map(|event_loop| event_loop.handle().clone()).collect();
            let listener = Listener { shared: shared.clone(), role, tls, loops };
            listener.start(address, background.handle()).map_err(|error| StartError::Listen(address, error))
        };
        let address = listen(config.listen, Role::Proxy, tls, &workers)?;
        let authz_role = Role::Authz { forwarded: config.authz_forwarded };
        let authz = config.authz_listen.map(|address| listen(address, authz_role, None, &workers)).transpose()?;
        // Last, so that nothing reports ready before callers can connect.
        let admin_address = listen(config.admin_listen, Role::Admin, None, std::slice::from_ref(&background))?;
        tracing::info!(%address, admin = %admin_address, authz = authz.map(tracing::field::display), workers = workers.len(), "listening");
        Ok(Self { address, admin_address, shared, background, _workers: workers })
    }

    /// Where callers connect.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Where the admin endpoints are.
    pub fn admin_address(&self) -> SocketAddr {
        self.admin_address
    }

    /// Fails readiness, goes on accepting for `grace`, and then waits up to 25 s for requests to finish.
    pub fn drain(self, grace: Duration) {
        self.shared.draining.store(true, Ordering::Relaxed);
        thread::sleep(grace);
        let drained = async { tokio::time::timeout(DRAIN_TIMEOUT, self.shared.drain.finish()).await };
        if self.background.handle().block_on(drained).is_err() {
            tracing::warn!("some connections were still open after {DRAIN_TIMEOUT:?}, and are cut");
        }
        self.shared.decisions.flush();
    }
}

impl fmt::Debug for Gateway {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gateway").field("address", &self.address).finish_non_exhaustive()
    }
}

impl Shared {
    fn new(config: &Config) -> io::Result<Self> {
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

    pub(crate) fn is_draining(&self) -> bool {
        self.draining.load(Ordering::Relaxed)
    }
}
