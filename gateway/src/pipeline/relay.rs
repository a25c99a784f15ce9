//! Sends an allowed request on, and makes the caller's response as the flow's plan says.

use bytes::Bytes;
use http::{Response, StatusCode};
use hyper::body::Body as _;
use sluicegate_engine::{
    Code, Refusal, UpstreamRequest,
    flow::{Delivery, Next, Report, ResponsePlan, Verdict},
};

use super::{
    Exchange,
    report::Reply,
    tunnel::{self, Tunnel},
};
use crate::base::body::Body;

impl Exchange<'_> {
    /// Gives the caller an answer that the flow or a front has made.
    pub(crate) fn answer(&self, verdict: &Verdict, answer: Response<Bytes>) -> Response<Body> {
        let report = Report { refusal: verdict.refusal().cloned().map(Box::new), ..Report::default() };
        self.shared.conclude(&self.policy, verdict, Reply { response: answer.map(Body::Whole), report })
    }

    /// `body` is the caller's, and `tunnel` the upgrade that they asked for.
    pub(crate) async fn relay(
        &self,
        verdict: &Verdict,
        mut request: UpstreamRequest,
        plan: ResponsePlan,
        body: Body,
        tunnel: Option<Tunnel>,
    ) -> Response<Body> {
        let tunnel = tunnel.filter(|_| request.may_upgrade);
        if tunnel.is_some() {
            tunnel::add_upgrade(request.headers_mut(verdict.call()));
        }
        let (head, body) = match self.send(verdict, request, body).await {
            Ok(response) => response.into_parts(),
            Err(refusal) => return self.shared.conclude(&self.policy, verdict, Reply::refusal(verdict, refusal)),
        };
        self.shared.metrics.time_upstream(self.since.elapsed());
        let mut reply = match plan.on_head(verdict, head, body.size_hint().exact()) {
            Next::Deliver(delivery) => Reply::of(delivery, body),
            // Boxed, so that the future of a response that is only passed on stays small.
            Next::ReadBody(pending) => Box::pin(self.deliver_whole(verdict, pending, body)).await,
            Next::FilterEvents(head, filter) => return self.filter_events(verdict, head, body, *filter),
        };
        if reply.response.status() == StatusCode::SWITCHING_PROTOCOLS
            && let Err(refusal) = Tunnel::open(tunnel, &mut reply.response, self.shared)
        {
            reply = Reply::refusal(verdict, refusal);
        }
        self.shared.conclude(&self.policy, verdict, reply)
    }

    /// Sends a request, with `callers_body` unless it has its own, and waits for the head of the response.
    pub(super) async fn send(
        &self,
        verdict: &Verdict,
        request: UpstreamRequest,
        callers_body: Body,
    ) -> Result<Response<Body>, Refusal> {
        let upstream = self.policy.upstreams.get(request.upstream);
        let upstream = upstream.ok_or_else(|| Refusal::new(Code::UpstreamUnavailable, "The policy has no upstream"))?;
        upstream.send(verdict, request, callers_body).await
    }
}

impl Reply {
    /// `original` is the upstream's body, which is sent unless the delivery replaces it.
    pub(super) fn of(Delivery { head, body, report, .. }: Delivery, original: Body) -> Self {
        Self { response: Response::from_parts(head, body.map_or(original, |body| Body::Whole(body.into()))), report }
    }

    pub(super) fn refusal(verdict: &Verdict, refusal: Refusal) -> Self {
        Self::of(Delivery::refusal(verdict, refusal), Body::default())
    }
}
