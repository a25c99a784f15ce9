//! Keeps an issuer's keys current, through rotations and outages.

use std::{
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use arc_swap::ArcSwapOption;
use bytes::Bytes;
use http::{Request, StatusCode, Uri};
use parking_lot::Mutex;
use serde::Deserialize;
use sluicegate_crds::{JwtProvider, KeySetSource};
use sluicegate_engine::parse_url;
use tokio::sync::watch;

use super::key_set::KeySet;
use crate::{services::GatewayServices, upstream::Fetcher};

/// How long a withdrawn key can go unnoticed.
const REFRESH_INTERVAL: Duration = Duration::from_secs(300);
/// Anyone can make up a `kid`, so this is what keeps callers from flooding the provider through us.
const MIN_REFETCH_INTERVAL: Duration = Duration::from_secs(10);
/// With no keys every token gets 503, so recovery is worth more attempts.
const MIN_RECOVERY_INTERVAL: Duration = Duration::from_secs(1);
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct KeySource {
    /// Replaced only when the keys change. Verified tokens point at it weakly, and lapse with it.
    keys: ArcSwapOption<KeySet>,
    remote: Option<Remote>,
}

struct Remote {
    /// Set to ask the background task for a fetch, and cleared by it afterwards.
    fetching: watch::Sender<bool>,
    last_refetch: Mutex<Option<Instant>>,
    last_recovery: Mutex<Option<Instant>>,
}

impl KeySource {
    pub(super) fn start(provider: &JwtProvider, services: &GatewayServices) -> Arc<Self> {
        let KeySetSource { uri, inline, secret_ref, .. } = provider.jwks.clone().unwrap_or_default();
        let remote = (inline.is_none() && secret_ref.is_none()).then(|| Remote {
            fetching: watch::Sender::new(true),
            last_refetch: Mutex::default(),
            last_recovery: Mutex::default(),
        });
        let source = Arc::new(Self { keys: ArcSwapOption::empty(), remote });
        if let Some(remote) = &source.remote {
            let origin = Origin { issuer: provider.issuer.clone(), uri, fetcher: services.fetcher.clone() };
            services.background.spawn(origin.keep_fresh(Arc::downgrade(&source), remote.fetching.subscribe()));
        } else if let Some(secret) = &secret_ref {
            services.mount.follow_secret(secret, &source, |source, json| {
                let loaded = json.map(|json| KeySet::parse(json, true).and_then(|keys| source.replace(keys)));
                // Whoever empties or breaks the file may have meant to revoke its keys.
                if loaded != Some(Ok(())) {
                    source.keys.store(None);
                }
                loaded.unwrap_or(Ok(()))
            });
        } else if let Err(error) =
            KeySet::parse(inline.unwrap_or_default().as_bytes(), false).and_then(|keys| source.replace(keys))
        {
            tracing::error!(issuer = provider.issuer, error, "an inline key set cannot be used");
        }
        source
    }

    pub(super) fn current(&self) -> Option<Arc<KeySet>> {
        self.keys.load_full()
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

    /// A set with no usable key is taken too, since that is how an issuer withdraws its last one.
    fn replace(&self, keys: KeySet) -> Result<(), String> {
        if keys.is_empty() {
            self.keys.store(None);
            return Err("the set holds no key that can verify a token".into());
        }
        if self.keys.load().as_ref().is_none_or(|current| current.document != keys.document) {
            self.keys.store(Some(Arc::new(keys)));
        }
        Ok(())
    }
}

struct Origin {
    issuer: String,
    /// `None` means discovery.
    uri: Option<String>,
    fetcher: Fetcher,
}

impl Origin {
    async fn keep_fresh(self, source: Weak<KeySource>, mut wanted: watch::Receiver<bool>) {
        loop {
            let fetched = self.fetch().await;
            let Some(source) = source.upgrade() else { return };
            let outcome = fetched.and_then(|keys| source.replace(keys));
            if let Some(remote) = &source.remote {
                remote.fetching.send_replace(false);
            }
            drop(source);
            let pause = outcome.map_or_else(
                |error| {
                    tracing::warn!(issuer = self.issuer, error, "the issuer's keys cannot be fetched");
                    MIN_REFETCH_INTERVAL
                },
                |()| REFRESH_INTERVAL,
            );
            if let Ok(Err(_)) = tokio::time::timeout(pause, wanted.wait_for(|fetching| *fetching)).await {
                return;
            }
        }
    }

    async fn fetch(&self) -> Result<KeySet, String> {
        let url = match &self.uri {
            Some(uri) => parse_url(uri)?,
            None => self.discover().await?,
        };
        KeySet::parse(&self.get(url).await?, false)
    }

    async fn discover(&self) -> Result<Uri, String> {
        #[derive(Deserialize)]
        struct Discovery {
            issuer: Option<String>,
            jwks_uri: String,
        }

        let base = self.issuer.trim_end_matches('/');
        let json = self.get(parse_url(&format!("{base}/.well-known/openid-configuration"))?).await?;
        let found: Discovery =
            serde_json::from_slice(&json).map_err(|error| format!("the discovery document: {error}"))?;
        if let Some(other) = found.issuer.filter(|named| named.trim_end_matches('/') != base) {
            return Err(format!("the discovery document is for the issuer {other}"));
        }
        if base.starts_with("https:") && !found.jwks_uri.starts_with("https:") {
            return Err("the discovery document of an https issuer names a key set without TLS".into());
        }
        parse_url(&found.jwks_uri)
    }

    async fn get(&self, url: Uri) -> Result<Bytes, String> {
        let mut request = Request::new(Bytes::new());
        *request.uri_mut() = url.clone();
        let response = self.fetcher.send(request, FETCH_TIMEOUT).await.map_err(|error| format!("{url}: {error}"))?;
        match response.status() {
            StatusCode::OK => Ok(response.into_body()),
            status => Err(format!("{url} answered {status}")),
        }
    }
}
