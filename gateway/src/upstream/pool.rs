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
/// An older connection takes no new request, so that steady traffic follows a change in DNS.
const MAX_AGE: Duration = Duration::from_secs(60);
const MAX_IDLE_CONNECTIONS: usize = 1024;

/// Only the pool's own thread and the sweeper take the lock, so it is almost never contended.
#[derive(Default)]
pub(super) struct Pool(Mutex<Connections>);

#[derive(Default)]
struct Connections {
    /// In both lists, the most recently used comes last.
    direct: Vec<Idle<direct::Connection>>,
    http1: Vec<Idle<http1::SendRequest<Body>>>,
    /// With the time when it was opened.
    http2: Option<(http2::SendRequest<Body>, Instant)>,
}

struct Idle<C> {
    connection: C,
    opened: Instant,
    since: Instant,
}

/// An HTTP/1 connection whose response is still being read.
pub(super) struct Lease {
    sender: Option<http1::SendRequest<Body>>,
    opened: Instant,
    pool: Arc<Pool>,
}

impl<C> Idle<C> {
    fn is_retired(&self, now: Instant) -> bool {
        now - self.opened >= MAX_AGE
    }

    fn was_used_within(&self, max_idle: Option<Duration>, now: Instant) -> bool {
        max_idle.is_none_or(|max_idle| now - self.since <= max_idle)
    }

    fn is_worth_keeping(&self, now: Instant) -> bool {
        !self.is_retired(now) && self.was_used_within(Some(MAX_IDLE), now)
    }
}

impl Pool {
    /// An open connection that has been idle for at most `max_idle`, if that is given.
    pub(super) fn take_direct(&self, max_idle: Option<Duration>) -> Option<direct::Connection> {
        let (direct, now) = (&mut self.0.lock().direct, Instant::now());
        std::iter::from_fn(|| direct.pop_if(|idle| idle.was_used_within(max_idle, now)))
            .find_map(|mut idle| (!idle.is_retired(now) && idle.connection.is_quiet()).then_some(idle.connection))
    }

    pub(super) fn put_direct(&self, connection: direct::Connection) {
        let direct = &mut self.0.lock().direct;
        if direct.len() < MAX_IDLE_CONNECTIONS {
            direct.push(Idle { opened: connection.opened, connection, since: Instant::now() });
        }
    }

    /// As [`take_direct`](Self::take_direct), for a connection that hyper drives.
    pub(super) fn take_sender(&self, max_idle: Option<Duration>) -> Option<Sender> {
        let (Connections { http1, http2, .. }, now) = (&mut *self.0.lock(), Instant::now());
        // Streams that are still open keep a retired connection alive until they end.
        http2.take_if(|(sender, opened)| sender.is_closed() || now - *opened >= MAX_AGE);
        if let Some((sender, opened)) = http2 {
            return Some(Sender::Http2(sender.clone(), *opened));
        }
        while http1.pop_if(|idle| idle.connection.is_closed() || idle.is_retired(now)).is_some() {}
        let newest = http1.iter().rposition(|idle| idle.connection.is_ready() && !idle.is_retired(now))?;
        let idle = http1[newest].was_used_within(max_idle, now).then(|| http1.remove(newest))?;
        Some(Sender::Http1(idle.connection, idle.opened))
    }

    pub(super) fn share(&self, sender: Option<(http2::SendRequest<Body>, Instant)>) {
        self.0.lock().http2 = sender;
    }

    pub(super) fn lease(self: &Arc<Self>, sender: http1::SendRequest<Body>, opened: Instant) -> Lease {
        Lease { sender: Some(sender), opened, pool: self.clone() }
    }

    pub(super) fn sweep(&self) {
        let (Connections { direct, http1, .. }, now) = (&mut *self.0.lock(), Instant::now());
        direct.retain_mut(|idle| idle.connection.is_quiet() && idle.is_worth_keeping(now));
        http1.retain(|idle| !idle.connection.is_closed() && idle.is_worth_keeping(now));
    }
}

impl Drop for Lease {
    /// If the response was left unread, hyper closes the connection, and it never becomes ready.
    fn drop(&mut self) {
        let http1 = &mut self.pool.0.lock().http1;
        if let Some(connection) =
            self.sender.take().filter(|sender| !sender.is_closed() && http1.len() < MAX_IDLE_CONNECTIONS)
        {
            http1.push(Idle { connection, opened: self.opened, since: Instant::now() });
        }
    }
}
