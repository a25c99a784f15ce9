//! Which request of a session a result belongs to.
//!
//! A server finds a result's stream by the request's id, which the client chooses. By using one id twice, a client
//! could have a filtered tool's result arrive as the answer to a ping. So within a session, a request whose result is
//! filtered goes to the server under an alias that no client may use.
//!
//! The ledger is bounded and belongs to one process. Forgetting is safe: an unknown result is withheld.

use std::{
    fmt,
    sync::Arc,
    time::{Duration, Instant},
};

use base64::prelude::*;
use http::HeaderMap;
use parking_lot::Mutex;
use quick_cache::{Weighter, sync::Cache};
use sha2::{Digest, Sha256};

use super::{
    members,
    message::Id,
    owners::{self, Owners},
    response_filter::Treatment,
};
use crate::{flow::verdict::Verdict, request::call::Call};

const ALIAS_PREFIX: &str = "sluicegate:";
const MAX_BYTES: u64 = 32 << 20;
const BYTES_PER_ENTRY: usize = 512;
/// A verdict holds the request's head, and its body several times over once parsed.
const BYTES_PER_VERDICT: usize = 8 << 10;
const BYTES_PER_BODY_BYTE: usize = 16;
/// A verdict keeps its runtime alive, so a reload clears out the entries that are older than this.
const KEPT_ACROSS_RELOAD: Duration = Duration::from_secs(600);

/// The owners and the recent requests of all sessions.
pub struct Ledger {
    pub(super) owners: Owners,
    entries: Cache<[u8; 32], RecordedRequest, ByBytes>,
    revision: Mutex<String>,
}

#[derive(Clone, Debug)]
pub(super) struct RecordedRequest {
    pub(super) treatment: Treatment,
    /// The id under which the server knows the request.
    pub(super) alias: Option<Id>,
    made: Instant,
    bytes: usize,
}

#[derive(Clone)]
struct ByBytes;

impl Weighter<[u8; 32], RecordedRequest> for ByBytes {
    fn weight(&self, _: &[u8; 32], entry: &RecordedRequest) -> u64 {
        entry.bytes as u64
    }
}

impl Default for Ledger {
    fn default() -> Self {
        Self {
            owners: Owners::default(),
            entries: Cache::with_weighter(4096, MAX_BYTES, ByBytes),
            revision: Mutex::default(),
        }
    }
}

impl Ledger {
    /// Gives the caller the session that a response with these headers opens, if it opens one.
    pub(crate) fn note_opened_session(&self, call: &Call, response: &HeaderMap) {
        self.owners.note_opened(call, response);
    }
}

impl fmt::Debug for Ledger {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Ledger({} entries)", self.entries.len())
    }
}

/// The part of the ledger for one session of one caller.
#[derive(Debug)]
pub(super) struct Session {
    ledger: Arc<Ledger>,
    identity: Sha256,
}

impl Session {
    pub(super) fn of(Verdict { runtime, call, .. }: &Verdict, ledger: &Arc<Ledger>) -> Option<Self> {
        let mut sessions = owners::sessions(call.headers()).peekable();
        sessions.peek()?;
        let (mut seen, revision) = (ledger.revision.lock(), runtime.bundle().revision());
        if *seen != revision {
            revision.clone_into(&mut seen);
            ledger.entries.retain(|_, entry| entry.made.elapsed() < KEPT_ACROSS_RELOAD);
        }
        let consumer = Sha256::new_with_prefix(members::string(call.identity().consumer().unwrap_or_default()));
        Some(Self { ledger: ledger.clone(), identity: sessions.fold(consumer, Sha256::chain_update) })
    }

    /// Remembers a request, and gives the alias under which it must be sent, if any.
    pub(super) fn record(&self, id: &Id, treatment: &Treatment, body: &[u8]) -> Option<Id> {
        let mut entry =
            RecordedRequest { treatment: treatment.clone(), alias: None, made: Instant::now(), bytes: BYTES_PER_ENTRY };
        if matches!(treatment, Treatment::Pass) {
            // Using an id again does not lift the filter that it had.
            let _ = self.ledger.entries.get_or_insert_with(&self.key(id), || Ok::<_, ()>(entry));
            return None;
        }
        // Two requests share an alias only if they are the same request from the same caller.
        let digest = BASE64_URL_SAFE_NO_PAD.encode(&self.identity.clone().chain_update(body).finalize()[..18]);
        let alias = Id(members::string(&format!("{ALIAS_PREFIX}{digest}:{}", id.0)));
        entry.bytes += BYTES_PER_VERDICT + BYTES_PER_BODY_BYTE * body.len();
        entry.alias = Some(alias.clone());
        self.ledger.entries.insert(self.key(id), entry);
        Some(alias)
    }

    /// The last filtered request with the client's `id`. If there was none, the first unfiltered one.
    pub(super) fn find(&self, id: &Id) -> Option<RecordedRequest> {
        self.ledger.entries.get(&self.key(id))
    }

    fn key(&self, id: &Id) -> [u8; 32] {
        self.identity.clone().chain_update(&id.0).finalize().into()
    }
}

pub(super) fn is_alias(id: &Id) -> bool {
    id.0.strip_prefix('"').is_some_and(|text| text.starts_with(ALIAS_PREFIX))
}

/// The client's id for which `alias` stands.
pub(super) fn behind(alias: &Id) -> Option<Id> {
    let text: String = serde_json::from_str(&alias.0).ok()?;
    Id::parse(text.strip_prefix(ALIAS_PREFIX)?.split_once(':')?.1)
}
