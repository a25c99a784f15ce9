//! The headers that let a script on another origin read an answer of the gateway's own.

use http::{HeaderMap, HeaderValue, header};

use crate::{policy::runtime::settings::Settings, request::headers::remove_where};

/// What a script needs in order to act on a refusal, and is not shown unasked.
const EXPOSED: HeaderValue = HeaderValue::from_static("www-authenticate, x-correlation-id");
const PREFIX: &str = "access-control-";

/// Adds the headers that the policy's `cors` gives to the origin of `request`.
pub(super) fn allow(settings: &Settings, request: &HeaderMap, answer: &mut HeaderMap) {
    let Some(cors) = &settings.cors else { return };
    answer.append(header::VARY, HeaderValue::from_static("origin"));
    let allowed = match request.get(header::ORIGIN) {
        Some(_) if cors.any_origin => HeaderValue::from_static("*"),
        Some(origin) if cors.origins.iter().any(|listed| origin == listed) => origin.clone(),
        _ => return,
    };
    answer.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, allowed);
    answer.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, EXPOSED);
    if cors.allow_credentials {
        answer.insert(header::ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true"));
    }
}

/// Gives an answer the CORS headers of the response that it replaces, if that has any, in place of the policy's.
pub(super) fn keep(upstream: &HeaderMap, answer: &mut HeaderMap) {
    if !upstream.contains_key(header::ACCESS_CONTROL_ALLOW_ORIGIN) {
        return;
    }
    remove_where(answer, |name| name.as_str().starts_with(PREFIX));
    for (name, value) in upstream.iter().filter(|(name, _)| name.as_str().starts_with(PREFIX)) {
        answer.append(name, value.clone());
    }
    answer.entry(header::VARY).or_insert(HeaderValue::from_static("origin"));
}
