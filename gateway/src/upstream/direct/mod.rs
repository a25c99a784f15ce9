//! An HTTP/1.1 connection that the request's own task writes and reads.
//!
//! hyper's client runs each connection as a task, and reaches it through three channels. That is a sixth of what a
//! small proxied request costs. In return hyper can send a body while it reads the answer, which a request that fits in
//! one write does not need. Such requests come here. Uploads, upgrades and HTTP/2 go to hyper.

mod framing;
#[cfg(test)]
mod tests;

use std::{
    future::poll_fn,
    io::{self, Write},
    pin::{Pin, pin},
    sync::Arc,
    task::{Context, Poll, Waker, ready},
    time::Instant,
};

use bytes::{Bytes, BytesMut};
use http::{HeaderValue, Response, header};
use hyper::body::{Body as HttpBody, Frame, SizeHint};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

pub(super) use self::framing::MAX_HEADERS;
use self::framing::{Answer, Piece, Rest};
use super::{Head, connect::Stream, pool::Pool};
use crate::base::{body::Body, error::BoxError};

/// A request with a body up to this size fits the socket's buffer, so writing it never waits for the server.
pub(super) const MAX_BODY_BYTES: usize = 16 << 10;
/// Room for a head and a small body, which is all that an idle connection keeps.
const MIN_READ_BYTES: usize = 4 << 10;
const STREAM_READ_BYTES: usize = 32 << 10;
const MAX_READ_BYTES: usize = 256 << 10;

pub(super) struct Connection {
    stream: Stream,
    buffer: BytesMut,
    pub(super) opened: Instant,
}

pub(super) struct Failure {
    pub(super) error: BoxError,
    /// Whether any byte came back. If none did, the server may have closed the connection as idle.
    pub(super) was_answered: bool,
}

/// The request as it goes on the wire. `http` has made sure that no part of it holds a line break.
pub(super) fn encode(head: &Head, host: Option<&HeaderValue>, body: &[u8]) -> Vec<u8> {
    let mut wire = Vec::with_capacity(1024 + body.len());
    let mut put = |parts: [&[u8]; 4]| parts.into_iter().for_each(|part| wire.extend_from_slice(part));
    put([head.method.as_str().as_bytes(), b" ", head.target.as_str().as_bytes(), b" HTTP/1.1\r\n"]);
    put([b"host", b": ", host.map_or(b"", HeaderValue::as_bytes), b"\r\n"]);
    for (name, value) in head.headers {
        if name != header::HOST && name != header::CONTENT_LENGTH && name != header::TRANSFER_ENCODING {
            put([name.as_ref(), b": ", value.as_bytes(), b"\r\n"]);
        }
    }
    if !body.is_empty() || head.expects_body() {
        write!(wire, "content-length: {}\r\n", body.len()).expect("a Vec takes every write");
    }
    wire.extend_from_slice(b"\r\n");
    wire.extend_from_slice(body);
    wire
}

impl Connection {
    pub(super) fn new(stream: Stream) -> Self {
        Self { stream, buffer: BytesMut::new(), opened: Instant::now() }
    }

    /// Whether the connection is open, and the server has sent nothing unasked. If so, the check costs no system call.
    pub(super) fn is_quiet(&mut self) -> bool {
        self.buffer.is_empty() && self.poll_fill(&mut Context::from_waker(Waker::noop()), 1).is_pending()
    }

    /// Sends an encoded request, and reads up to the end of the response's head.
    pub(super) async fn exchange(
        mut self,
        head: &Head<'_>,
        wire: &[u8],
        pool: &Arc<Pool>,
    ) -> Result<Response<Body>, Failure> {
        let mut was_answered = false;
        let answered: Result<_, BoxError> = async {
            self.stream.write_all(wire).await?;
            self.stream.flush().await?;
            loop {
                if poll_fn(|context| self.poll_fill(context, MIN_READ_BYTES / 2)).await? == 0 {
                    return Err("the connection closed before a response".into());
                }
                was_answered = true;
                if let Some(answer) = framing::read_head(&mut self.buffer, head.method)? {
                    return Ok(answer);
                }
            }
        }
        .await;
        let Answer { response, rest, keeps_alive } = answered.map_err(|error| Failure { error, was_answered })?;
        let body = ResponseBody { connection: Some(self), rest, home: keeps_alive.then(|| pool.clone()) };
        Ok(response.map(|()| body.into_body()))
    }

    /// Reads once, into room for at least `wanted` bytes.
    fn poll_fill(&mut self, context: &mut Context<'_>, wanted: usize) -> Poll<io::Result<usize>> {
        if !self.buffer.try_reclaim(wanted) {
            self.buffer.reserve(wanted.max(MIN_READ_BYTES));
        }
        pin!(self.stream.read_buf(&mut self.buffer)).poll(context)
    }
}

/// The rest of a response. Dropped before its end, it closes the connection.
struct ResponseBody {
    connection: Option<Connection>,
    rest: Rest,
    /// Where the connection goes at the end, if it can be used again.
    home: Option<Arc<Pool>>,
}

impl ResponseBody {
    fn into_body(mut self) -> Body {
        let whole = match (self.rest, &mut self.connection) {
            (Rest::Nothing, _) => Bytes::new(),
            (Rest::Length(length), Some(Connection { buffer, .. })) if length <= buffer.len() as u64 => {
                buffer.split_to(length as usize).freeze()
            }
            _ => return Body::boxed(self),
        };
        self.release();
        Body::Whole(whole)
    }

    fn release(&mut self) {
        if let Some((connection, pool)) = self.connection.take().zip(self.home.take()) {
            pool.put_direct(connection);
        }
    }

    fn poll_piece(&mut self, context: &mut Context<'_>) -> Poll<Result<Option<Piece>, BoxError>> {
        while let Some(connection) = &mut self.connection {
            let piece = self.rest.read(&mut connection.buffer)?;
            if self.rest == Rest::Nothing {
                // Lets go of the large buffer. Bytes beyond the body are kept, so that `is_quiet` sees them.
                connection.buffer = BytesMut::from(&connection.buffer[..]);
                self.release();
                return Poll::Ready(Ok(piece));
            }
            let wanted = match (piece, self.rest) {
                (Some(piece), _) => return Poll::Ready(Ok(Some(piece))),
                (None, Rest::Length(left)) => left.min(MAX_READ_BYTES as u64) as usize,
                (None, _) => STREAM_READ_BYTES,
            };
            // A server that trickles must not get a new buffer for each read.
            let has_room = connection.buffer.capacity() - connection.buffer.len() >= MIN_READ_BYTES;
            match ready!(connection.poll_fill(context, if has_room { 1 } else { wanted }))? {
                0 if self.rest == Rest::UntilClose => self.rest = Rest::Nothing,
                0 => return Poll::Ready(Err("the connection closed in the middle of the body".into())),
                _ => {}
            }
        }
        Poll::Ready(Ok(None))
    }
}

impl HttpBody for ResponseBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        self.poll_piece(context).map(Result::transpose).map_ok(|piece| match piece {
            Piece::Data(data) => Frame::data(data),
            Piece::Trailers(trailers) => Frame::trailers(trailers),
        })
    }

    fn is_end_stream(&self) -> bool {
        self.rest == Rest::Nothing
    }

    fn size_hint(&self) -> SizeHint {
        match self.rest {
            Rest::Nothing => SizeHint::with_exact(0),
            Rest::Length(left) => SizeHint::with_exact(left),
            _ => SizeHint::new(),
        }
    }
}
