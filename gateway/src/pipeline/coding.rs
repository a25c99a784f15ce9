//! Content codings: undoing the upstream's, and gzip for the caller.

use std::{
    borrow::Cow,
    io::{self, BufRead, Read, Write},
};

use flate2::{
    Compression,
    bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder},
    write::GzEncoder,
};
use http::{HeaderMap, header};
use ruzstd::decoding::StreamingDecoder;
use sluicegate_engine::{flow::Unreadable, headers::tokens};

/// Each layer multiplies what a small body can grow to.
const MAX_LAYERS: usize = 2;
/// The most that RFC 9659 lets an HTTP sender ask for.
const MAX_ZSTD_WINDOW_BYTES: u64 = 8 << 20;
const BROTLI_BUFFER_BYTES: usize = 8 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Coding {
    Gzip,
    Deflate,
    Brotli,
    Zstd,
}

/// The codings of a body, in the order in which they were applied. `None` if it cannot be decoded.
pub(super) fn codings(headers: &HeaderMap) -> Option<Vec<Coding>> {
    let coding = |name: &[u8]| match &*name.to_ascii_lowercase() {
        b"gzip" | b"x-gzip" => Some(Coding::Gzip),
        b"deflate" => Some(Coding::Deflate),
        b"br" => Some(Coding::Brotli),
        b"zstd" => Some(Coding::Zstd),
        _ => None,
    };
    let names = tokens(headers, header::CONTENT_ENCODING).filter(|name| !name.eq_ignore_ascii_case(b"identity"));
    names.map(coding).collect::<Option<Vec<_>>>().filter(|codings| codings.len() <= MAX_LAYERS)
}

/// Undoes `codings`, and stops as soon as the result is over `limit`.
pub(super) fn decode<'b>(body: &'b [u8], codings: &[Coding], limit: usize) -> Result<Cow<'b, [u8]>, Unreadable> {
    let mut decoded = Cow::Borrowed(body);
    for coding in codings.iter().rev() {
        // Growing by doubling would hold several times the limit. Pages that are never written cost nothing.
        let mut output = Vec::new();
        output.try_reserve_exact(limit.saturating_add(1)).map_err(|_| Unreadable::NoMemory)?;
        coding
            .decode(&decoded, limit as u64 + 1, &mut output)
            // The decoder's own words may quote the body.
            .map_err(|_| Unreadable::BrokenCoding(format!("{coding:?}")))?;
        if output.len() > limit {
            return Err(Unreadable::TooLargeOnceDecoded(limit));
        }
        decoded = Cow::Owned(output);
    }
    Ok(decoded)
}

impl Coding {
    fn decode(self, mut input: &[u8], most: u64, output: &mut Vec<u8>) -> io::Result<usize> {
        // `deflate` means a zlib stream, but some servers send it bare.
        let has_zlib_header = matches!(*input, [method, flags, ..] if method & 0x0f == 8 && u16::from_be_bytes([method, flags]) % 31 == 0);
        match self {
            Self::Gzip => MultiGzDecoder::new(input).take(most).read_to_end(output),
            Self::Deflate if has_zlib_header => ZlibDecoder::new(input).take(most).read_to_end(output),
            Self::Deflate => DeflateDecoder::new(input).take(most).read_to_end(output),
            Self::Brotli => {
                brotli_decompressor::Decompressor::new(input, BROTLI_BUFFER_BYTES).take(most).read_to_end(output)
            }
            Self::Zstd => {
                while !input.fill_buf()?.is_empty() && (output.len() as u64) < most {
                    let frame = StreamingDecoder::new_with_max_window_size(&mut input, MAX_ZSTD_WINDOW_BYTES)
                        .map_err(io::Error::other)?;
                    frame.take(most - output.len() as u64).read_to_end(output)?;
                }
                Ok(output.len())
            }
        }
    }
}

pub(super) fn accepts_gzip(headers: &HeaderMap) -> bool {
    let weight = |wanted: &str| {
        tokens(headers, header::ACCEPT_ENCODING).find_map(|token| {
            let mut parts = str::from_utf8(token).ok()?.split(';').map(str::trim);
            parts.next().filter(|name| name.eq_ignore_ascii_case(wanted))?;
            let weight = parts.find_map(|part| part.strip_prefix(['q', 'Q'])?.strip_prefix('='));
            Some(weight.map_or(1.0, |weight| weight.parse::<f32>().unwrap_or(0.0)))
        })
    };
    weight("gzip").or_else(|| weight("*")).is_some_and(|weight| weight > 0.0)
}

pub(super) fn gzip(body: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(body).and_then(|()| encoder.finish()).expect("a Vec takes every write")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_applies_to_the_decoded_size() {
        let twice = gzip(&gzip(&[b' '; 1000]));
        assert_eq!(decode(&twice, &[Coding::Gzip; 2], 1000).unwrap().len(), 1000);
        assert_eq!(decode(&twice, &[Coding::Gzip; 2], 999).unwrap_err(), Unreadable::TooLargeOnceDecoded(999));
        assert!(decode(&twice[..twice.len() - 1], &[Coding::Gzip], 1000).is_err());
    }

    #[test]
    fn gzip_is_sent_only_to_those_who_accept_it() {
        for (value, accepted) in
            [("br, GZIP", true), ("*", true), ("gzip;q=0.5", true), ("gzip; q=0, *", false), ("br", false)]
        {
            assert_eq!(
                accepts_gzip(&HeaderMap::from_iter([(header::ACCEPT_ENCODING, value.parse().unwrap())])),
                accepted,
                "{value}"
            );
        }
    }
}
