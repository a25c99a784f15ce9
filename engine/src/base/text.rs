//! Bytes as editors and shells save them, to the text that they mean.

/// Why bytes are no text, and on which line that shows.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it all")]
pub enum TextError {
    #[error("line {line} has a NUL byte, so this is no text or was cut short")]
    Nul { line: usize },
    #[error("line {line} has the byte 0x{byte:02X}, which is not UTF-8; save the file as UTF-8")]
    NotUtf8 { line: usize, byte: u8 },
    #[error("line {line} is not valid {encoding}")]
    Broken { line: usize, encoding: &'static str },
}

#[derive(Clone, Copy)]
enum Order {
    Little,
    Big,
}

/// Decodes UTF-8, UTF-16 or UTF-32, drops byte-order marks and ends each line with `\n`.
///
/// A legacy code page is refused, since guessing it could change a name in a deny list.
pub fn decode(bytes: &[u8]) -> Result<String, TextError> {
    // With no mark, the zeros around a first ASCII character give the encoding away (YAML 1.2, section 5.2).
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => utf32(bytes, Order::Little),
        [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, 1..=255, ..] => utf32(bytes, Order::Big),
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(bytes, Order::Little),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(bytes, Order::Big),
        _ => utf8(bytes),
    }?;
    // A crash can leave a file's tail zeroed, and a YAML parser may take the first zero for the end.
    if let Some(zero) = text.find('\0') {
        return Err(TextError::Nul { line: last_line(&text[..zero]) });
    }
    let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text };
    if !text.contains('\u{FEFF}') {
        return Ok(text);
    }
    // Joining files with `cat` leaves marks at the start of later lines.
    Ok(text.split_inclusive('\n').map(|line| line.trim_start_matches('\u{FEFF}')).collect())
}

fn utf8(bytes: &[u8]) -> Result<String, TextError> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let (valid, rest) = bytes.split_at(error.valid_up_to());
        let line = last_line(&String::from_utf8_lossy(valid));
        TextError::NotUtf8 { line, byte: rest[0] }
    })
}

fn utf16(bytes: &[u8], order: Order) -> Result<String, TextError> {
    let (units, rest) = bytes.as_chunks();
    let units = units.iter().map(|unit| match order {
        Order::Little => u16::from_le_bytes(*unit),
        Order::Big => u16::from_be_bytes(*unit),
    });
    collect(char::decode_utf16(units).map(Result::ok), rest, "UTF-16")
}

fn utf32(bytes: &[u8], order: Order) -> Result<String, TextError> {
    let (units, rest) = bytes.as_chunks();
    let units = units.iter().map(|unit| match order {
        Order::Little => u32::from_le_bytes(*unit),
        Order::Big => u32::from_be_bytes(*unit),
    });
    collect(units.map(char::from_u32), rest, "UTF-32")
}

fn collect(
    characters: impl Iterator<Item = Option<char>>,
    rest: &[u8],
    encoding: &'static str,
) -> Result<String, TextError> {
    let mut text = String::new();
    for character in characters.chain(rest.first().map(|_| None)) {
        text.push(character.ok_or_else(|| TextError::Broken { line: last_line(&text), encoding })?);
    }
    Ok(text)
}

fn last_line(text: &str) -> usize {
    text.matches('\n').count() + 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let clean = "a: é\nb: 😀\n";
        for saved in
            [clean.to_owned(), format!("\u{FEFF}{clean}"), clean.replace('\n', "\r\n"), clean.replace('\n', "\r")]
        {
            let encodings: [Vec<u8>; 5] = [
                saved.bytes().collect(),
                saved.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                saved.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                saved.chars().flat_map(|character| u32::from(character).to_le_bytes()).collect(),
                saved.chars().flat_map(|character| u32::from(character).to_be_bytes()).collect(),
            ];
            for bytes in encodings {
                assert_eq!(decode(&bytes).as_deref(), Ok(clean), "{bytes:?}");
            }
        }
        assert_eq!(decode("a\n\u{FEFF}b".as_bytes()).as_deref(), Ok("a\nb"));
    }

    #[test]
    fn what_is_no_text_is_refused_by_line() {
        for (bytes, message) in [
            (&b"a: 1\nb: caf\xE9\n"[..], "line 2 has the byte 0xE9"),
            (b"a: 1\n\0\0\0", "line 2 has a NUL byte"),
            (b"\xFF\xFEa\0b", "line 1 is not valid UTF-16"),
            (b"\xFF\xFE\n\0\x00\xD8", "line 2 is not valid UTF-16"),
        ] {
            assert!(decode(bytes).unwrap_err().to_string().starts_with(message), "{message}");
        }
    }
}
