//! Links that lead to an upstream, turned into links that lead there through the gateway.

use http::{HeaderMap, HeaderName, HeaderValue, Uri, header, uri::Authority};

use super::hop;

/// Rewrites `Location` and `Content-Location`, where they lead to `upstream`. `request` has the caller's headers.
pub(crate) fn rewrite_locations(response: &mut HeaderMap, upstream: &Uri, request: &HeaderMap) {
    let is_link = |name: &HeaderName| name == header::LOCATION || name == header::CONTENT_LOCATION;
    if !response.keys().any(is_link) {
        return;
    }
    for (_, value) in response.iter_mut().filter(|(name, _)| is_link(name)) {
        let path = str::from_utf8(value.as_bytes()).ok().and_then(|link| path_through_gateway(link, upstream, request));
        if let Some(Ok(path)) = path.map(HeaderValue::try_from) {
            *value = path;
        }
    }
}

/// The path, query and fragment by which the caller reaches `link`. `None` if it needs no change, or leads elsewhere.
pub(crate) fn path_through_gateway(link: &str, upstream: &Uri, request: &HeaderMap) -> Option<String> {
    let base = upstream.path().trim_end_matches('/');
    let rest = match link.split_once("//").filter(|(scheme, _)| !scheme.contains(['/', '?', '#'])) {
        Some((scheme, rest)) => {
            let (authority, rest) = rest.split_at(rest.find(['/', '\\', '?', '#']).unwrap_or(rest.len()));
            let (scheme, authority) = (scheme.to_ascii_lowercase(), authority.parse().ok()?);
            // An upstream that is told the caller's host links to that host, followed by its own base path.
            let is_ours = names_upstream(&scheme, &authority, upstream, request)
                || (!base.is_empty() && names_gateway(&scheme, &authority, request));
            is_ours.then_some(rest)?
        }
        None => Some(link).filter(|link| link.starts_with('/') && !base.is_empty())?,
    };
    let below = rest.strip_prefix(base).filter(|below| below.is_empty() || below.starts_with(['/', '\\', '?', '#']))?;
    // A browser would take what follows `//` or `/\` for a host, and it ignores tabs.
    (base.is_empty() || !climbs_out(below)).then(|| format!("/{}", below.trim_start_matches(['/', '\\', '\t'])))
}

/// `scheme` is empty, or ends with its colon.
fn names_upstream(scheme: &str, authority: &Authority, upstream: &Uri, request: &HeaderMap) -> bool {
    let (Some(own_scheme), Some(own)) = (upstream.scheme_str(), upstream.authority()) else { return false };
    let scheme = if scheme.is_empty() { own_scheme } else { scheme.trim_end_matches(':') };
    // A framework that believes `X-Forwarded-Proto` combines the caller's scheme with its own `Host`.
    let has_callers_scheme = authority == own && hop::public_origin(request).is_some_and(|origin| origin.0 == scheme);
    has_callers_scheme || address(scheme, authority).is_some_and(|named| Some(named) == address(own_scheme, own))
}

fn names_gateway(scheme: &str, authority: &Authority, request: &HeaderMap) -> bool {
    let is_host = request.get(header::HOST).is_some_and(|host| host == authority.as_str());
    matches!(scheme, "" | "http:" | "https:")
        && (is_host || hop::public_origin(request).is_some_and(|(_, public)| public == *authority))
}

fn address(scheme: &str, authority: &Authority) -> Option<(String, u16)> {
    let default_port = match scheme {
        "http" => 80,
        "https" => 443,
        _ => return None,
    };
    Some((authority.host().to_ascii_lowercase(), authority.port_u16().unwrap_or(default_port)))
}

/// Whether `..` takes the path above its start.
fn climbs_out(link: &str) -> bool {
    let mut segments = link.split(['?', '#']).next().unwrap_or_default().split('/').skip(1);
    let depth = segments.try_fold(0_usize, |depth, segment| match segment {
        ".." => depth.checked_sub(1),
        "." => Some(depth),
        _ => Some(depth + 1),
    });
    depth.is_none()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::request::headers::{X_FORWARDED_HOST, X_FORWARDED_PROTO};

    #[test]
    fn only_a_link_to_the_upstream_becomes_a_path() {
        let request = [(X_FORWARDED_PROTO, "https"), (X_FORWARDED_HOST, "shop.example")];
        let request = request.into_iter().map(|(name, value)| (name, HeaderValue::from_static(value))).collect();
        for (url, link, expected) in [
            ("http://api", "http://api/a/?b=1#c", Some("/a/?b=1#c")),
            ("http://api", "HTTP://API:80?b", Some("/?b")),
            ("http://api", "//api/a", Some("/a")),
            ("http://api", "https://api/a", Some("/a")),
            ("http://api", "http://api//other.example/a", Some("/other.example/a")),
            ("http://api", "http://api/\t\\other.example", Some("/other.example")),
            ("http://api", "http://api:8080/a", None),
            ("http://api", "http://api.other.example/a", None),
            ("http://api", "http://api@other.example/a", None),
            ("http://api:8080", "ws://api:8080/a", None),
            ("http://api", "https://shop.example/a", None),
            ("http://api", "/a?next=http://api/b", None),
            ("http://api/v1/", "http://api/v1/a", Some("/a")),
            ("http://api/v1", "/v1", Some("/")),
            ("http://api/v1", "/v1//other.example", Some("/other.example")),
            ("http://api/v1", "/v1/a/../b", Some("/a/../b")),
            ("http://api/v1", "https://shop.example/v1/a", Some("/a")),
            ("http://api/v1", "/v1/../a", None),
            ("http://api/v1", "/v10/a", None),
            ("http://api/v1", "v1/a", None),
            ("http://api/v1", "http://api/login", None),
            ("http://api/v1", "//other.example/v1/a", None),
        ] {
            let upstream = url.parse().unwrap();
            assert_eq!(path_through_gateway(link, &upstream, &request).as_deref(), expected, "{link} from {url}");
        }
    }
}
