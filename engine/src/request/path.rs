//! Normalising a path, so that the gateway and the upstream cannot read it differently.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str};

/// What a value must escape to stay one part of a URI: all but letters, digits and `-._~`.
pub(crate) const ESCAPED_IN_URI: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// A path that is safe to decide on.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct NormalPath {
    /// What the upstream gets.
    pub(crate) forwarded: String,
    /// What endpoints and rules see: also without `;parameters`, escapes or a final slash.
    pub(crate) matched: String,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum UnsafePath {
    #[error("the path does not start with a slash")]
    Relative,
    #[error("the path has an escaped slash or backslash")]
    EncodedSlash,
    #[error("the path has a backslash")]
    Backslash,
    #[error("the path has a control character")]
    Control,
    #[error("the path has a broken escape")]
    BrokenEscape,
    #[error("the path climbs above the root")]
    AboveRoot,
    #[error("the path hides a dot segment or an empty segment")]
    HiddenSegment,
}

/// Whether normalising has nothing to do, as for nearly every request.
pub(crate) fn is_plain(raw: &str) -> bool {
    let special = |byte| matches!(byte, b'%' | b';' | b'\\' | ..=0x1f | 0x7f..);
    let odd_start = |pair: &[u8]| matches!(pair, [b'/', b'/' | b'.']);
    raw.starts_with('/') && !raw.bytes().any(special) && !raw.as_bytes().windows(2).any(odd_start)
}

pub(crate) fn normalise(raw: &str, allow_encoded_slash: bool) -> Result<NormalPath, UnsafePath> {
    let raw = raw.strip_prefix('/').ok_or(UnsafePath::Relative)?;
    let mut kept = Vec::new();
    let mut ends_in_slash = false;
    for segment in raw.split('/') {
        let forwarded = decode_unreserved(segment, allow_encoded_slash)?;
        ends_in_slash = matches!(&*forwarded, "" | "." | "..");
        if forwarded == ".." {
            kept.pop().ok_or(UnsafePath::AboveRoot)?;
        } else if !ends_in_slash {
            kept.push((matched_form(&forwarded)?, forwarded));
        }
    }
    let (mut forwarded, mut matched) = (String::new(), String::new());
    for (matched_segment, forwarded_segment) in &kept {
        forwarded.extend(["/", forwarded_segment]);
        matched.extend(["/", matched_segment]);
    }
    if ends_in_slash {
        forwarded.push('/');
    }
    if matched.is_empty() {
        matched.push('/');
    }
    Ok(NormalPath { forwarded, matched })
}

fn decode_unreserved(segment: &str, allow_encoded_slash: bool) -> Result<String, UnsafePath> {
    if segment.contains('\\') {
        return Err(UnsafePath::Backslash);
    }
    let decoded = decode(segment, |byte| match byte {
        b'/' | b'\\' if !allow_encoded_slash => Err(UnsafePath::EncodedSlash),
        ..=0x1f | 0x7f => Err(UnsafePath::Control),
        _ => Ok(byte.is_ascii_alphanumeric() || b"-._~".contains(&byte)),
    })?;
    Ok(decoded)
}

fn matched_form(segment: &str) -> Result<String, UnsafePath> {
    // An upstream may split at an escaped slash before or after it drops parameters. Neither may uncover a dot segment.
    let segment = segment.replace("%2f", "%2F").replace("%5c", "%5C");
    let pieces = segment.split("%2F").flat_map(|piece| piece.split("%5C"));
    if pieces.map(without_parameters).any(|piece| matches!(piece, "" | "." | "..")) {
        return Err(UnsafePath::HiddenSegment);
    }
    // Parameters are not matched, but they are forwarded, so they too must be UTF-8 with no control characters.
    decode(&segment, |_| Ok(true))?;
    decode(without_parameters(&segment), |byte| Ok(!matches!(byte, b'/' | b'\\')))
}

pub(crate) fn without_parameters(segment: &str) -> &str {
    segment.split_once(';').map_or(segment, |(name, _)| name)
}

/// Decodes the escapes whose byte `wanted` accepts, and keeps the others as they are.
fn decode(text: &str, wanted: impl Fn(u8) -> Result<bool, UnsafePath>) -> Result<String, UnsafePath> {
    let mut pieces = text.split('%');
    let mut decoded = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let digit = |index| piece.as_bytes().get(index).and_then(|&digit| char::from(digit).to_digit(16));
        let byte = digit(0).zip(digit(1)).map(|(high, low)| (high * 16 + low) as u8).ok_or(UnsafePath::BrokenEscape)?;
        if wanted(byte)? {
            decoded.push(byte);
            decoded.extend_from_slice(&piece.as_bytes()[2..]);
        } else {
            decoded.push(b'%');
            decoded.extend_from_slice(piece.as_bytes());
        }
    }
    let decoded = String::from_utf8(decoded).map_err(|_| UnsafePath::BrokenEscape)?;
    if decoded.contains(char::is_control) { Err(UnsafePath::Control) } else { Ok(decoded) }
}

