//! Opening a connection to one origin.

use std::{
    sync::{Arc, LazyLock},
    time::Duration,
};

use arc_swap::ArcSwapOption;
use http::{HeaderValue, Uri, uri::Scheme};
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, ServerName, pem::PemObject},
};
use sluicegate_crds::{Protocol, SecretRef};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};
use tokio_rustls::TlsConnector;

use super::direct;
use crate::base::{body::Body, crypto::crypto_provider, error::BoxError, watch::Mount};

/// Finds a dead HTTP/2 connection, which all of a worker's requests share. gRPC servers hang up on more frequent pings.
const HTTP2_PING_INTERVAL: Duration = Duration::from_secs(300);
const HTTP2_MAX_HEAD_BYTES: u32 = 256 << 10;
const HTTP2_STREAM_WINDOW: u32 = 1 << 20;
/// The most there is, so that callers who stop reading cannot use it up and stall all the others.
const HTTP2_CONNECTION_WINDOW: u32 = (1 << 31) - 1;

static SYSTEM_ROOTS: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    Arc::new(roots)
});

/// A TCP or TLS stream.
pub(super) type Stream = Box<dyn Duplex>;

pub(super) trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Duplex for S {}

/// The way into a connection that hyper drives.
pub(super) enum Sender {
    Http1(http1::SendRequest<Body>),
    Http2(http2::SendRequest<Body>),
}

pub(super) struct Connector {
    pub(super) url: Uri,
    /// The `Host` header.
    pub(super) host: Option<HeaderValue>,
    pub(super) protocol: Protocol,
    /// Set for `https`. It is empty while the CA's file is missing or holds no certificate.
    tls: Option<Arc<ArcSwapOption<ClientConfig>>>,
}

impl Connector {
    pub(super) fn new(url: &Uri, protocol: Protocol, ca: Option<(&SecretRef, &Mount)>) -> Self {
        let tls = (url.scheme() == Some(&Scheme::HTTPS)).then(Arc::<ArcSwapOption<ClientConfig>>::default);
        match (&tls, ca) {
            (Some(tls), Some((secret, mount))) => mount.follow_secret(secret, tls, move |tls, pem| {
                let config =
                    pem.map(|pem| read_roots(pem).map(|roots| tls_config(Arc::new(roots), protocol))).transpose();
                tls.store(config.clone().ok().flatten());
                config.map(drop)
            }),
            (Some(tls), None) => tls.store(Some(tls_config(SYSTEM_ROOTS.clone(), protocol))),
            (None, _) => {}
        }
        let host = url.authority().and_then(|authority| authority.as_str().parse().ok());
        Self { url: url.clone(), host, protocol, tls }
    }

    /// Resolves the name afresh, and connects.
    pub(super) async fn connect(&self) -> Result<Stream, BoxError> {
        let host = self.url.host().unwrap_or_default().trim_matches(['[', ']']);
        let port = self.url.port_u16().unwrap_or(if self.tls.is_some() { 443 } else { 80 });
        let stream = TcpStream::connect((host, port)).await?;
        stream.set_nodelay(true)?;
        let Some(tls) = &self.tls else {
            return Ok(Box::new(stream));
        };
        let config = tls.load_full().ok_or("the file of `caSecretRef` holds no certificate")?;
        Ok(Box::new(TlsConnector::from(config).connect(ServerName::try_from(host.to_owned())?, stream).await?))
    }

    /// Connects, and leaves the connection to a task of hyper's on this thread.
    pub(super) async fn handshake(&self) -> Result<Sender, BoxError> {
        let stream = TokioIo::new(self.connect().await?);
        match self.protocol {
            Protocol::Http1 => {
                let (sender, connection) =
                    http1::Builder::new().max_headers(direct::MAX_HEADERS).handshake(stream).await?;
                tokio::spawn(connection.with_upgrades());
                Ok(Sender::Http1(sender))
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
                Ok(Sender::Http2(sender))
            }
        }
    }
}

fn read_roots(pem: &[u8]) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem).flatten());
    if roots.is_empty() { Err("it holds no PEM certificate".into()) } else { Ok(roots) }
}

fn tls_config(roots: Arc<RootCertStore>, protocol: Protocol) -> Arc<ClientConfig> {
    let mut config = ClientConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()
        .expect("the default provider supports the default versions")
        .with_root_certificates(roots)
        .with_no_client_auth();
    config.alpn_protocols = vec![if protocol == Protocol::Http2 { "h2" } else { "http/1.1" }.into()];
    Arc::new(config)
}
