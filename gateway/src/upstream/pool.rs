//! One thread's open connections to one origin.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use hyper::client::conn::{http1, http2};
use parking_lot::Mutex;

use super::{connect::Sender, direct};
use crate::base::body::Body;

pub(super) const MAX_IDLE: Duration = Duration::from_secs(30);
const MAX_IDLE_CONNECTIONS: usize = 1024;

/// Only its own thread and the sweeper take the lock, so it is as good as free.
#[derive(Default)]
pub(super) struct Pool(Mutex<Connections>);

#[derive(Default)]
struct Connections {
    /// In both lists, the most recently used comes last.
    direct: Vec<(direct::Connection, Instant)>,
    idle: Vec<(http1::SendRequest<Body>, Instant)>,
    shared: Option<http2::SendRequest<Body>>,
}

/// An HTTP/1 connection whose response is still being read.
pub(super) struct Lease {
    sender: Option<http1::SendRequest<Body>>,
    pool: Arc<Pool>,
}

impl Pool {
    /// An open connection that has been idle for at most `max_idle`, if that is given.
    pub(super) fn take_direct(&self, max_idle: Option<Duration>) -> Option<direct::Connection> {
        let idle = &mut self.0.lock().direct;
        let is_fresh = |(_, since): &mut (_, Instant)| max_idle.is_none_or(|max_idle| since.elapsed() <= max_idle);
        std::iter::from_fn(|| idle.pop_if(is_fresh))
            .find_map(|(mut connection, _)| connection.is_quiet().then_some(connection))
    }

    pub(super) fn put_direct(&self, connection: direct::Connection) {
        let idle = &mut self.0.lock().direct;
        if idle.len() < MAX_IDLE_CONNECTIONS {
            idle.push((connection, Instant::now()));
        }
    }

    /// As [`take_direct`](Self::take_direct), for a connection that hyper drives.
    pub(super) fn take_sender(&self, max_idle: Option<Duration>) -> Option<Sender> {
        let mut connections = self.0.lock();
        if let Some(shared) = connections.shared.as_ref().filter(|shared| !shared.is_closed()) {
            return Some(Sender::Http2(shared.clone()));
        }
        while connections.idle.pop_if(|(sender, _)| sender.is_closed()).is_some() {}
        let newest = connections.idle.iter().rposition(|(sender, _)| sender.is_ready())?;
        let is_fresh = max_idle.is_none_or(|max_idle| connections.idle[newest].1.elapsed() <= max_idle);
        is_fresh.then(|| Sender::Http1(connections.idle.remove(newest).0))
    }

    pub(super) fn share(&self, sender: Option<http2::SendRequest<Body>>) {
        self.0.lock().shared = sender;
    }

    pub(super) fn lease(self: &Arc<Self>, sender: http1::SendRequest<Body>) -> Lease {
        Lease { sender: Some(sender), pool: self.clone() }
    }

    pub(super) fn sweep(&self) {
        let mut connections = self.0.lock();
        connections.direct.retain_mut(|(connection, since)| connection.is_quiet() && since.elapsed() < MAX_IDLE);
        connections.idle.retain(|(sender, since)| !sender.is_closed() && since.elapsed() < MAX_IDLE);
    }
}

impl Drop for Lease {
    /// If the response was left unread, hyper closes the connection, and it never becomes ready.
    fn drop(&mut self) {
        let idle = &mut self.pool.0.lock().idle;
        if let Some(sender) =
            self.sender.take().filter(|sender| !sender.is_closed() && idle.len() < MAX_IDLE_CONNECTIONS)
        {
            idle.push((sender, Instant::now()));
        }
    }
}
