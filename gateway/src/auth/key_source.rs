//! Keeps an issuer's keys current, through rotations and outages.

use std::{
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use arc_swap::ArcSwapOption;
use parking_lot::Mutex;
use sluicegate_crds::{JwtProvider, KeySetSource};
use tokio::sync::watch;

use super::{
    key_server::KeyServer,
    key_set::{KeyError, KeySet},
};
use crate::services::GatewayServices;

/// How long a withdrawn key can go unnoticed.
const REFRESH_INTERVAL: Duration = Duration::from_secs(300);
/// Anyone can make up a `kid`. This limit keeps callers from flooding the provider through us.
const MIN_REFETCH_INTERVAL: Duration = Duration::from_secs(10);
/// With no keys every token gets 503, so recovery is worth more attempts.
const MIN_RECOVERY_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct KeySource {
    issuer: String,
    /// Replaced only when the keys change. Verified tokens point at it weakly, and lapse with it.
    keys: ArcSwapOption<KeySet>,
    /// Why the last attempt to load the keys failed.
    last_error: Mutex<Option<String>>,
    remote: Option<Remote>,
}

struct Remote {
    /// Set to ask the background task for a fetch, and cleared by it afterwards.
    fetching: watch::Sender<bool>,
    last_refetch: Mutex<Option<Instant>>,
    last_recovery: Mutex<Option<Instant>>,
}

/// How an issuer's keys are doing.
pub(crate) struct KeyStatus<'s> {
    pub(crate) issuer: &'s str,
    pub(crate) usable_keys: usize,
    /// Why there is none. `None` also while the first fetch is under way.
    pub(crate) error: Option<String>,
}

impl KeySource {
    pub(super) fn start(provider: &JwtProvider, services: &GatewayServices) -> Arc<Self> {
        let KeySetSource { uri, inline, secret_ref, ca_secret_ref } = provider.jwks.clone().unwrap_or_default();
        let remote = (inline.is_none() && secret_ref.is_none()).then(|| Remote {
            fetching: watch::Sender::new(true),
            last_refetch: Mutex::default(),
            last_recovery: Mutex::default(),
        });
        let issuer = provider.issuer.clone();
        let source = Arc::new(Self { issuer, keys: ArcSwapOption::empty(), last_error: Mutex::default(), remote });
        if let Some(remote) = &source.remote {
            let fetcher = services.fetcher.for_issuer(ca_secret_ref.map(|ca| (ca, services.mount.clone())));
            let server = KeyServer { issuer: provider.issuer.clone(), uri, fetcher };
            services.background.spawn(keep_fresh(server, Arc::downgrade(&source), remote.fetching.subscribe()));
        } else if let Some(secret) = &secret_ref {
            services.mount.follow_secret(secret, &source, |source, json| {
                let loaded = source.load(json.ok_or(KeyError::NoFile).and_then(|json| KeySet::parse(json, true)));
                // Whoever empties or breaks the file may have meant to revoke its keys.
                if loaded.is_err() {
                    source.keys.store(None);
                }
                json.map_or(Ok(()), |_| Ok(loaded?))
            });
        } else if let Err(error) = source.load(KeySet::parse(inline.unwrap_or_default().as_bytes(), false)) {
            tracing::error!(issuer = provider.issuer, error = error.to_string(), "an inline key set cannot be used");
        }
        source
    }

    pub(super) fn current(&self) -> Option<Arc<KeySet>> {
        self.keys.load_full()
    }

    pub(super) fn status(&self) -> KeyStatus<'_> {
        let usable_keys = self.current().map_or(0, |keys| keys.len());
        KeyStatus {
            issuer: &self.issuer,
            usable_keys,
            error: self.last_error.lock().clone().filter(|_| usable_keys == 0),
        }
    }

    /// The keys after a fetch, if one is under way or may be made now.
    pub(super) async fn refetched(&self) -> Option<Arc<KeySet>> {
        if let Some(remote) = &self.remote {
            let (last, interval) = match self.keys.load().is_some() {
                true => (&remote.last_refetch, MIN_REFETCH_INTERVAL),
                false => (&remote.last_recovery, MIN_RECOVERY_INTERVAL),
            };
            remote.fetching.send_if_modified(|fetching| {
                let mut last = last.lock();
                let is_due = !*fetching && last.is_none_or(|last| last.elapsed() >= interval);
                if is_due {
                    (*fetching, *last) = (true, Some(Instant::now()));
                }
                is_due
            });
            remote.fetching.subscribe().wait_for(|fetching| !fetching).await.ok();
        }
        self.current()
    }

    /// Takes the outcome of reading the set. The present keys outlast an error.
    fn load(&self, read: Result<KeySet, KeyError>) -> Result<(), KeyError> {
        let loaded = read.and_then(|keys| self.replace(keys));
        *self.last_error.lock() = loaded.as_ref().err().map(KeyError::to_string);
        loaded
    }

    /// A set with no usable key is taken too, since that is how an issuer withdraws its last one.
    fn replace(&self, keys: KeySet) -> Result<(), KeyError> {
        if keys.len() == 0 {
            self.keys.store(None);
            return Err(KeyError::NoUsableKey);
        }
        if self.keys.load().as_ref().is_none_or(|current| current.document != keys.document) {
            for kid in keys.short_secrets() {
                tracing::warn!(issuer = self.issuer, kid, "an HMAC key is shorter than its hash, and easier to guess");
            }
            self.keys.store(Some(Arc::new(keys)));
        }
        Ok(())
    }
}

async fn keep_fresh(server: KeyServer, source: Weak<KeySource>, mut wanted: watch::Receiver<bool>) {
    loop {
        let fetched = server.fetch().await;
        let Some(source) = source.upgrade() else { return };
        let outcome = source.load(fetched);
        if let Some(remote) = &source.remote {
            remote.fetching.send_replace(false);
        }
        drop(source);
        let pause = outcome.map_or_else(
            |error| {
                tracing::warn!(
                    issuer = server.issuer,
                    error = error.to_string(),
                    "the issuer's keys cannot be fetched"
                );
                MIN_REFETCH_INTERVAL
            },
            |()| REFRESH_INTERVAL,
        );
        if let Ok(Err(_)) = tokio::time::timeout(pause, wanted.wait_for(|fetching| *fetching)).await {
            return;
        }
    }
}
