//! Accepts connections, and hands them to the event loops in turn.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use socket2::{SockRef, TcpKeepalive};
use tokio::{
    net::{TcpListener, TcpSocket},
    runtime::Handle,
};
use tokio_rustls::TlsAcceptor;

use super::connection::{Connection, Role};
use crate::state::Shared;

const BACKLOG: u32 = 4096;
/// With no file descriptors left, `accept` would fail in a tight loop. This pause gives connections time to close.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(50);
/// A caller who has vanished, or takes no more bytes, may hold a connection and a buffered response for this long.
const DEAD_PEER_TIMEOUT: Duration = Duration::from_secs(60);

pub(crate) struct Listener {
    pub(crate) shared: Arc<Shared>,
    pub(crate) role: Role,
    pub(crate) tls: Option<TlsAcceptor>,
    pub(crate) loops: Vec<Handle>,
}

impl Listener {
    /// Binds `address`, accepts on `acceptor`'s loop, and returns the address that it got.
    pub(crate) fn start(self, address: SocketAddr, acceptor: &Handle) -> io::Result<SocketAddr> {
        let _context = acceptor.enter();
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        // Accepted sockets inherit these.
        socket.set_nodelay(true)?;
        SockRef::from(&socket).set_tcp_keepalive(&TcpKeepalive::new().with_time(DEAD_PEER_TIMEOUT))?;
        #[cfg(target_os = "linux")]
        SockRef::from(&socket).set_tcp_user_timeout(Some(DEAD_PEER_TIMEOUT))?;
        socket.bind(address)?;
        let listener = socket.listen(BACKLOG)?;
        let bound = listener.local_addr()?;
        acceptor.spawn(async move {
            // Probes must be answered until the very end.
            if self.role == Role::Admin {
                return self.accept(listener).await;
            }
            let mut watcher = self.shared.drain.watcher();
            tokio::select! {
                biased;
                () = self.accept(listener) => {}
                () = watcher.signalled() => {}
            }
        });
        Ok(bound)
    }

    async fn accept(&self, listener: TcpListener) {
        for event_loop in self.loops.iter().cycle() {
            match listener.accept().await.and_then(|(stream, peer)| Ok((stream.into_std()?, peer))) {
                Ok((stream, peer)) => {
                    let connection = Connection::new(self.shared.clone(), self.role, peer.ip(), self.tls.is_some());
                    let watcher = (self.role != Role::Admin).then(|| self.shared.drain.watcher());
                    event_loop.spawn(connection.serve(stream, self.tls.clone(), watcher));
                }
                Err(error) => {
                    tracing::warn!(%error, "a connection cannot be accepted");
                    tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                }
            }
        }
    }
}
