//! Where an HTTP/1 response's head and body end, by RFC 9112. Whatever has two readings is an error.

use std::mem::MaybeUninit;

use bytes::{Buf, Bytes, BytesMut};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Response, StatusCode, header};
use httparse::{EMPTY_HEADER, Header, ParserConfig, Status};

pub(crate) const MAX_HEADERS: usize = 256;
/// For a head, a chunk's size line, and the trailers.
const MAX_SECTION_BYTES: usize = 256 << 10;

/// What is wrong with a response.
pub(super) type FramingError = &'static str;

/// How much of a body is still to come.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Rest {
    Nothing,
    Length(u64),
    UntilClose,
    ChunkSize,
    ChunkData(u64),
    ChunkEnd,
    Trailers,
}

#[derive(Debug)]
pub(super) struct Answer {
    pub(super) response: Response<()>,
    pub(super) rest: Rest,
    /// Whether the connection may carry another request once the body has ended.
    pub(super) keeps_alive: bool,
}

#[derive(Debug, PartialEq)]
pub(super) enum Piece {
    Data(Bytes),
    Trailers(HeaderMap),
}

/// Takes the final head off `buffer`, and any informational ones before it. `None` until it is all there.
pub(super) fn read_head(buffer: &mut BytesMut, method: &Method) -> Result<Option<Answer>, FramingError> {
    loop {
        let (mut parsed, mut fields) = (httparse::Response::new(&mut []), [MaybeUninit::uninit(); MAX_HEADERS]);
        let status = ParserConfig::default().parse_response_with_uninit_headers(&mut parsed, buffer, &mut fields);
        let Some(length) = complete(status.map_err(|_| "the response's head is malformed")?, buffer)? else {
            return Ok(None);
        };
        let status = parsed.code.and_then(|code| StatusCode::from_u16(code).ok()).ok_or("the status is malformed")?;
        let is_http_11 = parsed.version == Some(1);
        let mut response = Response::new(());
        (*response.status_mut(), *response.headers_mut()) = (status, header_map(&buffer[..length], parsed.headers)?);
        buffer.advance(length);
        if status == StatusCode::SWITCHING_PROTOCOLS {
            return Ok(Some(Answer { response, rest: Rest::Nothing, keeps_alive: false }));
        }
        if !status.is_informational() {
            return Answer::new(response, method, is_http_11).map(Some);
        }
    }
}

impl Answer {
    fn new(mut response: Response<()>, method: &Method, is_http_11: bool) -> Result<Self, FramingError> {
        let headers = response.headers();
        // Empty elements are kept, so that they count as malformed.
        let elements = |name| {
            let lines = headers.get_all(name).into_iter();
            lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b',')).map(<[u8]>::trim_ascii)
        };
        let says = |option: &[u8]| elements(header::CONNECTION).any(|said| said.eq_ignore_ascii_case(option));
        let (mut codings, mut lengths) = (elements(header::TRANSFER_ENCODING), elements(header::CONTENT_LENGTH));
        let (coding, length) = (codings.next(), lengths.next());
        let is_bodiless = matches!(response.status(), StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
        let rest = match (coding, length) {
            _ if is_bodiless || method == Method::HEAD => Rest::Nothing,
            (Some(coding), _) if is_http_11 && coding.eq_ignore_ascii_case(b"chunked") && codings.next().is_none() => {
                Rest::ChunkSize
            }
            (Some(_), _) => return Err("the response has a transfer coding other than HTTP/1.1's chunked"),
            (None, Some(length)) => match decimal(length).filter(|_| lengths.all(|other| other == length)) {
                Some(0) => Rest::Nothing,
                Some(length) => Rest::Length(length),
                None => return Err("the response's Content-Length is not one number"),
            },
            (None, None) => Rest::UntilClose,
        };
        // A server that announces a body where none belongs may yet send it, and the next caller would get that.
        let announces_body = coding.is_some() || length.is_some_and(|length| length != b"0");
        let is_doubtful = (coding.is_some() && length.is_some()) || (announces_body && rest == Rest::Nothing);
        let is_persistent = !says(b"close") && (is_http_11 || says(b"keep-alive"));
        let keeps_alive = is_persistent && !is_doubtful && rest != Rest::UntilClose;
        drop((codings, lengths));
        if rest == Rest::ChunkSize {
            response.headers_mut().remove(header::CONTENT_LENGTH);
        }
        Ok(Self { response, rest, keeps_alive })
    }
}

