//! The input is what an upstream sends. It must read the same whether it comes at once or a byte at a time.

#![no_main]

// The `gateway` crate keeps this private, and would bring TLS and Kubernetes into this build.
#[path = "../../gateway/src/upstream/direct/framing.rs"]
mod framing;

use bytes::BytesMut;
use framing::{FramingError, Piece, Rest};
use http::{HeaderMap, Method, StatusCode};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for method in [Method::GET, Method::HEAD] {
        assert_eq!(read(&method, [input]), read(&method, input.chunks(1)));
    }
});

#[derive(Debug, Default, PartialEq)]
struct Reading {
    head: Option<(StatusCode, HeaderMap, bool)>,
    body: Vec<u8>,
    trailers: Option<HeaderMap>,
    rest: Option<Rest>,
    /// What the next response on the connection would start with.
    left_over: BytesMut,
}

fn read<'a>(method: &Method, arrivals: impl IntoIterator<Item = &'a [u8]>) -> Result<Reading, FramingError> {
    let mut reading = Reading::default();
    for arrival in arrivals {
        reading.left_over.extend_from_slice(arrival);
        if reading.head.is_none()
            && let Some(head) = framing::read_head(&mut reading.left_over, method)?
        {
            reading.head = Some((head.response.status(), head.response.headers().clone(), head.keeps_alive));
            reading.rest = Some(head.rest);
        }
        let Some(rest) = &mut reading.rest else { continue };
        while let Some(piece) = rest.read(&mut reading.left_over)? {
            match piece {
                Piece::Data(data) => reading.body.extend_from_slice(&data),
                Piece::Trailers(trailers) => assert!(reading.trailers.replace(trailers).is_none()),
            }
        }
    }
    Ok(reading)
}
