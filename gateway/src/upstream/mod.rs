//! The gateway as an HTTP client.

mod client;
mod connect;
mod direct;
mod fetch;
mod https_proxy;
mod pool;
mod tcp;
mod tls;
mod upload;

use futures::{StreamExt, future::ready};
use http::{HeaderMap, HeaderValue, Method, Request, Response, Version, header, uri::PathAndQuery};
use http_body_util::{BodyStream, StreamBody};
use sluicegate_engine::{Code, Refusal, UpstreamRequest, UpstreamTarget, flow::Verdict};
use tokio::runtime::Handle;

pub(crate) use self::fetch::{FetchError, Fetcher};
use self::{client::Client, connect::Connector, upload::Upload};
use crate::{
    base::mount::Mount,
    base::{body::Body, buffer::Interruption},
};

/// The head of an outgoing request.
struct Head<'r> {
    /// `None` for the host of the server's URL.
    host: Option<&'r HeaderValue>,
    method: &'r Method,
    target: PathAndQuery,
    headers: &'r HeaderMap,
    /// Whether it may go out again when a pooled connection turns out to be closed.
    is_repeatable: bool,
}

impl Head<'_> {
    /// Whether servers want a `Content-Length` even if it is 0.
    fn expects_body(&self) -> bool {
        matches!(*self.method, Method::POST | Method::PUT | Method::PATCH)
    }

    fn to_request(&self, body: Body) -> Request<Body> {
        let (mut head, body) = Request::new(body).into_parts();
        (head.method, head.uri, head.headers) = (self.method.clone(), self.target.clone().into(), self.headers.clone());
        head.headers.remove(header::HOST);
        // The flow may have replaced the body that the caller's length was for.
        if let Body::Whole(bytes) = &body
            && (!bytes.is_empty() || head.headers.contains_key(header::CONTENT_LENGTH))
        {
            head.headers.insert(header::CONTENT_LENGTH, bytes.len().into());
        }
        Request::from_parts(head, body)
    }
}

/// A server that allowed requests are sent to.
pub(crate) struct Upstream {
    pub(crate) target: UpstreamTarget,
    client: Client,
}

impl Upstream {
    pub(crate) fn new(target: &UpstreamTarget, mount: &Mount, workers: usize, background: &Handle) -> Self {
        let connector = Connector::new(&target.url, target.protocol, target.ca.as_ref().map(|ca| (ca, mount)));
        Self { target: target.clone(), client: Client::new(connector, workers, background) }
    }

    /// Sends a request that serves `verdict`, and waits for the head of the response.
    pub(crate) async fn send(
        &self,
        verdict: &Verdict,
        mut request: UpstreamRequest,
        callers_body: Body,
    ) -> Result<Response<Body>, Refusal> {
        let (body, upload) = Upload::track(request.body.take().map_or(callers_body, Body::Whole));
        let (method, is_repeatable) = (&request.method, request.is_repeatable);
        let headers = verdict.outgoing_headers(&request);
        let host = verdict.call().headers().get(header::HOST).filter(|_| self.target.preserve_host);
        let head = Head { host, method, target: self.below_base(&request.target)?, headers: &headers, is_repeatable };
        let name = &self.target.name;
        tokio::select! {
            biased;
            sent = self.client.send(&head, body) => sent.map(end_error_body_at_reset).map_err(|error| {
                let cause = crate::base::error::with_causes(&*error);
                if upload.has_failed() {
                    return Interruption::Failed(cause).into();
                }
                Refusal::new(Code::UpstreamUnavailable, "The upstream is unavailable")
                    .because(format_args!("upstream {name}: {cause}"))
            }),
            () = upload.stalled_for(self.target.timeout) => Err(
                Refusal::new(Code::UpstreamTimeout, "The upstream did not answer in time")
                    .because(format_args!("upstream {name}: no answer in {:?}", self.target.timeout))
            ),
        }
    }

    /// `target`, prefixed with the path of the upstream's URL.
    fn below_base(&self, target: &PathAndQuery) -> Result<PathAndQuery, Refusal> {
        match self.target.url.path().trim_end_matches('/') {
            "" => Ok(target.clone()),
            base => PathAndQuery::try_from(format!("{base}{target}"))
                .map_err(|error| Refusal::new(Code::BadRequest, format!("The path cannot be forwarded: {error}"))),
        }
    }
}

/// A server that refuses an upload resets the connection. So in a 4xx body that runs until the close, a read error
/// counts as the end of the body.
fn end_error_body_at_reset(response: Response<Body>) -> Response<Body> {
    let is_framed = || {
        let has = |name| response.headers().contains_key(name);
        response.version() == Version::HTTP_2 || has(header::CONTENT_LENGTH) || has(header::TRANSFER_ENCODING)
    };
    if !response.status().is_client_error() || is_framed() {
        return response;
    }
    response.map(|body| Body::boxed(StreamBody::new(BodyStream::new(body).take_while(|frame| ready(frame.is_ok())))))
}
