//! The two servers that the demo's gateway stands between: an offers API and a token issuer.

use std::{
    convert::Infallible,
    io,
    net::Ipv4Addr,
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use bytes::Bytes;
use http::{Response, StatusCode, header};
use http_body_util::Full;
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use serde_json::json;
use tokio::net::TcpListener;

pub(super) const OFFERS: &str = include_str!("offers.json");

const JSON: &str = "application/json";
const KEY_ID: &str = "demo";
const TOKEN_LIFETIME: Duration = Duration::from_secs(3600);

/// Starts an API that knows nothing of callers, and gives its URL.
pub(super) async fn start_api() -> io::Result<String> {
    let (listener, url) = listen().await?;
    tokio::spawn(serve(listener, |path| (path.trim_end_matches('/') == "/offers").then(|| (JSON, OFFERS.into()))));
    Ok(url)
}

/// Signs a token for any role, with a key that lasts as long as the demo.
pub(super) struct Issuer {
    pub(super) url: String,
    key: Ed25519KeyPair,
}

impl Issuer {
    /// Serves `/jwks` and `/token/ROLE`.
    pub(super) async fn start() -> anyhow::Result<Arc<Self>> {
        let (listener, url) = listen().await?;
        let key = Ed25519KeyPair::generate().map_err(|_| anyhow::anyhow!("cannot generate a signing key"))?;
        let issuer = Arc::new(Self { url, key });
        let served = issuer.clone();
        tokio::spawn(serve(listener, move |path| match path.strip_prefix("/token/") {
            Some(role) => Some(("text/plain", served.token(role))),
            None => (path == "/jwks").then(|| (JSON, served.key_set())),
        }));
        Ok(issuer)
    }

    pub(super) fn token(&self, role: &str) -> String {
        let expires = (SystemTime::now() + TOKEN_LIFETIME).duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let claims =
            json!({"iss": self.url, "aud": "offers", "sub": format!("demo-{role}"), "role": role, "exp": expires});
        let parts = [json!({"alg": "EdDSA", "kid": KEY_ID}), claims];
        let signed = parts.map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(self.key.sign(signed.as_bytes())))
    }

    fn key_set(&self) -> String {
        let public = BASE64_URL_SAFE_NO_PAD.encode(self.key.public_key());
        json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "alg": "EdDSA", "kid": KEY_ID, "x": public}]}).to_string()
    }
}

async fn listen() -> io::Result<(TcpListener, String)> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let url = format!("http://{}", listener.local_addr()?);
    Ok((listener, url))
}

/// Answers each request with the type and body that `route` has for its path, or with 404.
async fn serve(listener: TcpListener, route: impl Fn(&str) -> Option<(&'static str, String)> + Clone + Send + 'static) {
    while let Ok((stream, _)) = listener.accept().await {
        let route = route.clone();
        let service = service_fn(move |request| {
            let found = route(request.uri().path());
            let status = if found.is_some() { StatusCode::OK } else { StatusCode::NOT_FOUND };
            let (content_type, body) = found.unwrap_or((JSON, r#"{"error": "not found"}"#.into()));
            let mut response = Response::new(Full::new(Bytes::from(body)));
            *response.status_mut() = status;
            response.headers_mut().insert(header::CONTENT_TYPE, header::HeaderValue::from_static(content_type));
            std::future::ready(Ok::<_, Infallible>(response))
        });
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    }
}
