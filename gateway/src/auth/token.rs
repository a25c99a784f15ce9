//! A JSON Web Token taken apart, and the checks that need no key.

use std::time::SystemTime;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use jsonwebtoken::Algorithm;
use serde::Deserialize;
use serde_json::Value;
use sluicegate_crds::JwtProvider;
use sluicegate_engine::Claims;

use super::key_set::{KeySet, algorithm_named};

const CLOCK_SKEW_SECONDS: f64 = 60.0;
/// What marks a token of OpenID Connect Back-Channel Logout, whether or not it has a type.
const LOGOUT_EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";

/// Nothing in it is verified yet.
pub(super) struct Token<'t> {
    algorithm: Algorithm,
    pub(super) key_id: Option<String>,
    media_type: Option<Value>,
    pub(super) claims: Claims,
    signed: &'t str,
    signature: &'t str,
}

/// Why a token is refused. Only the log is told.
#[derive(Debug, thiserror::Error)]
pub(super) enum TokenError {
    #[error("the token is no JWT")]
    NoJwt,
    #[error("the token's header is malformed, or its algorithm is not accepted")]
    Header,
    #[error("the token depends on an extension, by `crit`")]
    Critical,
    #[error("the token's claims are no JSON object")]
    Claims,
    #[error("the token is a logout token")]
    Logout,
    #[error("the token's issuer is not accepted")]
    Issuer,
    #[error("the token's issuer differs from the policy's `{0}` by a final slash")]
    IssuerSlash(String),
    #[error("the token's `typ` is not among the issuer's `types`")]
    Type,
    #[error("the token has no `exp`")]
    NoExpiry,
    #[error("the token has expired")]
    Expired,
    #[error("the token is not valid yet")]
    Early,
    #[error("the token is for another audience")]
    Audience,
    #[error("the token's signature is wrong")]
    Signature,
    #[error("no known key signed the token")]
    UnknownKey,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    typ: Option<Value>,
    crit: Option<Value>,
}

impl<'t> Token<'t> {
    pub(super) fn parse(text: &'t [u8]) -> Result<Self, TokenError> {
        let decode = |part| BASE64_URL_SAFE_NO_PAD.decode(part).unwrap_or_default();
        let (signed, signature) =
            str::from_utf8(text).ok().and_then(|text| text.rsplit_once('.')).ok_or(TokenError::NoJwt)?;
        let (header, claims) = signed.split_once('.').ok_or(TokenError::NoJwt)?;
        let header: Header = serde_json::from_slice(&decode(header)).map_err(|_| TokenError::Header)?;
        if header.crit.is_some() {
            return Err(TokenError::Critical);
        }
        Ok(Self {
            algorithm: algorithm_named(&header.alg).ok_or(TokenError::Header)?,
            key_id: header.kid,
            media_type: header.typ,
            claims: Claims::parse(&decode(claims)).map_err(|_| TokenError::Claims)?,
            signed,
            signature,
        })
    }

    pub(super) fn issuer(&self) -> Option<&str> {
        self.claims.get("iss")?.as_str()
    }

    /// Checks all but the issuer and the signature. Gives the time when the token lapses, skew included.
    pub(super) fn check(&self, provider: &JwtProvider) -> Result<f64, TokenError> {
        let expires = self.check_times()?;
        self.check_type(&provider.types)?;
        self.check_audience(provider)?;
        Ok(expires)
    }

    pub(super) fn is_signed_by(&self, keys: &KeySet) -> bool {
        keys.verifies(self.key_id.as_deref(), self.algorithm, self.signed.as_bytes(), self.signature)
    }

    fn check_times(&self) -> Result<f64, TokenError> {
        let expires = self.claims.get("exp").and_then(Value::as_f64).ok_or(TokenError::NoExpiry)? + CLOCK_SKEW_SECONDS;
        if expires <= now() {
            return Err(TokenError::Expired);
        }
        let has_begun = |start: &Value| start.as_f64().is_some_and(|start| start - CLOCK_SKEW_SECONDS <= now());
        self.claims.get("nbf").is_none_or(has_begun).then_some(expires).ok_or(TokenError::Early)
    }

    fn check_type(&self, accepted: &[String]) -> Result<(), TokenError> {
        let own = self.media_type.as_ref().and_then(Value::as_str).map(subtype);
        let is = |name: &str| own.is_some_and(|own| own.eq_ignore_ascii_case(subtype(name)));
        if is("logout+jwt") || self.claims.get("events").is_some_and(|events| events.get(LOGOUT_EVENT).is_some()) {
            return Err(TokenError::Logout);
        }
        (accepted.is_empty() || accepted.iter().any(|name| is(name))).then_some(()).ok_or(TokenError::Type)
    }

    fn check_audience(&self, provider: &JwtProvider) -> Result<(), TokenError> {
        let named = match self.claims.find(provider.audience_claim.as_deref().unwrap_or("aud")) {
            Some(Value::Array(names)) => names.as_slice(),
            name => name.map(std::slice::from_ref).unwrap_or_default(),
        };
        let accepted = &provider.audiences;
        let fits = accepted.is_empty() || accepted.iter().any(|audience| named.iter().any(|name| name == audience));
        fits.then_some(()).ok_or(TokenError::Audience)
    }
}

/// RFC 7515 lets `typ` leave out `application/`.
fn subtype(media_type: &str) -> &str {
    media_type.split_once('/').filter(|(top, _)| top.eq_ignore_ascii_case("application")).map_or(media_type, |it| it.1)
}

pub(super) fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0.0, |since| since.as_secs_f64())
}
