//! JSON strings: where one ends, and what it says.

use std::borrow::Cow;

use super::ScanError;

/// What follows the string whose opening quote comes just before `rest`.
#[inline(always)]
pub(super) fn skip(mut rest: &[u8]) -> Result<&[u8], ScanError> {
    loop {
        rest = skip_plain(rest);
        if let [b'"', after @ ..] = rest {
            return Ok(after);
        }
        std::hint::cold_path();
        rest = &rest[escape(rest).ok_or_else(|| ScanError::at(rest))?.1..];
    }
}

/// `text` from its first quote, backslash or control character on.
///
/// It tests eight bytes at a time in a plain integer. Most strings are so short that 16 or 32 at a time, with
/// vector instructions, is no faster.
#[inline(always)]
pub(super) fn skip_plain(mut text: &[u8]) -> &[u8] {
    const fn each(byte: u8) -> u64 {
        u64::from_ne_bytes([byte; 8])
    }
    while let Some((bytes, rest)) = text.split_first_chunk() {
        let word = u64::from_le_bytes(*bytes);
        // A subtraction sets the top bit of each ASCII byte that is too small for it. Its borrow can only mislead
        // about later bytes. Flipping bit 1 moves the quote to 0x20, next to the control characters.
        let quote_or_control = (word ^ each(0x02)).wrapping_sub(each(0x21));
        let backslash = (word ^ each(b'\\')).wrapping_sub(each(0x01));
        let found = (quote_or_control | backslash) & !word & each(0x80);
        if found != 0 {
            return &text[found.trailing_zeros() as usize / 8..];
        }
        text = rest;
    }
    std::hint::cold_path();
    &text[text.iter().take_while(|byte| !matches!(byte, b'"' | b'\\' | ..0x20)).count()..]
}

/// The UTF-16 unit that the escape at the start of `text` stands for, and the length of that escape.
fn escape(text: &[u8]) -> Option<(u32, usize)> {
    let byte = match text.strip_prefix(b"\\")? {
        [byte @ (b'"' | b'\\' | b'/'), ..] => *byte,
        [b'b', ..] => 0x08,
        [b'f', ..] => 0x0c,
        [b'n', ..] => b'\n',
        [b'r', ..] => b'\r',
        [b't', ..] => b'\t',
        [b'u', digits @ ..] => {
            let mut digits = digits.first_chunk::<4>()?.iter().map(|&digit| char::from(digit).to_digit(16));
            return Some((digits.try_fold(0, |unit, digit| Some(unit << 4 | digit?))?, 6));
        }
        _ => return None,
    };
    Some((byte.into(), 2))
}

/// What a string that the scanner has passed says, as bytes that sort by code point.
///
/// JSON allows half a surrogate pair, which no `str` can hold. It is encoded like any other code point.
pub(crate) fn unescape<'a>(quoted: &'a [u8], buffer: &'a mut Vec<u8>) -> &'a [u8] {
    let mut rest = &quoted[1..quoted.len() - 1];
    if !rest.contains(&b'\\') {
        return rest;
    }
    buffer.clear();
    while let Some((&byte, after)) = rest.split_first() {
        let Some((mut point, length)) = escape(rest) else {
            buffer.push(byte);
            rest = after;
            continue;
        };
        rest = &rest[length..];
        if let (0xd800..0xdc00, Some((low @ 0xdc00..0xe000, length))) = (point, escape(rest)) {
            point = 0x10000 + ((point - 0xd800) << 10) + (low - 0xdc00);
            rest = &rest[length..];
        }
        match char::from_u32(point) {
            Some(character) => buffer.extend(character.encode_utf8(&mut [0; 4]).as_bytes()),
            None => buffer.extend([0xed, 0x80 | (point >> 6 & 0x3f) as u8, 0x80 | (point & 0x3f) as u8]),
        }
    }
    buffer
}

/// As [`unescape`], with a buffer of its own if it needs one.
pub(crate) fn content_of(quoted: &[u8]) -> Cow<'_, [u8]> {
    if !quoted.contains(&b'\\') {
        return quoted[1..quoted.len() - 1].into();
    }
    let mut content = Vec::new();
    unescape(quoted, &mut content);
    content.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_is_classed_rightly_in_every_lane() {
        for (byte, lane) in (0..=u8::MAX).flat_map(|byte| (0..19).map(move |lane| (byte, lane))) {
            let mut input = [b'a'; 19];
            input[lane] = byte;
            let expected = if byte < 0x20 || byte == b'"' || byte == b'\\' { lane } else { input.len() };
            assert_eq!(skip_plain(&input), &input[expected..], "{byte:#x} at {lane}");
        }
    }

    #[test]
    fn escapes_are_decoded() {
        let cases: [(&str, &[u8]); 5] = [
            (r#""é""#, "é".as_bytes()),
            (r#""\"\\\/\b\f\n\r\t""#, b"\"\\/\x08\x0c\n\r\t"),
            (r#""\u0063af\u00E9 \\u0063""#, "café \\u0063".as_bytes()),
            (r#""\ud83d\ude00""#, "😀".as_bytes()),
            (r#""\ud83d\u0041\ude00""#, b"\xed\xa0\xbdA\xed\xb8\x80"),
        ];
        for (quoted, expected) in cases {
            assert_eq!(unescape(quoted.as_bytes(), &mut Vec::new()), expected, "{quoted}");
        }
    }
}
