//! What becomes of an HTTP/1 request's body when the gateway answers without it.
//!
//! hyper closes such a connection unless the whole body has come already, and does not say so in the response. The
//! caller's next request on it would be lost.

use std::time::Duration;

use http::{HeaderValue, Response, Version, header, request::Parts};
use http_body_util::{BodyExt, Limited};
use hyper::body::Body as _;
use tokio::time::timeout;

use crate::base::body::Body;

/// Enough for a form or a row. For more, a new connection is cheaper.
const MAX_DISCARDED_BYTES: usize = 64 << 10;
/// Many clients write the body just after the head. A refusal does not wait for a slow one.
const MAX_DISCARD_TIME: Duration = Duration::from_millis(250);

/// How a request's body comes.
#[derive(Clone, Copy)]
pub(super) enum Arrival {
    /// There is no body, or it is an HTTP/2 stream, which can end without closing the connection.
    NoneOrHttp2,
    /// The caller sends it without waiting.
    AfterHead,
    /// With `Expect: 100-continue`, reading it would ask the caller to send it.
    AfterContinue,
}

impl Arrival {
    pub(super) fn of(head: &Parts, body: &Body) -> Self {
        if body.is_end_stream() || head.version > Version::HTTP_11 {
            Self::NoneOrHttp2
        } else if head.headers.contains_key(header::EXPECT) {
            Self::AfterContinue
        } else {
            Self::AfterHead
        }
    }

    /// Discards what is left of the body, or else makes the response say that the connection ends.
    pub(super) async fn settle(self, rest: Body, response: &mut Response<Body>) {
        let is_reusable = match (self, &rest) {
            (Self::NoneOrHttp2, _) | (_, Body::Whole(_)) => true,
            (Self::AfterHead, _) => Box::pin(discard(rest)).await,
            (Self::AfterContinue, _) => false,
        };
        if !is_reusable {
            response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
    }
}

/// Whether the body came to its end within the limits.
async fn discard(body: Body) -> bool {
    if body.size_hint().lower() > MAX_DISCARDED_BYTES as u64 {
        return false;
    }
    let mut body = Limited::new(body, MAX_DISCARDED_BYTES);
    let read_to_end = async {
        while body.frame().await.transpose().ok()?.is_some() {}
        Some(())
    };
    timeout(MAX_DISCARD_TIME, read_to_end).await == Ok(Some(()))
}
