//! The headers that an upstream gets, less those that the policy keeps from it.

use std::borrow::Cow;

use http::{HeaderMap, HeaderValue, header};
use sluicegate_crds::{Authentication, IdentityHeader};

use super::verdict::Verdict;
use crate::request::{
    headers::{self, X_AUTH_CLAIMS, X_AUTH_CONSUMER, X_AUTH_CONSUMER_GROUPS, X_AUTH_CONTEXT},
    upstream::UpstreamRequest,
};

impl Verdict {
    /// The headers to send with `request`. Rules have seen all of them, whatever is left out here.
    pub fn outgoing_headers<'r>(&'r self, request: &'r UpstreamRequest) -> Cow<'r, HeaderMap> {
        let (settings, mut headers) = (self.settings(), Cow::Borrowed(request.headers(&self.call)));
        if let Some(wanted) = &settings.identity_headers {
            keep_identity_headers(headers.to_mut(), wanted);
        }
        if settings.upstreams.get(request.upstream).is_some_and(|upstream| !upstream.forward_credentials) {
            remove_credentials(headers.to_mut(), settings.authentication.as_ref());
        }
        headers
    }
}

fn keep_identity_headers(headers: &mut HeaderMap, wanted: &[IdentityHeader]) {
    for (kind, name) in [
        (IdentityHeader::Consumer, X_AUTH_CONSUMER),
        (IdentityHeader::Groups, X_AUTH_CONSUMER_GROUPS),
        (IdentityHeader::Claims, X_AUTH_CLAIMS),
        (IdentityHeader::Context, X_AUTH_CONTEXT),
    ] {
        if !wanted.contains(&kind) {
            headers.remove(name);
        }
    }
}

fn remove_credentials(headers: &mut HeaderMap, authentication: Option<&Authentication>) {
    headers.remove(header::AUTHORIZATION);
    let Some(Authentication { api_keys, jwt, .. }) = authentication else { return };
    if let Some(keys) = api_keys {
        headers.remove(keys.header.as_deref().unwrap_or(headers::DEFAULT_API_KEY_HEADER));
    }
    for name in jwt.iter().filter_map(|provider| provider.cookie.as_deref()) {
        remove_cookie(headers, name);
    }
}

fn remove_cookie(headers: &mut HeaderMap, name: &str) {
    let is_named =
        |pair: &&[u8]| pair.split(|&byte| byte == b'=').next().map(<[u8]>::trim_ascii) == Some(name.as_bytes());
    let pairs = headers.get_all(header::COOKIE).iter().flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    let kept: Vec<_> = pairs.map(<[u8]>::trim_ascii).filter(|pair| !pair.is_empty() && !is_named(pair)).collect();
    match HeaderValue::try_from(kept.join(&b"; "[..])) {
        Ok(cookies) if !cookies.is_empty() => headers.insert(header::COOKIE, cookies),
        _ => headers.remove(header::COOKIE),
    };
}
