//! The gateway as an HTTP client.

mod client;
mod connect;
mod direct;
mod fetch;
mod pool;
mod upload;

use http::{HeaderMap, Method, Request, Response, header, uri::PathAndQuery};
use sluicegate_engine::{Call, Code, Refusal, UpstreamTarget};
use tokio::runtime::Handle;

pub(crate) use self::fetch::Fetcher;
use self::{client::Client, connect::Connector, upload::Upload};
use crate::{
    base::watch::Mount,
    base::{body::Body, buffer::Interruption},
};

/// The head of an outgoing request, less its host.
struct Head<'r> {
    method: &'r Method,
    target: PathAndQuery,
    headers: &'r HeaderMap,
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

    /// Sends `call` on with these headers and this body, and waits for the head of the response.
    pub(crate) async fn forward(
        &self,
        call: &Call,
        headers: &HeaderMap,
        body: Body,
    ) -> Result<Response<Body>, Refusal> {
        let head = Head { method: call.method(), target: self.request_target(call)?, headers };
        let (body, upload) = Upload::track(body);
        let name = &self.target.name;
        tokio::select! {
            biased;
            sent = self.client.send(&head, body) => sent.map_err(|error| {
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

    /// The upstream's own path, the normalised path, and the query as it came.
    fn request_target(&self, call: &Call) -> Result<PathAndQuery, Refusal> {
        let base = self.target.url.path().trim_end_matches('/');
        let unchanged =
            call.uri().path_and_query().filter(|came| base.is_empty() && came.path() == call.forwarded_path());
        let target = match (unchanged, call.uri().query()) {
            (Some(came), _) if came.as_str().starts_with('/') => Ok(came.clone()),
            (_, Some(query)) => PathAndQuery::try_from(format!("{base}{}?{query}", call.forwarded_path())),
            (_, None) => PathAndQuery::try_from(format!("{base}{}", call.forwarded_path())),
        };
        target.map_err(|error| Refusal::new(Code::BadRequest, format!("The path cannot be forwarded: {error}")))
    }
}
