//! Finding out who the caller is. The first credential present decides, and a bad one never falls back to another.

mod challenges;
mod jwt;
mod key_server;
mod key_set;
mod key_source;
mod passwords;
mod token;

use std::sync::Arc;

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{HeaderMap, HeaderName, HeaderValue, header};
use sluicegate_crds::{Authentication, ClaimMappings};
use sluicegate_engine::{Code, Identity, Refusal, Runtime, headers::DEFAULT_API_KEY_HEADER};

pub(crate) use self::key_source::KeyStatus;
use self::{
    challenges::Challenges,
    jwt::Tokens,
    passwords::{Holder, Passwords},
};
use crate::services::GatewayServices;

pub(crate) struct Authenticator {
    settings: (Option<Authentication>, ClaimMappings),
    tokens: Option<Tokens>,
    basic: Option<Passwords>,
    api_keys: Option<(HeaderName, Passwords)>,
    pub(crate) challenges: Challenges,
}

impl Authenticator {
    pub(crate) fn new(runtime: &Runtime, previous: Option<&Arc<Self>>, services: &GatewayServices) -> Arc<Self> {
        let settings = (runtime.settings().authentication.clone(), runtime.settings().claim_mappings.clone());
        if let Some(previous) = previous.filter(|previous| previous.settings == settings) {
            return previous.clone();
        }
        let spec = settings.0.clone().unwrap_or_default();
        let previous_tokens = previous.and_then(|previous| previous.tokens.as_ref());
        let basic = spec.basic.as_ref().map(|basic| {
            let users = basic.credentials.iter().map(Holder::from);
            Passwords::new(users, runtime, &services.mount)
        });
        let api_keys = spec.api_keys.as_ref().and_then(|keys| {
            let holders = keys.credentials.iter().map(Holder::from);
            let header = keys.header.as_deref().unwrap_or(DEFAULT_API_KEY_HEADER).parse().ok()?;
            Some((header, Passwords::new(holders, runtime, &services.mount)))
        });
        Arc::new(Self {
            tokens: (!spec.jwt.is_empty()).then(|| Tokens::new(&spec.jwt, previous_tokens, services)),
            challenges: Challenges::new(&spec, runtime.bundle().policy()),
            basic,
            api_keys,
            settings,
        })
    }

    /// One for each entry of `authentication.jwt`.
    pub(crate) fn key_statuses(&self) -> impl Iterator<Item = KeyStatus<'_>> {
        self.tokens.iter().flat_map(Tokens::key_statuses)
    }

    /// The caller, or `None` if they gave no credentials.
    pub(crate) async fn authenticate(
        &self,
        headers: &HeaderMap,
        runtime: &Runtime,
    ) -> Result<Option<Arc<Identity>>, Refusal> {
        // With neither scheme configured, the header is meant for the upstream or for a proxy in front.
        let takes_authorization = self.tokens.is_some() || self.basic.is_some();
        if let Some(value) = only(headers, &header::AUTHORIZATION)?.filter(|_| takes_authorization) {
            let value = value.as_bytes();
            let (scheme, credentials) = value.split_at(memchr::memchr(b' ', value).unwrap_or(value.len()));
            let identity = match (&self.tokens, &self.basic) {
                (Some(tokens), _) if scheme.eq_ignore_ascii_case(b"bearer") => {
                    tokens.verify(credentials.trim_ascii(), None, runtime).await?
                }
                (_, Some(users)) if scheme.eq_ignore_ascii_case(b"basic") => basic(credentials.trim_ascii(), users)?,
                _ => return Err(Refusal::bad_credentials("the Authorization scheme is not accepted")),
            };
            return Ok(Some(identity));
        }
        if let Some((name, keys)) = &self.api_keys
            && let Some(key) = only(headers, name)?
        {
            return keys
                .holder(None, key.as_bytes())
                .map(Some)
                .ok_or_else(|| Refusal::bad_credentials("the API key is unknown"));
        }
        if let Some(tokens) = &self.tokens
            && let Some((name, token)) = tokens.cookie_names().find_map(|name| Some((name, cookie(headers, name)?)))
        {
            return Box::pin(tokens.verify(token, Some(name), runtime)).await.map(Some);
        }
        Ok(None)
    }
}

/// The header's one value. Given two, the gateway and the upstream might each pick another.
fn only<'h>(headers: &'h HeaderMap, name: &HeaderName) -> Result<Option<&'h HeaderValue>, Refusal> {
    let mut values = headers.get_all(name).into_iter();
    match (values.next(), values.next()) {
        (value, None) => Ok(value),
        _ => Err(Refusal::new(Code::BadRequest, format!("The request has more than one {name} header"))),
    }
}

fn basic(encoded: &[u8], users: &Passwords) -> Result<Arc<Identity>, Refusal> {
    let decoded = BASE64_STANDARD.decode(encoded).unwrap_or_default();
    let colon = memchr::memchr(b':', &decoded)
        .ok_or_else(|| Refusal::bad_credentials("the Basic credentials are malformed"))?;
    users
        .holder(Some(&decoded[..colon]), &decoded[colon + 1..])
        .ok_or_else(|| Refusal::bad_credentials("the username or password is wrong"))
}

fn cookie<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h [u8]> {
    let pairs =
        headers.get_all(header::COOKIE).into_iter().flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    let values = pairs.filter_map(|pair| pair.trim_ascii().strip_prefix(name.as_bytes())?.strip_prefix(b"="));
    let mut unquoted =
        values.map(|value| value.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(value));
    unquoted.find(|value| !value.is_empty())
}
