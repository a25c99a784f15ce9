//! Opening a connection to one origin.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use arc_swap::ArcSwapOption;
use http::{HeaderValue, Uri, uri::Scheme};
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use rustls::{ClientConfig, pki_types::ServerName};
use sluicegate_crds::{Protocol, SecretRef};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::TlsConnector;

use super::{direct, https_proxy::HttpsProxy, tcp, tls::Trust};
use crate::base::{body::Body, error::BoxError, mount::Mount};

/// Pings find a dead HTTP/2 connection, which all of a worker's requests share. gRPC servers hang up on a client that
/// pings more often than this.
const HTTP2_PING_INTERVAL: Duration = Duration::from_secs(300);
const HTTP2_MAX_HEAD_BYTES: u32 = 256 << 10;
const HTTP2_STREAM_WINDOW: u32 = 1 << 20;
/// The largest window that HTTP/2 allows. Callers who stop reading then cannot use it up and stall the others.
const HTTP2_CONNECTION_WINDOW: u32 = (1 << 31) - 1;

/// A TCP or TLS stream.
pub(super) type Stream = Box<dyn Duplex>;

pub(super) trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Duplex for S {}

/// The sending half of a connection that hyper drives, and when the connection was opened.
pub(super) enum Sender {
    Http1(http1::SendRequest<Body>, Instant),
    Http2(http2::SendRequest<Body>, Instant),
}

pub(super) struct Connector {
    pub(super) url: Uri,
    /// The `Host` header.
    pub(super) host: Option<HeaderValue>,
    pub(super) protocol: Protocol,
    /// Set for `https`. It is empty while the CA's file is missing or holds no certificate.
    tls: Option<Arc<ArcSwapOption<ClientConfig>>>,
    proxy: Option<Box<HttpsProxy>>,
}

impl Connector {
    pub(super) fn new(url: &Uri, protocol: Protocol, ca: Option<(&SecretRef, &Mount)>) -> Self {
        let tls = (url.scheme() == Some(&Scheme::HTTPS)).then(Arc::<ArcSwapOption<ClientConfig>>::default);
        match (&tls, ca) {
            (Some(tls), Some((secret, mount))) => mount.follow_secret(secret, tls, move |tls, pem| {
                let trust = pem.map(|pem| Trust::from_pem(pem).ok_or("it holds no PEM certificate")).transpose();
                tls.store(trust.clone().ok().flatten().map(|trust| trust.into_config(protocol)));
                trust.map(drop).map_err(BoxError::from)
            }),
            (Some(tls), None) => tls.store(Some(Trust::system().into_config(protocol))),
            (None, _) => {}
        }
        let host = url.authority().and_then(|authority| authority.as_str().parse().ok());
        Self { url: url.clone(), host, protocol, tls, proxy: None }
    }

    pub(super) fn through(self, proxy: Option<HttpsProxy>) -> Self {
        Self { proxy: proxy.map(Box::new), ..self }
    }

    pub(super) async fn connect(&self) -> Result<Stream, BoxError> {
        match &self.proxy {
            Some(proxy) => self.secure(Box::pin(proxy.tunnel(&self.url)).await?).await,
            None => self.connect_directly().await,
        }
    }

    pub(super) async fn connect_directly(&self) -> Result<Stream, BoxError> {
        let (host, port) = host_and_port(&self.url);
        self.secure(Box::new(tcp::connect(host, port).await?)).await
    }

    /// Starts TLS, if the URL asks for it.
    async fn secure(&self, stream: Stream) -> Result<Stream, BoxError> {
        let Some(tls) = &self.tls else { return Ok(stream) };
        let config = tls.load_full().ok_or("the file of `caSecretRef` holds no certificate")?;
        let name = ServerName::try_from(host_and_port(&self.url).0.to_owned())?;
        Ok(Box::new(TlsConnector::from(config).connect(name, stream).await?))
    }

    /// Connects, and leaves the connection to a task of hyper's on this thread.
    pub(super) async fn handshake(&self) -> Result<Sender, BoxError> {
        let stream = TokioIo::new(self.connect().await?);
        match self.protocol {
            Protocol::Http1 => {
                let (sender, connection) =
                    http1::Builder::new().max_headers(direct::MAX_HEADERS).handshake(stream).await?;
                tokio::spawn(connection.with_upgrades());
                Ok(Sender::Http1(sender, Instant::now()))
            }
            Protocol::Http2 => {
                let mut builder = http2::Builder::new(TokioExecutor::new());
                builder
                    .timer(TokioTimer::new())
                    .keep_alive_interval(HTTP2_PING_INTERVAL)
                    .max_header_list_size(HTTP2_MAX_HEAD_BYTES);
                builder
                    .initial_stream_window_size(HTTP2_STREAM_WINDOW)
                    .initial_connection_window_size(HTTP2_CONNECTION_WINDOW);
                let (sender, connection) = builder.handshake(stream).await?;
                tokio::spawn(connection);
                Ok(Sender::Http2(sender, Instant::now()))
            }
        }
    }
}

/// The host without the brackets of an IPv6 address, and the port with its default.
pub(super) fn host_and_port(url: &Uri) -> (&str, u16) {
    let default_port = if url.scheme() == Some(&Scheme::HTTPS) { 443 } else { 80 };
    (url.host().unwrap_or_default().trim_matches(['[', ']']), url.port_u16().unwrap_or(default_port))
}
