use percent_encoding::percent_decode_str;

use crate::request::path::{NormalPath, is_plain, normalise};

/// The input is a request's path. However an upstream reads what is forwarded, it must find nothing left to resolve.
pub fn paths(input: &[u8]) {
    let Ok(raw) = str::from_utf8(input) else { return };
    for allow_encoded_slash in [false, true] {
        let normal = normalise(raw, allow_encoded_slash);
        if is_plain(raw) {
            let matched = raw.strip_suffix('/').filter(|rest| !rest.is_empty()).unwrap_or(raw);
            assert_eq!(normal, Ok(NormalPath { forwarded: raw.into(), matched: matched.into() }));
        }
        let Ok(normal) = normal else { continue };
        assert_eq!(normalise(&normal.forwarded, allow_encoded_slash).as_ref(), Ok(&normal));

        let decoded = |text: &str| percent_decode_str(text).decode_utf8().unwrap().into_owned();
        let bare =
            Vec::from_iter(normal.forwarded.split('/').map(|segment| segment.split(';').next().unwrap())).join("/");
        for reading in [decoded(&normal.forwarded), decoded(&bare), normal.matched.clone()] {
            assert!(!reading.contains(char::is_control), "{reading:?}");
            let mut segments = reading.strip_suffix('/').unwrap_or(&reading).split(['/', '\\']).skip(1);
            assert!(!segments.any(|segment| matches!(segment, "" | "." | "..")), "{reading:?}");
        }
        if !allow_encoded_slash {
            assert_eq!(normal.matched.trim_end_matches('/'), decoded(&bare).trim_end_matches('/'));
        }
    }
}
