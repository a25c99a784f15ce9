//! Starting and stopping a gateway.

use std::{fmt, io, net::SocketAddr, sync::Arc, thread, time::Duration};

use crate::{
    base::{error::StartError, mount::Mount, threads::EventLoop, watch::FileWatcher},
    config::Config,
    front::{connection::Role, listener::Listener, tls},
    services::GatewayServices,
    source::Loader,
    state::Shared,
    upstream::Fetcher,
};

/// After the 5 s of grace that come first, this still fits the 30 s that Kubernetes gives a pod by default.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(25);

/// A running gateway. Dropping it cuts every connection, where [`drain`](Self::drain) lets requests finish.
pub struct Gateway {
    address: SocketAddr,
    admin_address: SocketAddr,
    shared: Arc<Shared>,
    background: EventLoop,
    _workers: Vec<EventLoop>,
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
        let tls = config
            .tls
            .clone()
            .map(|files| tls::acceptor(files, &watcher))
            .transpose()
            .map_err(|error| StartError::Tls(error.to_string()))?;
        let shared = Arc::new(Shared::new(&config).map_err(StartError::Thread)?);
        let services = GatewayServices {
            mount: Mount { directory: config.mount_dir, watcher },
            fetcher: Fetcher::new(workers.len(), background.handle().clone()),
            background: background.handle().clone(),
            workers: workers.len(),
            documents: Arc::default(),
        };
        let compiler = config.compiler.with_host(Arc::new(services.clone()));
        Loader { shared: Arc::downgrade(&shared), compiler, services }.follow(config.source)?;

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
        self.shared.start_draining();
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
