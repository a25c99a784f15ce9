//! The caller's identity, as a trusted proxy in front gives it.

use http::{HeaderMap, HeaderName, HeaderValue};
use serde_json::Value;

use super::{
    claims::Claims,
    headers::{X_AUTH_CLAIMS, X_AUTH_CONSUMER, X_AUTH_CONSUMER_GROUPS, decode_text},
};

/// A copy of the `x-auth-*` headers, taken before they are removed from the request.
pub(crate) struct TrustedHeaders {
    claims: Vec<HeaderValue>,
    consumer: Vec<HeaderValue>,
    groups: Vec<HeaderValue>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum TrustedHeadersError {
    #[error("an x-auth-* header is given twice")]
    GivenTwice,
    #[error("x-auth-claims is not a JSON object")]
    NoObject,
}

impl TrustedHeaders {
    /// `None` if there are none.
    pub(crate) fn read(headers: &HeaderMap) -> Option<Box<Self>> {
        let values =
            |name: HeaderName| headers.get_all(name).iter().filter(|value| !value.is_empty()).cloned().collect();
        let read = Self {
            claims: values(X_AUTH_CLAIMS),
            consumer: values(X_AUTH_CONSUMER),
            groups: values(X_AUTH_CONSUMER_GROUPS),
        };
        (read.claims.len() + read.consumer.len() + read.groups.len() > 0).then(|| Box::new(read))
    }

    pub(crate) fn claims(&self) -> Result<Claims, TrustedHeadersError> {
        // A second copy means that the proxy added its own to the caller's.
        if [&self.claims, &self.consumer, &self.groups].iter().any(|values| values.len() > 1) {
            return Err(TrustedHeadersError::GivenTwice);
        }
        let claims = self.claims.first().map(|json| Claims::parse(json.as_bytes())).transpose();
        let mut claims = claims.map_err(|_| TrustedHeadersError::NoObject)?.unwrap_or_default();
        if let Some(consumer) = self.consumer.first() {
            claims.insert("sub", decode_text(consumer.as_bytes()).into());
        }
        if let Some(groups) = self.groups.first() {
            let names = groups.as_bytes().split(|&byte| byte == b',').map(decode_text).filter(|name| !name.is_empty());
            claims.insert("groups", Value::from_iter(names));
        }
        Ok(claims)
    }
}
