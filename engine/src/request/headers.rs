//! The headers by which the gateway tells the upstream about the caller.

use std::fmt::Write;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode, utf8_percent_encode};
use serde::Serialize;

/// The caller's consumer.
pub const X_AUTH_CONSUMER: HeaderName = HeaderName::from_static("x-auth-consumer");
/// The caller's roles and groups, separated by commas.
pub const X_AUTH_CONSUMER_GROUPS: HeaderName = HeaderName::from_static("x-auth-consumer-groups");
/// The caller's claims, as JSON.
pub const X_AUTH_CLAIMS: HeaderName = HeaderName::from_static("x-auth-claims");
/// What guards have set, as JSON.
pub const X_AUTH_CONTEXT: HeaderName = HeaderName::from_static("x-auth-context");
/// What ties a request's log lines together.
pub const X_CORRELATION_ID: HeaderName = HeaderName::from_static("x-correlation-id");
/// The addresses that a request has come through.
pub const X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
/// The host that the first proxy was asked for.
pub const X_FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
/// The scheme by which the first proxy was reached.
pub const X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");
/// Where an API key is, unless the policy names another header.
pub const DEFAULT_API_KEY_HEADER: &str = "x-api-key";

const ESCAPED_IN_TEXT: &AsciiSet = &CONTROLS.add(b'%');
const ESCAPED_IN_LIST: &AsciiSet = &ESCAPED_IN_TEXT.add(b',');

/// Whether `name` starts with `prefix`, taking `_`, `.` and other marks for `-` as CGI-style upstreams do.
pub fn has_prefix(name: &HeaderName, prefix: &str) -> bool {
    let same = |(given, wanted): (u8, u8)| given == wanted || (wanted == b'-' && !given.is_ascii_alphanumeric());
    name.as_str().len() >= prefix.len() && name.as_str().bytes().zip(prefix.bytes()).all(same)
}

/// Whether an upstream may take `name` for `wanted`.
pub fn is_named(name: &HeaderName, wanted: &str) -> bool {
    name.as_str().len() == wanted.len() && has_prefix(name, wanted)
}

/// Whether an upstream may take this header for the request's method.
pub fn overrides_method(name: &HeaderName) -> bool {
    ["x-http-method-override", "x-http-method", "x-method-override"].iter().any(|known| is_named(name, known))
}

/// Whether a caller must not send this header, because the upstream would believe that the gateway had set it.
pub fn is_reserved(name: &HeaderName) -> bool {
    name.as_str().starts_with('x') && (has_prefix(name, "x-auth-") || overrides_method(name))
}

/// Which of some standard headers are there. One pass over a few names costs less than hashing each that is wanted.
#[inline]
pub(crate) fn have<const N: usize>(headers: &HeaderMap, wanted: [HeaderName; N]) -> [bool; N] {
    let mut found = [false; N];
    for name in headers.keys() {
        found.iter_mut().zip(&wanted).for_each(|(is_found, wanted)| *is_found |= name == wanted);
    }
    found
}

/// Removes each header whose name is `unwanted`.
pub fn remove_where(headers: &mut HeaderMap, unwanted: impl Fn(&HeaderName) -> bool) {
    let names: smallvec::SmallVec<[HeaderName; 4]> = headers.keys().filter(|name| unwanted(name)).cloned().collect();
    for name in names {
        headers.remove(name);
    }
}

/// The comma-separated elements of a header.
pub fn tokens(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    let elements = headers.get_all(name).into_iter().flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
    elements.map(<[u8]>::trim_ascii).filter(|token| !token.is_empty())
}

/// Undoes the escapes of [`X_AUTH_CONSUMER`], or of one element of [`X_AUTH_CONSUMER_GROUPS`].
pub(crate) fn decode_text(value: &[u8]) -> String {
    percent_decode(value.trim_ascii()).decode_utf8_lossy().into_owned()
}

pub(crate) fn text_value(text: &str) -> HeaderValue {
    printable(escape(text, ESCAPED_IN_TEXT))
}

pub(crate) fn list_value<'t>(items: impl Iterator<Item = &'t String>) -> HeaderValue {
    printable(items.map(|item| escape(item, ESCAPED_IN_LIST)).collect::<Vec<_>>().join(","))
}

pub(crate) fn json_value(value: &impl Serialize) -> HeaderValue {
    let json = serde_json::to_string(value).expect("claims and context have only string keys");
    if json.bytes().all(|byte| byte < 0x7f) {
        return printable(json);
    }
    let mut ascii = String::new();
    for unit in json.encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ ..0x7f) => ascii.push(byte.into()),
            _ => write!(ascii, "\\u{unit:04x}").expect("a String takes every write"),
        }
    }
    printable(ascii)
}

/// The same values, side by side. Sending them then reads one place in memory, and not two for each.
pub(crate) fn in_one_buffer<const N: usize>(values: [HeaderValue; N]) -> [HeaderValue; N] {
    let mut rest = Bytes::from(values.each_ref().map(HeaderValue::as_bytes).concat());
    values.map(|value| HeaderValue::from_maybe_shared(rest.split_to(value.len())).expect("it was a header's value"))
}

/// Also escapes a space at either end, which a reader would trim, turning ` admin` into `admin`.
fn escape(text: &str, set: &'static AsciiSet) -> String {
    let mut escaped = utf8_percent_encode(text, set).to_string();
    if escaped.ends_with(' ') {
        escaped.replace_range(escaped.len() - 1.., "%20");
    }
    if escaped.starts_with(' ') {
        escaped.replace_range(..1, "%20");
    }
    escaped
}

fn printable(text: String) -> HeaderValue {
    HeaderValue::try_from(text).expect("escaping leaves only printable ASCII")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_claim_breaks_out_of_its_header() {
        assert_eq!(text_value("a\r\nx: é%"), "a%0D%0Ax: %C3%A9%25");
        assert_eq!(decode_text(text_value(" a%2C ").as_bytes()), " a%2C ");
        assert_eq!(list_value(["a,admin".into(), " admin".into()].iter()), "a%2Cadmin,%20admin");
        assert_eq!(json_value(&"\n\u{7f}é😀"), r#""\n\u007f\u00e9\ud83d\ude00""#);
    }
}
