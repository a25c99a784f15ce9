//! Validates JSON that has no white space between its tokens, as most APIs send it.
//!
//! There is nothing to cut out of such text, so nothing is tracked but the place in it. Each function gives what
//! follows the part that it passed, or `None` if that is not compact or not valid. The scanner then finds out which.

use super::{row_template::before, scanner::skip_scalar, string};

/// Passes a value that may open `room` levels of arrays and objects.
#[inline(always)]
pub(super) fn skip_value(text: &[u8], room: usize) -> Option<&[u8]> {
    match text {
        [b'"', content @ ..] => string::skip(content).ok(),
        [b'{' | b'[', ..] => skip_container(text, room.checked_sub(1)?),
        _ => skip_scalar(text).ok(),
    }
}

/// Passes a comma, a key with no escape and a colon, and gives what the key says too.
#[inline(always)]
pub(super) fn next_key(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let content = text.strip_prefix(b",\"")?;
    let end = string::skip_plain(content);
    Some((before(content, end), end.strip_prefix(b"\":")?))
}

fn skip_container(mut text: &[u8], room: usize) -> Option<&[u8]> {
    match text {
        [b'{', b'}', rest @ ..] | [b'[', b']', rest @ ..] => Some(rest),
        [b'{', rest @ ..] => {
            text = rest.strip_prefix(b"\"")?;
            loop {
                let value = match string::skip_plain(text) {
                    [b'"', b':', value @ ..] => value,
                    rest => string::skip(rest).ok()?.strip_prefix(b":")?,
                };
                match skip_value(value, room)? {
                    [b',', b'"', key @ ..] => text = key,
                    rest => return rest.strip_prefix(b"}"),
                }
            }
        }
        _ => loop {
            text = skip_value(&text[1..], room)?;
            if !text.starts_with(b",") {
                return text.strip_prefix(b"]");
            }
        },
    }
}
