//! The headers that belong to one hop, and those that tell the upstream about the hops before.

use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode, Version, header, request::Parts};
use sluicegate_engine::{
    Code, Refusal,
    headers::{X_CORRELATION_ID, X_FORWARDED_FOR, has_prefix, remove_where},
};

use crate::{base::body::Body, front::connection::Connection};

pub(super) const X_FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
const X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");
/// The gateway adds this many headers to a request, and makes room for them once.
const ADDED_HEADERS: usize = 7;

/// Leaves the headers that are meant for the upstream, with one `Host`, however the request named it.
pub(super) fn clean_request(head: &mut Parts, peer_is_trusted: bool) -> Result<(), Refusal> {
    let headers = &mut head.headers;
    if head.method.as_str().eq_ignore_ascii_case("CONNECT") {
        return Err(Refusal::new(Code::BadRequest, "CONNECT is not supported"));
    }
    if headers.get_all(header::HOST).iter().nth(1).is_some() {
        return Err(Refusal::new(Code::BadRequest, "The request has more than one host header"));
    }
    if !tokens(headers, header::TRANSFER_ENCODING).all(|coding| coding.eq_ignore_ascii_case(b"chunked")) {
        return Err(Refusal::new(Code::BadRequest, "The only transfer coding that is supported is chunked"));
    }
    let takes_trailers = tokens(headers, header::TE).any(|token| token.eq_ignore_ascii_case(b"trailers"));
    remove_hop_by_hop(headers, |name| {
        let tells_of_hops = name == header::FORWARDED || has_prefix(name, "x-forwarded-");
        // A proxy passes on another spelling as any caller's header.
        let is_believed =
            || peer_is_trusted && (name == header::FORWARDED || name.as_str().starts_with("x-forwarded-"));
        // `Expect` is answered here, when the body is first read.
        name == header::EXPECT || (tells_of_hops && !is_believed())
    });
    headers.reserve(ADDED_HEADERS);
    if takes_trailers {
        headers.insert(header::TE, HeaderValue::from_static("trailers"));
    }
    if let Some(host) = head.uri.authority().and_then(|authority| authority.as_str().parse().ok()) {
        headers.insert(header::HOST, host);
    }
    if head.version == Version::HTTP_2 {
        join(headers, header::COOKIE, "; ", None);
    }
    Ok(())
}

pub(super) fn clean_response(response: &mut Response<Body>) {
    let is_upgrade = response.status() == StatusCode::SWITCHING_PROTOCOLS;
    let protocol = is_upgrade.then(|| response.headers().get(header::UPGRADE).cloned()).flatten();
    let may_have_length = response.status() != StatusCode::NO_CONTENT;
    remove_hop_by_hop(response.headers_mut(), |name| !may_have_length && name == header::CONTENT_LENGTH);
    // A client may accept a length that is repeated, but must not pass it on so.
    if let Some(repeat) = { tokens(response.headers(), header::CONTENT_LENGTH).nth(1).map(HeaderValue::from_bytes) } {
        response.headers_mut().remove(header::CONTENT_LENGTH);
        response.headers_mut().extend(repeat.ok().map(|length| (header::CONTENT_LENGTH, length)));
    }
    response.headers_mut().extend(protocol.map(|protocol| (header::UPGRADE, protocol)));
    *response.version_mut() = Version::HTTP_11;
}

/// Adds this hop to `X-Forwarded-*`. What an untrusted peer sent there is already gone.
pub(super) fn add_forwarded(headers: &mut HeaderMap, connection: &Connection, peer_is_trusted: bool) {
    if peer_is_trusted {
        join(headers, X_FORWARDED_FOR, ", ", Some(&connection.peer_header));
    }
    headers.entry(X_FORWARDED_FOR).or_insert_with(|| connection.peer_header.clone());
    headers.entry(X_FORWARDED_PROTO).or_insert(HeaderValue::from_static(if connection.is_tls {
        "https"
    } else {
        "http"
    }));
    if let Some(host) = headers.get(header::HOST).cloned() {
        headers.entry(X_FORWARDED_HOST).or_insert(host);
    }
}

/// The comma-separated elements of a header.
pub(super) fn tokens(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    let elements = headers.get_all(name).into_iter().flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
    elements.map(<[u8]>::trim_ascii).filter(|token| !token.is_empty())
}

fn remove_hop_by_hop(headers: &mut HeaderMap, also: impl Fn(&HeaderName) -> bool) {
    let is_ours = |name: &HeaderName| {
        *name == X_CORRELATION_ID || has_prefix(name, "x-auth-") || has_prefix(name, "x-forwarded-")
    };
    let listed = tokens(headers, header::CONNECTION).filter(|token| !token.eq_ignore_ascii_case(b"keep-alive"));
    let listed: Vec<_> =
        listed.filter_map(|token| HeaderName::from_bytes(token).ok()).filter(|name| !is_ours(name)).collect();
    // Beside `Transfer-Encoding` a length is a lie, which the next hop might believe.
    let is_chunked = headers.contains_key(header::TRANSFER_ENCODING);
    remove_where(headers, |name| {
        let is_hop_by_hop = matches!(
            name.as_str(),
            "connection"
                | "keep-alive"
                | "proxy-connection"
                | "proxy-authenticate"
                | "proxy-authorization"
                | "te"
                | "transfer-encoding"
                | "upgrade"
        );
        is_hop_by_hop || listed.contains(name) || (is_chunked && name == header::CONTENT_LENGTH) || also(name)
    });
}

/// Makes one line of a header's lines and `last`.
fn join(headers: &mut HeaderMap, name: HeaderName, separator: &str, last: Option<&HeaderValue>) {
    let lines: Vec<_> = headers.get_all(&name).iter().chain(last).map(HeaderValue::as_bytes).collect();
    if lines.len() > 1
        && let Ok(joined) = HeaderValue::try_from(lines.join(separator.as_bytes()))
    {
        headers.insert(name, joined);
    }
}
