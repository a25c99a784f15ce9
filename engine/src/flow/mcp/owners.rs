//! Which consumer each session belongs to.
//!
//! Many servers let anyone who knows a session's id use it. One gateway knows only the sessions that were opened
//! through it, and only so many of those. Any other session is left to the server.

use http::HeaderMap;
use quick_cache::sync::Cache;
use sha2::{Digest, Sha256};

use crate::request::{call::Call, headers};

/// About 10 MiB when full.
const MAX_SESSIONS: usize = 100_000;

type Hash = [u8; 32];

/// The owner of each session, or `None` for one that a caller with no consumer opened.
pub(super) struct Owners(Cache<Hash, Option<Hash>>);

impl Default for Owners {
    fn default() -> Self {
        Self(Cache::with_weighter(1024, MAX_SESSIONS as u64, quick_cache::UnitWeighter))
    }
}

impl Owners {
    /// Makes the caller the owner of a session that a response opens. An id that the server only echoes is ignored.
    pub(super) fn note_opened(&self, call: &Call, response: &HeaderMap) {
        for session in sessions(response).filter(|given| !sessions(call.headers()).any(|sent| sent == *given)) {
            self.0.insert(session, consumer(call));
        }
    }

    /// Whether the caller may use each session that they name.
    ///
    /// A client may sign in half way through a session. So one that has no owner goes to the first consumer to use it.
    pub(super) fn admit(&self, call: &Call) -> bool {
        let caller = consumer(call);
        sessions(call.headers()).all(|session| match self.0.get(&session) {
            Some(Some(owner)) => caller == Some(owner),
            Some(None) => {
                self.0.insert(session, caller);
                true
            }
            None => true,
        })
    }
}

/// Each id that a server might read from the headers. Some take the first of several, and some split at a comma.
pub(super) fn sessions(headers: &HeaderMap) -> impl Iterator<Item = Hash> {
    let lines = headers.iter().filter(|(name, _)| headers::is_named(name, "mcp-session-id"));
    let ids = lines.flat_map(|(_, line)| line.as_bytes().split(|&byte| byte == b',')).map(<[u8]>::trim_ascii);
    ids.filter(|id| !id.is_empty()).map(|id| Sha256::digest(id).into())
}

fn consumer(call: &Call) -> Option<Hash> {
    call.identity().consumer().map(|consumer| Sha256::digest(consumer).into())
}
