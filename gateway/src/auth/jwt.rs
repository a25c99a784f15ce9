//! Verifies JSON Web Tokens, and remembers those that passed.

use std::{
    sync::{Arc, Weak},
    time::SystemTime,
};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use jsonwebtoken::Algorithm;
use quick_cache::{Weighter, sync::Cache};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;
use sluicegate_crds::{JwtProvider, Object};
use sluicegate_engine::{Code, Identity, Refusal, Runtime};

use super::{bad_credentials, key_set::KeySet, key_source::KeySource};
use crate::services::GatewayServices;

const CLOCK_SKEW_SECONDS: f64 = 60.0;
/// About 10,000 tokens of an ordinary size.
const CACHE_BYTES: u64 = 32 << 20;
const CACHE_ENTRIES: usize = 10_000;

pub(super) struct Tokens {
    providers: Vec<Provider>,
    verified: Cache<Box<[u8]>, Verified, ByMemory>,
}

struct Provider {
    spec: JwtProvider,
    keys: Arc<KeySource>,
}

#[derive(Clone)]
struct Verified {
    identity: Arc<Identity>,
    expires: f64,
    provider: usize,
    keys: Weak<KeySet>,
}

#[derive(Clone)]
struct ByMemory;

impl Weighter<Box<[u8]>, Verified> for ByMemory {
    /// The token itself, its claims as a tree, and the headers made from them.
    fn weight(&self, token: &Box<[u8]>, _: &Verified) -> u64 {
        4 * token.len() as u64 + 1024
    }
}

impl Tokens {
    /// Keys are taken over from `previous`, so that an edit during a provider's outage loses none.
    pub(super) fn new(specs: &[JwtProvider], previous: Option<&Self>, services: &GatewayServices) -> Self {
        let mut providers: Vec<Provider> = Vec::new();
        for spec in specs {
            let mut known = previous.into_iter().flat_map(|previous| &previous.providers).chain(&providers);
            let same_keys = known.find(|known| known.spec.issuer == spec.issuer && known.spec.jwks == spec.jwks);
            let keys = same_keys.map_or_else(|| KeySource::start(spec, services), |known| known.keys.clone());
            providers.push(Provider { spec: spec.clone(), keys });
        }
        Self { providers, verified: Cache::with_weighter(CACHE_ENTRIES, CACHE_BYTES, ByMemory) }
    }

    pub(super) fn cookie_names(&self) -> impl Iterator<Item = &str> {
        self.providers.iter().filter_map(|provider| provider.spec.cookie.as_deref())
    }

    /// A token that came in a `cookie` must be from a provider that names that cookie.
    pub(super) async fn verify(
        &self,
        token: &[u8],
        cookie: Option<&str>,
        runtime: &Runtime,
    ) -> Result<Arc<Identity>, Refusal> {
        let still_holds = |known: &Verified| {
            now() < known.expires && known.keys.strong_count() > 0 && self.providers[known.provider].takes(cookie)
        };
        match self.verified.get(token).filter(still_holds) {
            Some(known) => Ok(known.identity),
            None => Box::pin(self.verify_afresh(token, cookie, runtime)).await,
        }
    }

    async fn verify_afresh(
        &self,
        text: &[u8],
        cookie: Option<&str>,
        runtime: &Runtime,
    ) -> Result<Arc<Identity>, Refusal> {
        let token = Token::parse(text).map_err(bad_credentials)?;
        let mut refusal = bad_credentials("the token's issuer is not accepted");
        for (index, provider) in self.providers.iter().enumerate() {
            if !provider.takes(cookie) || token.claims.get("iss").is_none_or(|issuer| *issuer != *provider.spec.issuer)
            {
                continue;
            }
            match provider.verify(&token).await {
                Ok((keys, expires)) => {
                    let identity = Arc::new(runtime.identify(token.claims));
                    self.verified
                        .insert(text.into(), Verified { identity: identity.clone(), expires, provider: index, keys });
                    return Ok(identity);
                }
                Err(fault) if !refusal.is(Code::KeysUnavailable) => refusal = fault,
                Err(_) => {}
            }
        }
        Err(refusal)
    }
}

