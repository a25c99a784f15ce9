//! What the gateway does for engines: it fetches URLs and follows files.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
    time::Duration,
};

use bytes::Bytes;
use http::{HeaderValue, Request, Response, StatusCode, Uri, header};
use parking_lot::Mutex;
use sluicegate_engine::{BoxError, BoxFuture, Document, Follower, Host, Location};
use tokio::runtime::Handle;

use crate::{base::mount::Mount, upstream::Fetcher};

const POLL_TIMEOUT: Duration = Duration::from_secs(10);
/// How soon to try again until the first fetch succeeds. Callers get 503 meanwhile, so the refresh interval may be too
/// long.
const FIRST_SUCCESS_RETRY: Duration = Duration::from_secs(1);

/// The world outside the policy.
#[derive(Clone)]
pub(crate) struct GatewayServices {
    pub(crate) mount: Mount,
    pub(crate) fetcher: Fetcher,
    /// Runs what no request waits for.
    pub(crate) background: Handle,
    pub(crate) workers: usize,
    /// The last good document at each location, which an edited rule starts from.
    pub(crate) documents: Arc<Mutex<HashMap<Location, Weak<LastGood>>>>,
}

pub(crate) type LastGood = Mutex<Option<Document>>;

impl Host for GatewayServices {
    fn send(
        &self,
        request: Request<Bytes>,
        timeout: Duration,
    ) -> BoxFuture<'static, Result<Response<Bytes>, BoxError>> {
        let fetcher = self.fetcher.clone();
        Box::pin(async move { Ok(fetcher.send(request, timeout).await?) })
    }

    fn follow(&self, location: Location, follower: Weak<dyn Follower>) {
        let last_good = self.last_good(&location);
        if let Some((follower, document)) = follower.upgrade().zip(last_good.lock().as_ref()) {
            // The old document may not fit an edited model. If so, the fresh copy fails in the same way, and that is
            // reported.
            follower.update(document).ok();
        }
        match location {
            Location::File(path) => self.mount.follow(path, follower, move |follower, content| match content {
                Some(bytes) => offer(follower, Document { bytes: bytes.into(), content_type: None }, &last_good),
                None => Ok(()),
            }),
            Location::Url(url, interval) => {
                self.background.spawn(
                    Poller { fetcher: self.fetcher.clone(), url, last_good, etag: None }.run(follower, interval),
                );
            }
        }
    }
}

impl GatewayServices {
    fn last_good(&self, location: &Location) -> Arc<LastGood> {
        let mut documents = self.documents.lock();
        documents.retain(|_, document| document.strong_count() > 0);
        let shared = documents.get(location).and_then(Weak::upgrade).unwrap_or_default();
        documents.insert(location.clone(), Arc::downgrade(&shared));
        shared
    }
}

fn offer(follower: &dyn Follower, document: Document, last_good: &LastGood) -> Result<(), BoxError> {
    follower.update(&document)?;
    *last_good.lock() = Some(document);
    Ok(())
}

#[derive(Debug, thiserror::Error)]
#[error("the server answered {0}")]
struct UnexpectedStatus(StatusCode);

struct Poller {
    fetcher: Fetcher,
    url: Uri,
    last_good: Arc<LastGood>,
    etag: Option<HeaderValue>,
}

impl Poller {
    async fn run(mut self, follower: Weak<dyn Follower>, interval: Duration) {
        let mut pause = interval.min(FIRST_SUCCESS_RETRY);
        while let Some(follower) = follower.upgrade() {
            match self.poll(follower).await {
                Ok(()) => pause = interval,
                Err(error) => {
                    tracing::warn!(url = %self.url, error = ?error.to_string(), "a policy cannot be refreshed")
                }
            }
            tokio::time::sleep(pause).await;
        }
    }

    async fn poll(&mut self, follower: Arc<dyn Follower>) -> Result<(), BoxError> {
        let mut request = Request::new(Bytes::new());
        *request.uri_mut() = self.url.clone();
        request.headers_mut().extend(self.etag.clone().map(|etag| (header::IF_NONE_MATCH, etag)));
        let (head, bytes) = self.fetcher.send(request, POLL_TIMEOUT).await?.into_parts();
        match head.status {
            StatusCode::OK => {}
            StatusCode::NOT_MODIFIED if self.etag.is_some() => return Ok(()),
            status => return Err(UnexpectedStatus(status).into()),
        }
        let content_type =
            head.headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()).map(str::to_owned);
        let last_good = self.last_good.clone();
        let offered =
            tokio::task::spawn_blocking(move || offer(&*follower, Document { bytes, content_type }, &last_good));
        offered.await??;
        self.etag = head.headers.get(header::ETAG).cloned();
        Ok(())
    }
}
