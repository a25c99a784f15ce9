//! Verifies JSON Web Tokens, and remembers those that passed.

use std::sync::{Arc, Weak};

use quick_cache::{Weighter, sync::Cache};
use sluicegate_crds::JwtProvider;
use sluicegate_engine::{Code, Identity, Refusal, Runtime};

use super::{
    key_set::KeySet,
    key_source::{KeySource, KeyStatus},
    token::{Token, TokenError, now},
};
use crate::services::GatewayServices;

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

    pub(super) fn key_statuses(&self) -> impl Iterator<Item = KeyStatus<'_>> {
        self.providers.iter().map(|provider| provider.keys.status())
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
        let token = Token::parse(text)?;
        let mut refusal: Option<Refusal> = None;
        for (index, provider) in self.providers.iter().enumerate() {
            if !provider.takes(cookie) || token.issuer() != Some(&provider.spec.issuer) {
                continue;
            }
            match provider.verify(&token).await {
                Ok((keys, expires)) => {
                    let identity = Arc::new(runtime.identify(token.claims));
                    self.verified
                        .insert(text.into(), Verified { identity: identity.clone(), expires, provider: index, keys });
                    return Ok(identity);
                }
                Err(fault) if !refusal.as_ref().is_some_and(|it| it.is(Code::KeysUnavailable)) => refusal = Some(fault),
                Err(_) => {}
            }
        }
        Err(refusal.unwrap_or_else(|| self.unknown_issuer(&token).into()))
    }

    fn unknown_issuer(&self, token: &Token) -> TokenError {
        let named = token.issuer().unwrap_or_default();
        let mut issuers = self.providers.iter().map(|provider| &provider.spec.issuer);
        let near = issuers.find(|known| *known != named && known.trim_end_matches('/') == named.trim_end_matches('/'));
        near.cloned().map_or(TokenError::Issuer, TokenError::IssuerSlash)
    }
}

impl Provider {
    fn takes(&self, cookie: Option<&str>) -> bool {
        cookie.is_none() || cookie == self.spec.cookie.as_deref()
    }

    /// The keys that vouch for the token, and when it lapses.
    async fn verify(&self, token: &Token<'_>) -> Result<(Weak<KeySet>, f64), Refusal> {
        let expires = token.check(&self.spec)?;
        let keys = match self.keys.current() {
            Some(keys) if token.is_signed_by(&keys) => return Ok((Arc::downgrade(&keys), expires)),
            Some(keys) if token.key_id.as_ref().is_some_and(|id| keys.has_id(id)) => {
                return Err(TokenError::Signature.into());
            }
            _ => self.keys.refetched().await,
        };
        let keys = keys.ok_or_else(|| {
            Refusal::new(Code::KeysUnavailable, "The issuer's keys are unavailable")
                .because(format_args!("{} has no keys", self.spec.issuer))
        })?;
        token.is_signed_by(&keys).then(|| (Arc::downgrade(&keys), expires)).ok_or_else(|| TokenError::UnknownKey.into())
    }
}

impl From<TokenError> for Refusal {
    fn from(error: TokenError) -> Self {
        Refusal::bad_credentials(error).of_token()
    }
}