impl Provider {
    fn takes(&self, cookie: Option<&str>) -> bool {
        cookie.is_none() || cookie == self.spec.cookie.as_deref()
    }

    /// The keys that vouch for the token, and when it lapses.
    async fn verify(&self, token: &Token<'_>) -> Result<(Weak<KeySet>, f64), Refusal> {
        let expires = token
            .check_times()
            .and_then(|expires| self.check_audience(token).map(|()| expires))
            .map_err(bad_credentials)?;
        let keys = match self.keys.current() {
            Some(keys) if token.is_signed_by(&keys) => return Ok((Arc::downgrade(&keys), expires)),
            Some(keys) if token.header.kid.as_ref().is_some_and(|id| keys.has_id(id)) => {
                return Err(bad_credentials("the token's signature is wrong"));
            }
            _ => self.keys.refetched().await,
        };
        let keys = keys.ok_or_else(|| {
            Refusal::new(Code::KeysUnavailable, "The issuer's keys are unavailable")
                .because(format_args!("{} has no keys", self.spec.issuer))
        })?;
        token
            .is_signed_by(&keys)
            .then(|| (Arc::downgrade(&keys), expires))
            .ok_or_else(|| bad_credentials("no known key signed the token"))
    }

    fn check_audience(&self, token: &Token) -> Result<(), &'static str> {
        let named = match token.claims.get(self.spec.audience_claim.as_deref().unwrap_or("aud")) {
            Some(Value::Array(names)) => names.as_slice(),
            name => name.map(std::slice::from_ref).unwrap_or_default(),
        };
        let accepted = &self.spec.audiences;
        let fits = accepted.is_empty() || accepted.iter().any(|audience| named.iter().any(|name| name == audience));
        fits.then_some(()).ok_or("the token is for another audience")
    }
}

/// A token taken apart, with nothing verified yet.
struct Token<'t> {
    header: Header,
    claims: Object,
    signed: &'t str,
    signature: &'t str,
}

#[derive(Deserialize)]
struct Header {
    /// It has no variant for `none`.
    alg: Algorithm,
    kid: Option<String>,
    crit: Option<Value>,
}

impl<'t> Token<'t> {
    fn parse(text: &'t [u8]) -> Result<Self, &'static str> {
        fn decode<T: DeserializeOwned>(part: &str) -> Option<T> {
            serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(part).ok()?).ok()
        }

        let (signed, signature) =
            str::from_utf8(text).ok().and_then(|text| text.rsplit_once('.')).ok_or("the token is no JWT")?;
        let (header, claims) = signed.split_once('.').ok_or("the token is no JWT")?;
        let header: Header =
            decode(header).ok_or("the token's header is malformed, or its algorithm is not accepted")?;
        if header.crit.is_some() {
            return Err("the token depends on an extension, by `crit`");
        }
        Ok(Self { header, claims: decode(claims).ok_or("the token's claims are no JSON object")?, signed, signature })
    }

    /// When the token lapses, skew included.
    fn check_times(&self) -> Result<f64, &'static str> {
        let expires =
            self.claims.get("exp").and_then(Value::as_f64).ok_or("the token has no `exp`")? + CLOCK_SKEW_SECONDS;
        if expires <= now() {
            return Err("the token has expired");
        }
        let has_begun = |start: &Value| start.as_f64().is_some_and(|start| start - CLOCK_SKEW_SECONDS <= now());
        self.claims.get("nbf").is_none_or(has_begun).then_some(expires).ok_or("the token is not valid yet")
    }

    fn is_signed_by(&self, keys: &KeySet) -> bool {
        keys.verifies(self.header.kid.as_deref(), self.header.alg, self.signed.as_bytes(), self.signature)
    }
}

fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0.0, |since| since.as_secs_f64())
}
