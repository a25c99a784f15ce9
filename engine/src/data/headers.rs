//! The headers that pass an endpoint with `data`. Each direction has an allow-list, because a header can choose fields,
//! select a tenant, test a guess, or carry a total.

use base64::prelude::*;
use http::{HeaderMap, HeaderName, HeaderValue, Method, header};
use sha2::{Digest, Sha256};

use super::{layout::Layout, links::Links};
use crate::request::{
    headers::{is_reserved, remove_where, tokens},
    media_type,
};

/// Enough of a digest that two views of a row never share one.
const ETAG_BYTES: usize = 18;

/// The headers that the API gets. `is_credential` says which ones the policy's authentication reads.
pub(crate) fn for_request(
    given: &HeaderMap,
    method: &Method,
    layout: &Layout,
    is_credential: impl Fn(&HeaderName) -> bool,
) -> HeaderMap {
    let mut headers = keep(given, |name| is_sent_on(name) || is_credential(name) || layout.send_headers.contains(name));
    headers.insert(header::ACCEPT, layout.media_type.clone());
    headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    match *method {
        Method::POST | Method::PUT => headers.insert(header::CONTENT_TYPE, layout.media_type.clone()),
        Method::PATCH => headers.insert(header::CONTENT_TYPE, layout.patch_type.clone()),
        _ => None,
    };
    headers
}

/// As [`for_request`], for a tool. The protocol's own headers go on too.
pub(crate) fn close_for_tool(headers: &mut HeaderMap, layout: &Layout, is_credential: impl Fn(&HeaderName) -> bool) {
    remove_where(headers, |name| {
        let is_protocols = is_of_mcp(name)
            || matches!(name.as_str(), "accept" | "accept-encoding" | "content-type" | "content-length");
        !(is_protocols || is_sent_on(name) || is_credential(name) || layout.send_headers.contains(name))
    });
}

fn keep(given: &HeaderMap, is_kept: impl Fn(&HeaderName) -> bool) -> HeaderMap {
    let mut kept = HeaderMap::with_capacity(given.len() + 4);
    given.iter().filter(|(name, _)| is_kept(name)).for_each(|(name, value)| _ = kept.append(name, value.clone()));
    kept
}

fn is_sent_on(name: &HeaderName) -> bool {
    match name.as_str() {
        "authorization" | "cookie" | "accept-language" | "origin" | "user-agent" | "idempotency-key" => true,
        "traceparent" | "tracestate" | "baggage" | "b3" | "uber-trace-id" | "sentry-trace" | "x-request-id" => true,
        "x-amzn-trace-id" | "x-cloud-trace-context" | "x-ot-span-context" => true,
        "host" | "forwarded" | "x-correlation-id" => true,
        other => ["x-auth-", "x-forwarded-", "x-b3-", "x-datadog-"].iter().any(|prefix| other.starts_with(prefix)),
    }
}

/// Whether `sendHeaders` must not name it.
pub(super) fn is_set_by_gateway(name: &HeaderName) -> bool {
    let name_is = |names: &[&str]| names.contains(&name.as_str());
    name_is(&["accept", "accept-encoding", "range", "content-type", "content-length", "content-encoding"])
        || name.as_str().starts_with("if-")
        || is_reserved(name)
}

/// Leaves the headers that the caller gets.
pub(crate) fn close_response(headers: &mut HeaderMap, layout: &Layout, is_covered: bool, links: &Links) {
    close_to(is_delivered, headers, layout, is_covered, links);
}

/// As [`close_response`], for a tool. The protocol's own headers pass too.
pub(crate) fn close_tool_response(headers: &mut HeaderMap, layout: &Layout, is_covered: bool, links: &Links) {
    // Without `X-Accel-Buffering`, an nginx in front would hold a stream's events back.
    let passes = |name: &HeaderName| is_delivered(name) || is_of_mcp(name) || name == "x-accel-buffering";
    close_to(passes, headers, layout, is_covered, links);
}

/// Leaves only what a client needs to read a tool's answer, so that a hidden row and a missing one look alike.
pub(crate) fn close_for_absent_row(headers: &mut HeaderMap) {
    remove_where(headers, |name| !is_of_mcp(name) && !name.as_str().starts_with("access-control-"));
}

fn is_of_mcp(name: &HeaderName) -> bool {
    name.as_str().starts_with("mcp-")
}

fn close_to(
    passes: impl Fn(&HeaderName) -> bool,
    headers: &mut HeaderMap,
    layout: &Layout,
    is_covered: bool,
    links: &Links,
) {
    let is_total = |name: &HeaderName| layout.total_headers.contains(name);
    let is_named = |name: &HeaderName| is_total(name) || layout.keep_headers.contains(name);
    remove_where(headers, |name| if is_total(name) { !is_covered } else { !is_named(name) && !passes(name) });
    headers.iter_mut().filter(|(name, _)| is_named(name)).for_each(|(_, value)| links.rewrite_header(value));
}

fn is_delivered(name: &HeaderName) -> bool {
    match name.as_str() {
        "content-type" | "content-language" | "cache-control" | "vary" | "date" | "location" | "retry-after" => true,
        "allow" | "www-authenticate" | "set-cookie" => true,
        "strict-transport-security" | "referrer-policy" | "permissions-policy" | "origin-agent-cluster" => true,
        "x-content-type-options" | "x-frame-options" | "x-xss-protection" | "x-permitted-cross-domain-policies" => true,
        "x-dns-prefetch-control" | "x-download-options" => true,
        other => ["access-control-", "content-security-policy", "cross-origin-"].iter().any(|it| other.starts_with(it)),
    }
}

/// Whether the headers name one type, and that is JSON.
pub(crate) fn say_json(headers: &HeaderMap) -> bool {
    let mut types = media_type::all(headers);
    matches!((types.next(), types.next()), (Some(Some(kind)), None) if media_type::is_json(&kind))
}

pub(super) fn is_json(value: &HeaderValue) -> bool {
    say_json(&HeaderMap::from_iter([(header::CONTENT_TYPE, value.clone())]))
}

/// The `ETag` of a row as the caller sees it.
pub(crate) fn etag(seen: &[u8]) -> HeaderValue {
    let digest = BASE64_URL_SAFE_NO_PAD.encode(&Sha256::digest(seen)[..ETAG_BYTES]);
    format!("\"{digest}\"").try_into().expect("Base64 is printable")
}

/// Whether the caller's `If-Match`, if they gave one, accepts the row that they see.
pub(crate) fn if_match_accepts(given: &HeaderMap, seen: &[u8]) -> bool {
    if !given.contains_key(header::IF_MATCH) {
        return true;
    }
    let etag = etag(seen);
    tokens(given, header::IF_MATCH).any(|tag| tag == b"*" || tag == etag.as_bytes())
}

/// The API's `ETag`, unless it is weak. `If-Match` never accepts a weak one.
pub(crate) fn strong_etag(headers: &HeaderMap) -> Option<HeaderValue> {
    headers.get(header::ETAG).filter(|tag| matches!(tag.as_bytes(), [b'"', .., b'"'])).cloned()
}
