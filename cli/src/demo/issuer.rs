//! A token issuer, and the callers whom it knows.

use std::{
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use http::StatusCode;
use serde_json::{Value, json};

use super::loopback::{self, Answer};

const KEY_ID: &str = "demo";
const TOKEN_LIFETIME: Duration = Duration::from_secs(3600);

pub(super) const MEMBER: Caller = Caller { login: "ada", role: "member", tenant: Some("acme") };
pub(super) const HR: Caller = Caller { login: "gil", role: "hr", tenant: Some("globex") };
pub(super) const SUPPORT: Caller = Caller { login: "sam", role: "support", tenant: None };
pub(super) const CALLERS: [Caller; 3] = [MEMBER, HR, SUPPORT];

#[derive(Clone, Copy)]
pub(super) struct Caller<'a> {
    pub(super) login: &'a str,
    pub(super) role: &'a str,
    pub(super) tenant: Option<&'a str>,
}

/// Signs a token for any role, with a key that lasts as long as the demo.
pub(super) struct Issuer {
    pub(super) url: String,
    key: Ed25519KeyPair,
}

impl Issuer {
    /// Serves `/jwks` and `/token/ROLE`.
    pub(super) async fn start() -> anyhow::Result<Arc<Self>> {
        let (listener, url) = loopback::listen().await?;
        let key = Ed25519KeyPair::generate().map_err(|_| anyhow::anyhow!("cannot generate a signing key"))?;
        let issuer = Arc::new(Self { url, key });
        let served = issuer.clone();
        tokio::spawn(loopback::serve(listener, move |request| served.answer(request.uri().path())));
        Ok(issuer)
    }

    fn answer(&self, path: &str) -> Answer {
        match path.strip_prefix("/token/") {
            Some(role) => {
                let known = CALLERS.into_iter().find(|caller| caller.role == role);
                (StatusCode::OK, self.token(known.unwrap_or(Caller { login: role, role, ..MEMBER })).into())
            }
            None if path == "/jwks" => (StatusCode::OK, self.key_set()),
            None => (StatusCode::NOT_FOUND, "Ask for /token/ROLE".into()),
        }
    }

    pub(super) fn token(&self, Caller { login, role, tenant }: Caller) -> String {
        let expires = (SystemTime::now() + TOKEN_LIFETIME).duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let mut claims = json!({"iss": self.url, "aud": "staff", "sub": login, "role": role, "exp": expires});
        if let Some(tenant) = tenant {
            claims["tenant"] = tenant.into();
        }
        let parts = [json!({"alg": "EdDSA", "kid": KEY_ID}), claims];
        let signed = parts.map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(self.key.sign(signed.as_bytes())))
    }

    fn key_set(&self) -> Value {
        let public = BASE64_URL_SAFE_NO_PAD.encode(self.key.public_key());
        json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "alg": "EdDSA", "kid": KEY_ID, "x": public}]})
    }
}
