use http::{HeaderMap, Method, Request, uri::PathAndQuery};
use http_body_util::{BodyExt, Empty};
use hyper_util::rt::TokioIo;
use tokio::io::{DuplexStream, duplex};

use super::*;

const KEPT: Option<bool> = Some(true);
const CLOSED: Option<bool> = Some(false);
const REFUSED: Option<bool> = None;

/// Each response, and what becomes of it and its connection. `|` stands for CRLF.
const RESPONSES: &[(&str, Option<bool>)] = &[
    ("HTTP/1.1 200 OK|Content-Length: 2|A: 1|a:|A:  é ||hi", KEPT),
    ("HTTP/1.1 200|Content-Length: 2, 2|Content-Length: 2||hi", KEPT),
    ("HTTP/1.1 200 OK|Content-Length: 0||", KEPT),
    ("HTTP/1.1 100 Continue||HTTP/1.1 103 Hints|Link: x||HTTP/1.1 404 No|Content-Length: 1||x", KEPT),
    ("HTTP/1.1 204 None||", KEPT),
    ("HTTP/1.1 304 Same||", KEPT),
    ("HTTP/1.1 304 Same|Content-Length: 9||", CLOSED),
    ("HTTP/1.1 204 None|Transfer-Encoding: chunked||", CLOSED),
    ("HTTP/1.1 200 OK|Transfer-Encoding: Chunked||2;a=b|hi|A|0123456789|0||", KEPT),
    ("HTTP/1.1 200 OK|Transfer-Encoding: chunked||2|hi|0|Grpc-Status: 0||", KEPT),
    ("HTTP/1.0 200 OK|Connection: Keep-Alive|Content-Length: 2||hi", KEPT),
    ("HTTP/1.0 200 OK|Content-Length: 2||hi", CLOSED),
    ("HTTP/1.1 200 OK|Connection: a, close|Content-Length: 2||hi", CLOSED),
    ("HTTP/1.1 101 Switching|Upgrade: h2c||", CLOSED),
    ("HTTP/1.1 200 OK||until the end", CLOSED),
    ("HTTP/1.1 204 None|Content-Length: 2||", CLOSED),
    ("HTTP/1.1 200 OK|Content-Length: 1|Transfer-Encoding: chunked||2|hi|0||", CLOSED),
    ("HTTP/1.1 200 OK|Content-Length: 2||hiHTTP/1.1 200 OK||", CLOSED),
    ("HTTP/1.1 200 OK|Transfer-Encoding: chunked||0||more", CLOSED),
    ("", REFUSED),
    ("SSH-2.0|", REFUSED),
    ("HTTP/1.1 200 OK|Content-Le", REFUSED),
    ("HTTP/1.1 200 OK|A : 1||", REFUSED),
    ("HTTP/1.1 200 OK|Content-Length: 3||hi", REFUSED),
    ("HTTP/1.1 200 OK|Content-Length: +2||hi", REFUSED),
    ("HTTP/1.1 200 OK|Content-Length: 2|Content-Length: 1||hi", REFUSED),
    ("HTTP/1.1 200 OK|Content-Length: 99999999999999999999||", REFUSED),
    ("HTTP/1.0 200 OK|Transfer-Encoding: chunked||0||", REFUSED),
    ("HTTP/1.1 200 OK|Transfer-Encoding: gzip, chunked||0||", REFUSED),
    ("HTTP/1.1 200 OK|Transfer-Encoding: chunked||2|hi|", REFUSED),
    ("HTTP/1.1 200 OK|Transfer-Encoding: chunked||2|hi|0|", REFUSED),
    ("HTTP/1.1 200 OK|Transfer-Encoding: chunked||2|hi|||", REFUSED),
    ("HTTP/1.1 200 OK|Transfer-Encoding: chunked||1|hi|0||", REFUSED),
    ("HTTP/1.1 200 OK|Transfer-Encoding: chunked||fffffffffffffffff|", REFUSED),
];

type Seen = (u16, HeaderMap, Option<HeaderMap>, Bytes);

/// A server that answers in pieces of `piece` bytes, and hangs up unless it `lingers`.
fn server(response: &str, piece: usize, lingers: bool) -> DuplexStream {
    let (response, (near, mut far)) = (response.replace('|', "\r\n"), duplex(piece));
    tokio::spawn(async move {
        let mut request = Vec::new();
        while !request.ends_with(b"\r\n\r\n") {
            far.read_buf(&mut request).await.unwrap();
        }
        if far.write_all(response.as_bytes()).await.is_ok() && lingers {
            std::future::pending::<()>().await;
        }
    });
    near
}

async fn seen(response: Response<impl HttpBody<Data = Bytes>>) -> Option<Seen> {
    let (head, body) = response.into_parts();
    let body = body.collect().await.ok()?;
    Some((head.status.as_u16(), head.headers, body.trailers().cloned(), body.to_bytes()))
}

async fn by_hyper(response: &str) -> Option<Seen> {
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(server(response, 1, false))).await.ok()?;
    tokio::spawn(connection);
    seen(sender.send_request(Request::new(Empty::<Bytes>::new())).await.ok()?).await
}

#[tokio::test]
async fn a_response_is_read_as_hyper_reads_it_however_it_is_cut() {
    let head = Head {
        host: None,
        method: &Method::GET,
        target: PathAndQuery::from_static("/"),
        headers: &HeaderMap::new(),
        is_repeatable: true,
    };
    for (&(response, fate), piece) in RESPONSES.iter().flat_map(|case| [1, 3, 999].map(|piece| (case, piece))) {
        let lingers = fate.is_some() && !response.ends_with("until the end");
        let (connection, pool) = (Connection::new(Box::new(server(response, piece, lingers))), Arc::default());
        let ours = match connection.exchange(&head, &encode(&head, None, b""), &pool).await {
            Ok(response) => seen(response).await,
            Err(_) => None,
        };
        tokio::task::yield_now().await;
        assert_eq!(ours.as_ref().map(|_| pool.take_direct(None).is_some()), fate, "{response} by {piece}");
        if ours.is_some() {
            assert_eq!(ours, by_hyper(response).await, "{response} by {piece}");
        }
    }
}

#[test]
fn a_request_is_framed_by_its_body_and_never_by_its_headers() {
    let given =
        [("host", "caller"), ("content-length", "99"), ("transfer-encoding", "chunked"), ("a", "1"), ("a", "2")];
    let headers = given.into_iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
    let wire = |method, body: &str| {
        let head = Head {
            host: None,
            method: &method,
            target: PathAndQuery::from_static("/p?q"),
            headers: &headers,
            is_repeatable: true,
        };
        String::from_utf8(encode(&head, Some(&HeaderValue::from_static("api")), body.as_bytes()))
            .unwrap()
            .replace("\r\n", "|")
    };
    assert_eq!(wire(Method::GET, ""), "GET /p?q HTTP/1.1|host: api|a: 1|a: 2||");
    assert_eq!(wire(Method::GET, "hi"), "GET /p?q HTTP/1.1|host: api|a: 1|a: 2|content-length: 2||hi");
    assert_eq!(wire(Method::POST, ""), "POST /p?q HTTP/1.1|host: api|a: 1|a: 2|content-length: 0||");
}