/// A part of a path that a policy spells with escapes, as it is matched. An escaped slash stays escaped.
pub(crate) fn decode_written(text: &str) -> Option<String> {
    if !text.contains('%') {
        return Some(text.to_owned());
    }
    let kept = text.replace("%2f", "%2F").replace("%5c", "%5C").replace("%2F", "%252F").replace("%5C", "%255C");
    percent_decode_str(&kept).decode_utf8().ok().map(Cow::into_owned)
}

pub(crate) fn segments(path: &str) -> impl Iterator<Item = &str> + Clone {
    path.split('/').filter(|segment| !segment.is_empty())
}

/// Whether `path` is `prefix` or lies below it. Neither has a final slash, unless it is the root.
pub(crate) fn is_under(path: &str, prefix: &str) -> bool {
    path.strip_prefix(prefix).is_some_and(|rest| rest.is_empty() || rest.starts_with('/') || prefix == "/")
}

/// One spelling for all that an upstream may take as equal, whether it compares in upper case or in lower.
pub(crate) fn fold_case(text: &str) -> Cow<'_, str> {
    if text.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        return text.into();
    }
    text.chars().flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect()
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::{UnsafePath::*, *};

    #[test]
    fn a_path_has_a_forwarded_and_a_matched_form() {
        for (raw, forwarded, matched) in [
            ("/", "/", "/"),
            ("//a///b/", "/a/b/", "/a/b"),
            ("/a/./b/../c", "/a/c", "/a/c"),
            ("/a/b/..", "/a/", "/a"),
            ("/a/%2e%2E", "/", "/"),
            ("/%61%20%c3%a9", "/a%20%c3%a9", "/a é"),
            ("/a;v=1/b%3Bc", "/a;v=1/b%3Bc", "/a/b;c"),
            ("/%2541", "/%2541", "/%41"),
            ("/.well-known/...", "/.well-known/...", "/.well-known/..."),
            ("/a%2fb", "/a%2fb", "/a%2Fb"),
        ] {
            let path = normalise(raw, true).unwrap();
            assert_eq!((&*path.forwarded, &*path.matched), (forwarded, matched), "{raw}");
        }
    }

    #[test]
    fn an_ambiguous_path_is_refused() {
        assert_eq!(normalise("/a%2Fb", false), Err(EncodedSlash));
        assert_eq!(normalise("/a%5cb", false), Err(EncodedSlash));
        for (raw, fault) in [
            ("*", Relative),
            ("/a\\b", Backslash),
            ("/a%00", Control),
            ("/a;%0a", Control),
            ("/a%C2%85", Control),
            ("/a;%C2%85", Control),
            ("/a%", BrokenEscape),
            ("/a%+1", BrokenEscape),
            ("/%C0%AE", BrokenEscape),
            ("/a;%C0%AF", BrokenEscape),
            ("/a/../..", AboveRoot),
            ("/a/..;/b", HiddenSegment),
            ("/a/%2e;x/b", HiddenSegment),
            ("/;x/b", HiddenSegment),
            ("/a%2F..%2Fb", HiddenSegment),
            ("/a;x%2F..", HiddenSegment),
            ("/a%2F%2Fb", HiddenSegment),
            ("/a%5C..", HiddenSegment),
        ] {
            assert_eq!(normalise(raw, true), Err(fault), "{raw}");
        }
    }

    #[test]
    fn a_prefix_covers_whole_segments() {
        assert!(is_under("/adm", "/adm") && is_under("/adm/x", "/adm") && is_under("/x", "/"));
        assert!(!is_under("/admin", "/adm"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 4096, rng_seed: RngSeed::Fixed(7), ..ProptestConfig::default() })]

        #[test]
        fn normalising_twice_changes_nothing(raw in "/(/|/|\\.|a|B|é|;|%2e|%2F|%25|%41|%20|%3B|2|e){0,12}", slash: bool) {
            if let Ok(once) = normalise(&raw, slash) {
                prop_assert_eq!(normalise(&once.forwarded, slash), Ok(once.clone()));
                prop_assert!(!is_plain(&raw) || once.forwarded == raw);
            } else {
                prop_assert!(!is_plain(&raw));
            }
        }
    }
}
