//! Serves one accepted connection, in HTTP/1.1 or HTTP/2.

use std::{
    convert::Infallible,
    future::pending,
    io,
    net::IpAddr,
    pin::{Pin, pin},
    sync::Arc,
    time::Duration,
};

use http::{HeaderValue, Method, Request, Response, StatusCode, header, request::Parts};
use hyper::{
    body::{Body as _, Incoming},
    server::conn::{http1, http2},
    service::service_fn,
};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use sluicegate_engine::Peer;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    sync::Notify,
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;

use super::{
    admin, authz,
    head_timer::{HEAD_TIMEOUT, HeadTimer, IDLE_TIMEOUT},
    paced, proxy,
    unread::Arrival,
};
use crate::{
    base::{body::Body, drain::DrainWatcher, error::BoxError},
    pipeline::{self, Exchange},
    state::Shared,
};

const MAX_HEAD_BYTES: usize = 64 << 10;
const HTTP2_PING_INTERVAL: Duration = Duration::from_secs(30);
const HTTP2_MAX_STREAMS: u32 = 200;
const HTTP2_STREAM_WINDOW: u32 = 256 << 10;
const HTTP2_PREFACE: &[u8] = b"PRI *";

/// What a listener is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Proxy,
    Authz { forwarded: bool },
    Admin,
}

/// What the requests of one connection have in common.
pub(crate) struct Connection {
    shared: Arc<Shared>,
    peer: Peer,
    role: Role,
}

impl Connection {
    pub(super) fn new(shared: Arc<Shared>, role: Role, peer: IpAddr, is_tls: bool) -> Arc<Self> {
        Arc::new(Self { shared, peer: Peer::new(peer, is_tls), role })
    }

    pub(super) async fn serve(
        self: Arc<Self>,
        stream: std::net::TcpStream,
        tls: Option<TlsAcceptor>,
        mut watcher: Option<DrainWatcher>,
    ) {
        let peer = self.peer.address();
        let served: Result<(), BoxError> = async {
            let stream = TcpStream::from_std(stream)?;
            let Some(tls) = tls else {
                let is_http2 = opening(starts_http2(&stream), &mut watcher).await?;
                return Box::pin(self.speak(stream, is_http2, &mut watcher)).await;
            };
            let stream = opening(Box::pin(tls.accept(stream)), &mut watcher).await?;
            let is_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
            Box::pin(self.speak(Box::new(stream), is_http2, &mut watcher)).await
        }
        .await;
        if let Err(error) = served {
            tracing::debug!(%peer, %error, "a connection ended badly");
        }
    }

    async fn speak(
        self: Arc<Self>,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        is_http2: bool,
        watcher: &mut Option<DrainWatcher>,
    ) -> Result<(), BoxError> {
        if is_http2 {
            let first_request = Notify::new();
            let service = service_fn(|request| {
                first_request.notify_one();
                self.clone().answer(request)
            });
            let mut builder = http2::Builder::new(TokioExecutor::new());
            builder
                .timer(TokioTimer::new())
                .keep_alive_interval(HTTP2_PING_INTERVAL)
                .max_concurrent_streams(HTTP2_MAX_STREAMS)
                .initial_stream_window_size(HTTP2_STREAM_WINDOW)
                // Behind a load balancer the streams belong to different callers. One slow upload must not stall the
                // others.
                .initial_connection_window_size(HTTP2_STREAM_WINDOW * HTTP2_MAX_STREAMS)
                .max_header_list_size(MAX_HEAD_BYTES as u32);
            let connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
            tokio::select! {
                ended = until_drained(connection, |connection| connection.graceful_shutdown(), watcher) => ended,
                // hyper has no timer for the handshake. Once that is over, pings find a caller who has gone silent.
                Err(elapsed) = timeout(HEAD_TIMEOUT, first_request.notified()) => Err(elapsed.into()),
            }
        } else {
            let service = service_fn(move |request| self.clone().answer(request));
            let (timer, stream) = HeadTimer::watching(stream);
            let mut builder = http1::Builder::new();
            builder.timer(timer).header_read_timeout(IDLE_TIMEOUT).max_header_size(MAX_HEAD_BYTES);
            let connection = pin!(builder.serve_connection(TokioIo::new(stream), service).with_upgrades());
            until_drained(connection, |connection| connection.graceful_shutdown(), watcher).await
        }
    }

