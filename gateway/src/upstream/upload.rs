//! Tracks a streamed request body, so that the upstream's timeout restarts whenever the upload makes progress.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use bytes::Bytes;
use hyper::body::{Body as HttpBody, Frame, SizeHint};
use parking_lot::Mutex;
use sluicegate_engine::headers;
use tokio::time::{Instant, sleep_until};

use crate::base::{body::Body, error::BoxError};

/// A pause in an upload is not the upstream's fault, but it may not hold a connection for ever.
const MAX_CALLER_SILENCE: Duration = Duration::from_secs(300);

/// How far a request's body has come. One that is in memory has nothing to track.
pub(super) struct Upload(Option<Arc<Mutex<Progress>>>);

#[derive(Clone, Copy)]
struct Progress {
    at: Instant,
    waits_for_caller: bool,
    has_failed: bool,
}

struct Tracked {
    body: Body,
    progress: Arc<Mutex<Progress>>,
}

impl Upload {
    pub(super) fn track(body: Body) -> (Body, Self) {
        if matches!(body, Body::Whole(_)) {
            return (body, Self(None));
        }
        let progress =
            Arc::new(Mutex::new(Progress { at: Instant::now(), waits_for_caller: false, has_failed: false }));
        (Body::boxed(Tracked { body, progress: progress.clone() }), Self(Some(progress)))
    }

    /// Whether the caller's body broke off, which is no fault of the upstream's.
    pub(super) fn has_failed(&self) -> bool {
        self.0.as_ref().is_some_and(|progress| progress.lock().has_failed)
    }

    /// Ends when the upstream has neither taken more of the body nor answered for `timeout`.
    pub(super) async fn stalled_for(&self, timeout: Duration) {
        let mut wake = Instant::now() + timeout;
        loop {
            sleep_until(wake).await;
            let Some(Progress { at, waits_for_caller, .. }) = self.0.as_ref().map(|progress| *progress.lock()) else {
                return;
            };
            let (now, patience) =
                (Instant::now(), if waits_for_caller { timeout.max(MAX_CALLER_SILENCE) } else { timeout });
            if at + patience <= now {
                return;
            }
            wake = (at + patience).min(now + timeout);
        }
    }
}

impl HttpBody for Tracked {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let mut polled = Pin::new(&mut self.body).poll_frame(context);
        let has_failed = matches!(polled, Poll::Ready(Some(Err(_))));
        *self.progress.lock() = Progress { at: Instant::now(), waits_for_caller: polled.is_pending(), has_failed };
        // Some servers merge trailers into the headers.
        if let Poll::Ready(Some(Ok(frame))) = &mut polled
            && let Some(trailers) = frame.trailers_mut()
        {
            headers::remove_where(trailers, |name| {
                headers::is_reserved(name) || headers::has_prefix(name, "x-forwarded-")
            });
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
