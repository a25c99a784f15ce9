//! The headers that let a script on another origin read an answer of the gateway's own.

use http::{HeaderMap, HeaderValue, header};

use crate::{policy::runtime::settings::Settings, request::headers::remove_where};

/// The headers that a script needs to act on a refusal. A browser hides them unless they are exposed.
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

/// If the upstream's response has CORS headers, copies them to the answer that replaces it. They replace the policy's.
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
