//! The headers that must change when a body does.

use http::{HeaderMap, HeaderName, HeaderValue, Method, header};

use super::headers::{has_prefix, is_named, remove_where};

/// Keeps the upstream from answering with a part, or with a coding.
///
/// A read also loses its conditions. An upstream tests them against the unfiltered body, so its 304 or 412 would confirm
/// a guess at a hidden value. A write keeps them, since they guard it against a lost update.
pub(crate) fn ask_for_whole_body(method: &Method, headers: &mut HeaderMap) {
    let is_condition = |name: &HeaderName| name == "if" || has_prefix(name, "if-");
    remove_where(headers, |name| {
        is_named(name, "range") || is_named(name, "if-range") || (method.is_safe() && is_condition(name))
    });
    headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static("identity"));
}

/// Removes what describes the unfiltered body, and keeps shared caches from storing one caller's view.
pub(crate) fn describe_filtered_body(headers: &mut HeaderMap) {
    remove_where(headers, |name| match name.as_str() {
        "content-length" | "content-encoding" | "content-range" | "accept-ranges" | "trailer" => true,
        "etag" | "last-modified" | "digest" | "content-digest" | "repr-digest" | "content-md5" => true,
        "surrogate-control" | "x-accel-expires" => true,
        other => other.ends_with("cdn-cache-control"),
    });
    let mut directives = Vec::new();
    for line in headers.get_all(header::CACHE_CONTROL) {
        let mut is_quoted = false;
        let ends_directive = |&byte: &u8| {
            is_quoted ^= byte == b'"';
            byte == b',' && !is_quoted
        };
        directives.extend(line.as_bytes().split(ends_directive).map(<[u8]>::trim_ascii));
    }
    directives.retain(|directive| {
        let name = directive.split(|&byte| byte == b'=').next().unwrap_or_default();
        !["", "public", "private", "s-maxage"].iter().any(|dropped| name.eq_ignore_ascii_case(dropped.as_bytes()))
    });
    directives.insert(0, b"private");
    let value = HeaderValue::try_from(directives.join(&b", "[..])).unwrap_or(HeaderValue::from_static("private"));
    headers.insert(header::CACHE_CONTROL, value);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_filtered_body_is_never_for_a_shared_cache() {
        for (upstream, ours) in [
            ("PUBLIC, max-age=60, s-maxage=600", "private, max-age=60"),
            ("private=\"a, public\", no-cache=\"b, c\"", "private, no-cache=\"b, c\""),
            ("no-store", "private, no-store"),
        ] {
            let mut headers = HeaderMap::from_iter([(header::CACHE_CONTROL, upstream.parse().unwrap())]);
            describe_filtered_body(&mut headers);
            assert_eq!(headers[header::CACHE_CONTROL], ours);
        }
    }
}