impl Rest {
    /// Takes the next piece off `buffer`. `None` if more bytes must come first, or if [`Nothing`](Self::Nothing) is left.
    pub(super) fn read(&mut self, buffer: &mut BytesMut) -> Result<Option<Piece>, FramingError> {
        while !buffer.is_empty() {
            match *self {
                Self::Nothing => break,
                Self::UntilClose => return Ok(Some(Piece::Data(buffer.split().freeze()))),
                Self::Length(left) => return Ok(Some(self.read_data(buffer, left, Self::Length, Self::Nothing))),
                Self::ChunkData(left) => {
                    return Ok(Some(self.read_data(buffer, left, Self::ChunkData, Self::ChunkEnd)));
                }
                Self::ChunkSize => {
                    // httparse reads an empty line as a size of 0, which would make a body that was cut short look
                    // whole.
                    let status = httparse::parse_chunk_size(buffer).ok().filter(|_| buffer[0].is_ascii_hexdigit());
                    let Some((length, size)) = complete(status.ok_or("a chunk's size is malformed")?, buffer)? else {
                        break;
                    };
                    buffer.advance(length);
                    *self = if size == 0 { Self::Trailers } else { Self::ChunkData(size) };
                }
                Self::ChunkEnd if buffer.starts_with(b"\r\n") => {
                    buffer.advance(2);
                    *self = Self::ChunkSize;
                }
                Self::ChunkEnd if buffer[..] == *b"\r" => break,
                Self::ChunkEnd => return Err("a chunk is longer than its size"),
                Self::Trailers => return self.read_trailers(buffer),
            }
        }
        Ok(None)
    }

    fn read_data(&mut self, buffer: &mut BytesMut, left: u64, more: fn(u64) -> Self, done: Self) -> Piece {
        let taken = left.min(buffer.len() as u64);
        *self = if taken < left { more(left - taken) } else { done };
        Piece::Data(buffer.split_to(taken as usize).freeze())
    }

    fn read_trailers(&mut self, buffer: &mut BytesMut) -> Result<Option<Piece>, FramingError> {
        let mut fields = [EMPTY_HEADER; MAX_HEADERS];
        let status = httparse::parse_headers(buffer, &mut fields).map_err(|_| "the trailers are malformed")?;
        let Some((length, fields)) = complete(status, buffer)? else { return Ok(None) };
        let trailers = header_map(&buffer[..length], fields)?;
        buffer.advance(length);
        *self = Self::Nothing;
        Ok((!trailers.is_empty()).then_some(Piece::Trailers(trailers)))
    }
}

fn complete<T>(status: Status<T>, buffer: &[u8]) -> Result<Option<T>, FramingError> {
    match status {
        Status::Complete(parsed) => Ok(Some(parsed)),
        Status::Partial if buffer.len() > MAX_SECTION_BYTES => {
            Err("a head, a chunk's size or the trailers are too long")
        }
        Status::Partial => Ok(None),
    }
}

/// The values share one copy of `section`, which `fields` point into.
fn header_map(section: &[u8], fields: &[Header]) -> Result<HeaderMap, FramingError> {
    let (copy, mut headers) = (Bytes::copy_from_slice(section), HeaderMap::with_capacity(fields.len()));
    for Header { name, value } in fields {
        let start = value.first().and_then(|first| section.element_offset(first)).unwrap_or(0);
        let value = HeaderValue::from_maybe_shared(copy.slice(start..start + value.len())).ok();
        let (name, value) = HeaderName::from_bytes(name.as_bytes()).ok().zip(value).ok_or("a header is malformed")?;
        headers.append(name, value);
    }
    Ok(headers)
}

/// Unlike `parse`, it takes no sign.
fn decimal(text: &[u8]) -> Option<u64> {
    str::from_utf8(text).ok().filter(|text| !text.starts_with('+'))?.parse().ok()
}
