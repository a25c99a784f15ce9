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

/// Each type that the headers name, without its parameters, or `None` for one that is malformed.
///
/// Servers overlook a broken parameter, so one must not hide the type from us.
pub(crate) fn all(headers: &HeaderMap) -> impl Iterator<Item = Option<Mime>> {
    let lines = headers.get_all(header::CONTENT_TYPE).iter().map(HeaderValue::as_bytes);
    let types =
        lines.flat_map(|line| line.split(|&byte| byte == b';').next().unwrap_or_default().split(|&byte| byte == b','));
    types.map(|text| str::from_utf8(text).ok()?.split_ascii_whitespace().next()?.parse().ok())
}

/// The first type that the headers name.
pub(crate) fn of(headers: &HeaderMap) -> Option<Mime> {
    all(headers).next()?
}

pub(crate) fn is_json(kind: &Mime) -> bool {
    kind.subtype() == mime::JSON || kind.suffix() == Some(mime::JSON)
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
