//! The one body type of requests and responses.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http_body_util::{BodyExt, combinators::UnsyncBoxBody};
use hyper::body::{Body as HttpBody, Frame, Incoming, SizeHint};

use super::error::BoxError;

pub(crate) enum Body {
    Whole(Bytes),
    Stream {
        incoming: Incoming,
        /// The upstream connection, which goes back to its pool when this is dropped.
        _lease: Option<Box<dyn Send>>,
    },
    /// What was read before buffering was given up, and the rest.
    Resumed(Bytes, Box<Body>),
    Boxed(UnsyncBoxBody<Bytes, BoxError>),
}

impl Body {
    pub(crate) fn boxed(body: impl HttpBody<Data = Bytes, Error = BoxError> + Send + 'static) -> Self {
        Self::Boxed(body.boxed_unsync())
    }

    /// A copy, if this can be sent twice.
    pub(crate) fn try_clone(&self) -> Option<Self> {
        match self {
            Self::Whole(bytes) => Some(Self::Whole(bytes.clone())),
            _ => None,
        }
    }
}

impl Default for Body {
    fn default() -> Self {
        Self::Whole(Bytes::new())
    }
}

impl From<Incoming> for Body {
    fn from(incoming: Incoming) -> Self {
        if incoming.is_end_stream() { Self::default() } else { Self::Stream { incoming, _lease: None } }
    }
}

impl HttpBody for Body {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        match self.get_mut() {
            Self::Whole(bytes) | Self::Resumed(bytes, _) if !bytes.is_empty() => {
                Poll::Ready(Some(Ok(Frame::data(std::mem::take(bytes)))))
            }
            Self::Whole(_) => Poll::Ready(None),
            Self::Resumed(_, rest) => Pin::new(&mut **rest).poll_frame(context),
            Self::Stream { incoming, .. } => Pin::new(incoming).poll_frame(context).map_err(Into::into),
            Self::Boxed(body) => Pin::new(body).poll_frame(context),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Whole(bytes) => bytes.is_empty(),
            Self::Resumed(bytes, rest) => bytes.is_empty() && rest.is_end_stream(),
            Self::Stream { incoming, .. } => incoming.is_end_stream(),
            Self::Boxed(body) => body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Self::Resumed(bytes, rest) => rest
                .size_hint()
                .exact()
                .map_or_else(SizeHint::new, |rest| SizeHint::with_exact(rest + bytes.len() as u64)),
            Self::Stream { incoming, .. } => incoming.size_hint(),
            Self::Boxed(body) => body.size_hint(),
        }
    }
}