    async fn answer(self: Arc<Self>, request: Request<Incoming>) -> Result<Response<Body>, Infallible> {
        let (is_http1, is_head) = (request.version() <= http::Version::HTTP_11, request.method() == Method::HEAD);
        let mut response = match self.role {
            Role::Admin => admin::answer(&self.shared, request.uri().path()),
            Role::Proxy | Role::Authz { .. } => {
                let (mut head, mut body) = request.map(Body::from).into_parts();
                let arrival = Arrival::of(&head, &body);
                let mut response = self.decide(&mut head, &mut body).await;
                arrival.settle(body, &mut response).await;
                response
            }
        };
        if is_head {
            drop_body(&mut response);
        }
        // Busy callers move to another replica now, so that none has a request in flight when idle connections are cut.
        if is_http1 && self.shared.is_draining() && response.status() != StatusCode::SWITCHING_PROTOCOLS {
            response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
        Ok(if is_http1 { response } else { paced::pace(response) })
    }

    async fn decide(&self, head: &mut Parts, body: &mut Body) -> Response<Body> {
        let Some(mut exchange) = Exchange::begin(&self.shared, &self.peer) else {
            return pipeline::refuse_unready(&self.shared, head);
        };
        let answered = match self.role {
            Role::Authz { forwarded } => Box::pin(authz::answer(&mut exchange, head, forwarded)).await,
            _ => proxy::answer(&mut exchange, head, body).await,
        };
        answered.unwrap_or_else(|refusal| exchange.refuse_undecided(head, &refusal))
    }
}

/// Leaves only the length of the body. Over HTTP/2, hyper would send a body even in answer to a HEAD.
fn drop_body(response: &mut Response<Body>) {
    let length = std::mem::take(response.body_mut()).size_hint().exact().filter(|length| *length > 0);
    response.headers_mut().extend(length.map(|length| (header::CONTENT_LENGTH, length.into())));
}

/// Waits for a caller's first bytes, with a time limit that is much shorter while the gateway drains.
async fn opening<T>(
    step: impl Future<Output = io::Result<T>>,
    watcher: &mut Option<DrainWatcher>,
) -> Result<T, BoxError> {
    let drained = async {
        signalled(watcher).await;
        sleep(HEAD_TIMEOUT / 10).await;
    };
    tokio::select! {
        opened = timeout(HEAD_TIMEOUT, step) => Ok(opened??),
        () = drained => Err("the gateway is draining".into()),
    }
}

async fn starts_http2(stream: &TcpStream) -> io::Result<bool> {
    let mut start = [0; HTTP2_PREFACE.len()];
    loop {
        let length = stream.peek(&mut start).await?;
        if length == 0 || length == start.len() || start[..length] != HTTP2_PREFACE[..length] {
            return Ok(start == HTTP2_PREFACE);
        }
        // A peek returns at once while any bytes are there, so without a pause this loop would spin.
        sleep(Duration::from_millis(10)).await;
    }
}

async fn until_drained<C: Future<Output = hyper::Result<()>>>(
    mut connection: Pin<&mut C>,
    shut_down: impl FnOnce(Pin<&mut C>),
    watcher: &mut Option<DrainWatcher>,
) -> Result<(), BoxError> {
    tokio::select! {
        biased;
        ended = connection.as_mut() => return Ok(ended?),
        () = signalled(watcher) => shut_down(connection.as_mut()),
    }
    Ok(connection.await?)
}

async fn signalled(watcher: &mut Option<DrainWatcher>) {
    match watcher {
        Some(watcher) => watcher.signalled().await,
        None => pending().await,
    }
}
