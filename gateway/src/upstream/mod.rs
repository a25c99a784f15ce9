//! The gateway as an HTTP client.

mod client;
mod connect;
mod fetch;
mod pool;
mod upload;

use http::{Request, Response, Uri, request::Parts, uri::PathAndQuery};
use sluicegate_engine::{Call, Code, Refusal, UpstreamTarget};

use self::{client::Client, connect::Connector, upload::Upload};
pub(crate) use self::{fetch::Fetcher, pool::Lease};
use crate::{body::Body, host::Surroundings};

/// A server that allowed requests are sent to.
pub(crate) struct Upstream {
    pub(crate) target: UpstreamTarget,
    client: Client,
}

impl Upstream {
    pub(crate) fn new(target: &UpstreamTarget, surroundings: &Surroundings) -> Self {
        let connector =
            Connector::new(&target.url, target.protocol, target.ca.as_ref().map(|ca| (ca, &surroundings.mount)));
        Self { target: target.clone(), client: Client::new(connector, surroundings.workers, &surroundings.background) }
    }

    /// Sends `call` on with this body, and waits for the head of the response. `adjust` may change the headers sent.
    pub(crate) async fn forward(
        &self,
        call: &Call,
        body: Body,
        adjust: impl Fn(&mut http::HeaderMap),
    ) -> Result<Response<Body>, Refusal> {
        let target = self.request_target(call)?;
        let head = || {
            let (mut head, ()): (Parts, ()) = Request::new(()).into_parts();
            (head.method, head.uri, head.headers) = (call.method().clone(), target.clone(), call.headers().clone());
            adjust(&mut head.headers);
            head
        };
        let (body, upload) = Upload::track(body);
        let name = &self.target.name;
        tokio::select! {
            biased;
            sent = self.client.send(head, body) => sent.map_err(|error| {
                Refusal::new(Code::UpstreamUnavailable, "The upstream is unavailable")
                    .because(format_args!("upstream {name}: {}", crate::with_causes(&*error)))
            }),
            () = upload.stalled_for(self.target.timeout) => Err(
                Refusal::new(Code::UpstreamTimeout, "The upstream did not answer in time")
                    .because(format_args!("upstream {name}: no answer in {:?}", self.target.timeout))
            ),
        }
    }

    /// The upstream's own path, the normalised path, and the query as it came.
    fn request_target(&self, call: &Call) -> Result<Uri, Refusal> {
        let base = self.target.url.path().trim_end_matches('/');
        let unchanged =
            call.uri().path_and_query().filter(|came| base.is_empty() && came.path() == call.forwarded_path());
        let target = match (unchanged, call.uri().query()) {
            (Some(came), _) if came.as_str().starts_with('/') => Ok(came.clone()),
            (_, Some(query)) => PathAndQuery::try_from(format!("{base}{}?{query}", call.forwarded_path())),
            (_, None) => PathAndQuery::try_from(format!("{base}{}", call.forwarded_path())),
        };
        target
            .map(Uri::from)
            .map_err(|error| Refusal::new(Code::BadRequest, format!("The path cannot be forwarded: {error}")))
    }
}
