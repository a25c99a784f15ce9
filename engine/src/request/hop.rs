//! The headers that belong to one hop, and those that tell the upstream about the hops before.

use std::net::IpAddr;

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, Version, header, request, response, uri::Authority};

use super::headers::{
    X_CORRELATION_ID, X_FORWARDED_FOR, X_FORWARDED_HOST, X_FORWARDED_PROTO, has_prefix, have, remove_where, tokens,
};
use crate::base::refusal::{Code, Refusal};

/// The gateway adds this many headers to a request, and makes room for them once.
const ADDED_HEADERS: usize = 7;

/// The other end of a caller's connection.
#[derive(Clone, Debug)]
pub struct Peer {
    address: IpAddr,
    /// The address as `X-Forwarded-For` has it, written once for all the requests of a connection.
    header: HeaderValue,
    is_tls: bool,
}

impl Peer {
    /// A peer who has connected from `address`.
    pub fn new(address: IpAddr, is_tls: bool) -> Self {
        let address = address.to_canonical();
        Self { address, header: address.to_string().try_into().expect("an address is printable"), is_tls }
    }

    /// Its address. An IPv4-mapped IPv6 address is given as IPv4.
    pub fn address(&self) -> IpAddr {
        self.address
    }
}

/// Leaves the headers that are meant for the upstream, with one `Host`, however the request named it.
pub(crate) fn clean_request(head: &mut request::Parts, peer_is_trusted: bool) -> Result<(), Refusal> {
    let headers = &mut head.headers;
    if head.method.as_str().eq_ignore_ascii_case("CONNECT") {
        return Err(Refusal::new(Code::BadRequest, "CONNECT is not supported"));
    }
    if headers.len() > headers.keys_len() && headers.get_all(header::HOST).iter().nth(1).is_some() {
        return Err(Refusal::new(Code::BadRequest, "The request has more than one host header"));
    }
    let [has_coding, has_te] = have(headers, [header::TRANSFER_ENCODING, header::TE]);
    if has_coding && !tokens(headers, header::TRANSFER_ENCODING).all(|coding| coding.eq_ignore_ascii_case(b"chunked")) {
        return Err(Refusal::new(Code::BadRequest, "The only transfer coding that is supported is chunked"));
    }
    let takes_trailers = has_te && tokens(headers, header::TE).any(|token| token.eq_ignore_ascii_case(b"trailers"));
    remove_hop_by_hop(headers, |name| {
        let tells_of_hops = name == header::FORWARDED || has_prefix(name, "x-forwarded-");
        // Only the exact spelling is believed. A trusted proxy would pass on a caller's `x_forwarded_for` as is.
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

/// Leaves the headers that are meant for the caller.
pub fn clean_response(response: &mut response::Parts) {
    let is_upgrade = response.status == StatusCode::SWITCHING_PROTOCOLS;
    let protocol = is_upgrade.then(|| response.headers.get(header::UPGRADE).cloned()).flatten();
    let may_have_length = response.status != StatusCode::NO_CONTENT;
    remove_hop_by_hop(&mut response.headers, |name| !may_have_length && name == header::CONTENT_LENGTH);
    // A repeated `Content-Length` may be accepted, but must be passed on as one value.
    if let Some(repeat) = { tokens(&response.headers, header::CONTENT_LENGTH).nth(1).map(HeaderValue::from_bytes) } {
        response.headers.remove(header::CONTENT_LENGTH);
        response.headers.extend(repeat.ok().map(|length| (header::CONTENT_LENGTH, length)));
    }
    response.headers.extend(protocol.map(|protocol| (header::UPGRADE, protocol)));
    response.version = Version::HTTP_11;
}

/// Adds this hop to `X-Forwarded-*`. What an untrusted peer sent there is already gone.
pub(crate) fn add_forwarded(headers: &mut HeaderMap, peer: &Peer, peer_is_trusted: bool) {
    if peer_is_trusted {
        join(headers, X_FORWARDED_FOR, ", ", Some(&peer.header));
    }
    headers.entry(X_FORWARDED_FOR).or_insert_with(|| peer.header.clone());
    headers.entry(X_FORWARDED_PROTO).or_insert(HeaderValue::from_static(if peer.is_tls { "https" } else { "http" }));
    if let Some(host) = headers.get(header::HOST).cloned() {
        headers.entry(X_FORWARDED_HOST).or_insert(host);
    }
}

/// The scheme and the host by which the caller reached us, or the first of the trusted proxies before us.
pub(crate) fn public_origin(headers: &HeaderMap) -> Option<(&'static str, Authority)> {
    let is_tls = tokens(headers, X_FORWARDED_PROTO).next().is_some_and(|scheme| scheme.eq_ignore_ascii_case(b"https"));
    let host = tokens(headers, X_FORWARDED_HOST).chain(tokens(headers, header::HOST)).next()?;
    let host = Authority::try_from(host).ok().filter(|host| !host.as_str().contains('@'))?;
    Some((if is_tls { "https" } else { "http" }, host))
}

/// Whether `Connection` names a header of the request's that one proxy would remove and another would pass on.
pub(crate) fn names_end_to_end_header(headers: &HeaderMap) -> bool {
    let named = tokens(headers, header::CONNECTION).filter_map(|token| HeaderName::from_bytes(token).ok());
    let is_for_this_hop =
        |name: &HeaderName| matches!(name.as_str(), "keep-alive" | "upgrade" | "te" | "http2-settings");
    named.filter(|name| !is_for_this_hop(name)).any(|name| headers.contains_key(name))
}

fn remove_hop_by_hop(headers: &mut HeaderMap, also: impl Fn(&HeaderName) -> bool) {
    let is_ours = |name: &HeaderName| {
        *name == X_CORRELATION_ID || has_prefix(name, "x-auth-") || has_prefix(name, "x-forwarded-")
    };
    // With `Transfer-Encoding`, a `Content-Length` does not count. The next hop might believe it all the same.
    let [has_list, is_chunked] = have(headers, [header::CONNECTION, header::TRANSFER_ENCODING]);
    let mut listed = Vec::new();
    if has_list {
        let names = tokens(headers, header::CONNECTION).filter(|token| !token.eq_ignore_ascii_case(b"keep-alive"));
        listed.extend(names.filter_map(|token| HeaderName::from_bytes(token).ok()).filter(|name| !is_ours(name)));
    }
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
