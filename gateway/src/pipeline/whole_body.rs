//! Buffers and decodes an upstream's body, for a filter or for a lookup.

use std::borrow::Cow;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Response, header};
use hyper::body::Body as _;
use sluicegate_engine::{
    Code, Refusal,
    flow::{Delivery, PendingResponse, Unreadable, Verdict},
    headers::tokens,
};

use super::{
    Exchange,
    coding::{self, Coding},
    report::Reply,
};
use crate::base::{
    body::Body,
    buffer::{self, Overloaded, Reservation, Unread},
    threads,
};

const GZIP_ABOVE_BYTES: usize = 1 << 10;

/// A body as it came, with enough of the budget to decode it.
struct Buffered {
    bytes: Vec<u8>,
    codings: Vec<Coding>,
    limit: usize,
    reservation: Reservation,
}

/// Why a body is not in memory, and what can still be streamed of it.
struct NotBuffered(Unreadable, Body);

impl From<Overloaded> for NotBuffered {
    fn from(_: Overloaded) -> Self {
        Self(Unreadable::Overloaded, Body::default())
    }
}

impl Exchange<'_> {
    /// Hands the whole body to the flow, and makes the reply from what that delivers.
    pub(super) async fn deliver_whole(&self, verdict: &Verdict, pending: PendingResponse, body: Body) -> Reply {
        let buffered = match self.buffer(pending.headers(), body, |start| pending.wants(start)).await {
            Ok(buffered) => buffered,
            Err(NotBuffered(why, body)) => return Reply::of(pending.on_body(verdict, Err(why), None), body),
        };
        if threads::is_quick(buffered.size()) {
            return buffered.deliver(verdict, pending);
        }
        let copy = verdict.clone();
        let reply = threads::run_blocking(buffered.size(), move || buffered.deliver(&copy, pending)).await;
        reply.unwrap_or_else(|| Reply::refusal(verdict, Refusal::new(Code::ResponseUnfilterable, "The filter failed")))
    }

    /// The whole body, decoded. It holds its share of the budget until it is dropped.
    pub(super) async fn read_decoded(&self, headers: &HeaderMap, body: Body) -> Result<Bytes, Unreadable> {
        let buffered = self.buffer(headers, body, |_| true).await.map_err(|NotBuffered(why, _)| why)?;
        let decoded = threads::run_blocking(buffered.size(), || buffered.into_decoded()).await;
        decoded.unwrap_or_else(|| Err(Unreadable::CutShort("the decoder failed".into())))
    }

    /// `wanted` sees what has come so far, and may give up on the rest.
    async fn buffer(
        &self,
        headers: &HeaderMap,
        body: Body,
        wanted: impl Fn(&[u8]) -> bool,
    ) -> Result<Buffered, NotBuffered> {
        let (budget, limit) = (&self.shared.budget, self.policy.runtime.settings().response_body_bytes);
        let Some(mut codings) = coding::codings(headers) else {
            return Err(NotBuffered(Unreadable::UnknownCoding, body));
        };
        let reservation = budget.reserve_announced(body.size_hint(), limit).await?;
        let (bytes, mut reservation) =
            buffer::read(body, limit, reservation, wanted).await.map_err(|unread| match unread {
                Unread::TooLarge(body) => NotBuffered(Unreadable::TooLarge(limit), body),
                Unread::Unwanted(body) => NotBuffered(Unreadable::NotJson, body),
                Unread::Broken(cause) => NotBuffered(Unreadable::CutShort(cause.to_string()), Body::default()),
                Unread::Overloaded => Overloaded.into(),
            })?;
        if bytes.is_empty() {
            codings.clear();
        }
        if !codings.is_empty() {
            reservation.grow_to(budget.share_for_decoding(limit)).await?;
        }
        Ok(Buffered { bytes, codings, limit, reservation })
    }
}

impl Buffered {
    /// The most bytes that there can be to filter. A compressed body counts as the limit, since its decoded size is
    /// unknown.
    fn size(&self) -> usize {
        if self.codings.is_empty() { self.bytes.len() } else { self.limit }
    }

    fn decoded(&self) -> Result<Cow<'_, [u8]>, Unreadable> {
        coding::decode(&self.bytes, &self.codings, self.limit)
    }

    fn into_decoded(self) -> Result<Bytes, Unreadable> {
        let bytes = if self.codings.is_empty() { self.bytes } else { self.decoded()?.into_owned() };
        Ok(self.reservation.attach(bytes))
    }

    fn deliver(self, verdict: &Verdict, pending: PendingResponse) -> Reply {
        let Delivery { mut head, mut body, may_compress, report } =
            pending.on_body(verdict, self.decoded().as_deref().map_err(Unreadable::clone), None);
        if let Some(body) = body.as_mut().filter(|_| may_compress) {
            compress(body, &mut head.headers, verdict.call().headers());
        }
        // The share of the budget goes with whichever body is sent.
        let body = Body::Whole(self.reservation.attach(body.unwrap_or(self.bytes)));
        Reply { response: Response::from_parts(head, body), report }
    }
}

fn compress(body: &mut Vec<u8>, headers: &mut HeaderMap, request_headers: &HeaderMap) {
    if body.len() > GZIP_ABOVE_BYTES && coding::accepts_gzip(request_headers) {
        *body = coding::gzip(body);
        headers.insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
    }
    if !tokens(headers, header::VARY).any(|name| name.eq_ignore_ascii_case(b"accept-encoding")) {
        headers.append(header::VARY, HeaderValue::from_static("accept-encoding"));
    }
}
