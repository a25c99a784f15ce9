//! Drops a buffered response that an HTTP/2 caller does not read.
//!
//! In HTTP/1 the kernel ends such a connection. In HTTP/2 a caller can keep the connection alive and never open a
//! stream's window. hyper would then hold the response, and its share of the memory budget, indefinitely. So hyper gets
//! copies of small pieces, and the rest stays where a timer can drop it.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::{Buf, Bytes};
use http::Response;
use hyper::body::{Body as HttpBody, Frame, SizeHint};
use parking_lot::Mutex;
use tokio::{
    task::AbortHandle,
    time::{Instant, sleep_until},
};

use crate::base::{body::Body, buffer::ReservedFrames, error::BoxError};

const PIECE_BYTES: usize = 32 << 10;
const MAX_STALL: Duration = Duration::from_secs(60);

/// Paces a response that may hold a share of the memory budget. A body that is only relayed is left alone.
pub(super) fn pace(response: Response<Body>) -> Response<Body> {
    let has_reserved_frames = response.extensions().get::<ReservedFrames>().is_some();
    response.map(|body| match body {
        Body::Whole(bytes) if bytes.len() <= PIECE_BYTES => Body::Whole(Bytes::copy_from_slice(&bytes)),
        Body::Stream { .. } | Body::Boxed(_) if !has_reserved_frames => body,
        body => Body::boxed(Paced { body, rest: None }),
    })
}

struct Paced {
    body: Body,
    rest: Option<Rest>,
}

/// What hyper has not yet taken of a large frame.
struct Rest {
    /// The bytes, and when a piece was last taken. `None` once the caller has stalled.
    waiting: Arc<Mutex<Option<(Bytes, Instant)>>>,
    length: usize,
    timer: AbortHandle,
}

impl Rest {
    fn new(bytes: Bytes) -> Self {
        let (length, waiting) = (bytes.len(), Arc::new(Mutex::new(Some((bytes, Instant::now())))));
        let watched = waiting.clone();
        let timer = tokio::spawn(async move {
            let deadline = || {
                let mut waiting = watched.lock();
                waiting.take_if(|(_, taken)| taken.elapsed() >= MAX_STALL);
                waiting.as_ref().map(|(_, taken)| *taken + MAX_STALL)
            };
            while let Some(deadline) = deadline() {
                sleep_until(deadline).await;
            }
        });
        Self { waiting, length, timer: timer.abort_handle() }
    }

    fn take_piece(&mut self) -> Result<Bytes, BoxError> {
        let mut waiting = self.waiting.lock();
        let (bytes, taken) = waiting.as_mut().ok_or("the caller stopped reading")?;
        let piece = Bytes::copy_from_slice(&bytes[..bytes.len().min(PIECE_BYTES)]);
        bytes.advance(piece.len());
        (*taken, self.length) = (Instant::now(), bytes.len());
        Ok(piece)
    }
}

impl Drop for Rest {
    fn drop(&mut self) {
        self.timer.abort();
    }
}

impl HttpBody for Paced {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let mut rest = match self.rest.take() {
            Some(rest) => rest,
            None => match ready!(Pin::new(&mut self.body).poll_frame(context)).transpose()?.map(Frame::into_data) {
                Some(Ok(bytes)) if bytes.len() > PIECE_BYTES => Rest::new(bytes),
                Some(Ok(bytes)) => return Poll::Ready(Some(Ok(Frame::data(Bytes::copy_from_slice(&bytes))))),
                Some(Err(trailers)) => return Poll::Ready(Some(Ok(trailers))),
                None => return Poll::Ready(None),
            },
        };
        let piece = rest.take_piece()?;
        self.rest = Some(rest).filter(|rest| rest.length > 0);
        Poll::Ready(Some(Ok(Frame::data(piece))))
    }

    fn is_end_stream(&self) -> bool {
        self.rest.is_none() && self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        let rest = self.rest.as_ref().map_or(0, |rest| rest.length as u64);
        self.body.size_hint().exact().map_or_else(SizeHint::new, |length| SizeHint::with_exact(length + rest))
    }
}
