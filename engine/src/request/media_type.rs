//! What a `Content-Type` says of a body.

use http::{HeaderMap, HeaderValue, header};
use mime::Mime;

/// Types of bodies that may never end, besides those of gRPC.
const STREAM_TYPES: [&str; 5] = [
    "text/event-stream",
    "application/x-ndjson",
    "application/jsonl",
    "application/stream+json",
    "multipart/x-mixed-replace",
];

/// A type without its parameters. Servers overlook a broken parameter, so one must not hide the type from us.
pub(crate) fn parse(value: &[u8]) -> Option<Mime> {
    str::from_utf8(without_parameters(value)).ok()?.split_ascii_whitespace().next()?.parse().ok()
}

fn without_parameters(value: &[u8]) -> &[u8] {
    value.split(|&byte| byte == b';').next().unwrap_or_default()
}

/// Each type that the headers name, or `None` for one that is malformed.
pub(crate) fn all(headers: &HeaderMap) -> impl Iterator<Item = Option<Mime>> {
    let lines = headers.get_all(header::CONTENT_TYPE).iter().map(HeaderValue::as_bytes);
    lines.flat_map(|line| without_parameters(line).split(|&byte| byte == b',')).map(parse)
}

/// The first type that the headers name.
pub(crate) fn of(headers: &HeaderMap) -> Option<Mime> {
    all(headers).next()?
}

pub(crate) fn is_json(kind: &Mime) -> bool {
    kind.subtype() == mime::JSON || kind.suffix() == Some(mime::JSON)
}

/// A media type in lower case and without its parameters, if the gateway reads a body of that type as JSON.
pub fn json_media_type(text: &str) -> Option<String> {
    parse(text.as_bytes()).filter(is_json).map(|kind| kind.essence_str().to_ascii_lowercase())
}

pub(crate) fn is_form(kind: &Mime) -> bool {
    *kind == mime::APPLICATION_WWW_FORM_URLENCODED || kind.type_() == mime::MULTIPART
}

pub(crate) fn is_event_stream(headers: &HeaderMap) -> bool {
    of(headers).is_some_and(|kind| kind == mime::TEXT_EVENT_STREAM)
}

/// Whether the body may never end.
pub(crate) fn is_stream(headers: &HeaderMap) -> bool {
    of(headers).is_some_and(|kind| {
        kind.essence_str().starts_with("application/grpc") || STREAM_TYPES.contains(&kind.essence_str())
    })
}

/// Whether a body is or may be HTML, by its type or by how it starts. `body` is `None` if it was not read.
pub(crate) fn may_be_html(headers: &HeaderMap, body: Option<&[u8]>) -> bool {
    let is_xml = |kind: Mime| kind.subtype() == mime::XML || kind.suffix() == Some(mime::XML);
    if all(headers).flatten().any(|kind| kind.subtype() == mime::HTML || kind.subtype() == "xhtml") {
        return true;
    }
    let Some(body) = body else { return of(headers).is_none() };
    let start = body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(body).trim_ascii_start();
    let has_html_element = || start.windows(5).any(|text| text.eq_ignore_ascii_case(b"<html"));
    start.starts_with(b"<") && (!of(headers).is_some_and(is_xml) || has_html_element())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn html_is_known_by_its_type_or_its_start() {
        for (content_type, body, expected) in [
            (Some("Text/HTML ; charset=\"utf-8"), Some("Oops"), true),
            (Some("application/xhtml+xml"), None, true),
            (Some("text/plain, text/html"), Some("Oops"), true),
            (Some("text/plain"), Some("\u{feff}\n<option>"), true),
            (Some("application/xml"), Some("<?xml version='1.0'?><HTML>"), true),
            (None, Some("<!DOCTYPE html>"), true),
            (None, None, true),
            (Some("application/problem+xml"), Some("<problem/>"), false),
            (Some("text/plain"), Some("1 < 2"), false),
            (Some("application/json"), None, false),
        ] {
            let headers = HeaderMap::from_iter(content_type.map(|kind| (header::CONTENT_TYPE, kind.parse().unwrap())));
            assert_eq!(may_be_html(&headers, body.map(str::as_bytes)), expected, "{content_type:?} {body:?}");
        }
    }
}
