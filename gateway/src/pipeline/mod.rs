//! The path of one request: intake, authentication, the verdict, the upstream, the filter, the report.

mod authz;
pub(crate) mod coding;
pub(crate) mod filtering;
mod hop;
mod mcp;
pub(crate) mod reply;
pub(crate) mod representation;
mod tunnel;

use std::{borrow::Cow, sync::Arc, time::Instant};

use http::{HeaderMap, Request, Response, StatusCode, request::Parts};
use hyper::body::Incoming;
use sluicegate_engine::{Call, Code, Decider, Refusal, Verdict};

use self::{reply::Reply, tunnel::Tunnel};
use crate::{
    auth::trusted::TrustedHeaders,
    base::{
        body::Body,
        buffer::{self, Unread},
    },
    front::connection::{Connection, Role},
    state::{Shared, policy::Policy},
};

/// One request, and the policy that it keeps to the end.
pub(crate) struct Exchange<'c> {
    pub(crate) connection: &'c Connection,
    pub(crate) shared: &'c Shared,
    pub(crate) policy: Arc<Policy>,
    started: Instant,
}

pub(crate) async fn answer(connection: &Connection, request: Request<Incoming>) -> Response<Body> {
    let (mut head, body) = request.into_parts();
    let shared = &*connection.shared;
    let Some(policy) = shared.policy.load_full() else {
        return reply::refuse_early(shared, None, &head, &Refusal::new(Code::NotReady, "No policy is loaded yet"));
    };
    let exchange = Exchange { connection, shared, policy, started: Instant::now() };
    let answered = match connection.role {
        Role::Authz { forwarded } => Box::pin(exchange.authorize(&mut head, forwarded)).await,
        _ => exchange.proxy(&mut head, body.into()).await,
    };
    answered.unwrap_or_else(|refusal| reply::refuse_early(shared, Some(&exchange.policy.runtime), &head, &refusal))
}

impl Exchange<'_> {
    /// Fails only on a request that is too malformed to be decided.
    async fn proxy(&self, head: &mut Parts, mut body: Body) -> Result<Response<Body>, Refusal> {
        let tunnel = Tunnel::requested(head);
        let mut decider = self.admit(head).await?;
        if decider.is_mcp() {
            return Ok(Box::pin(self.proxy_mcp(decider, body)).await);
        }
        if let Some(limit) = decider.body_limit() {
            body = Box::pin(self.give_body(&mut decider, body, limit)).await;
        }
        let verdict = decider.decide().await;
        let decided = self.note_verdict(&verdict);
        let reply = match verdict.refusal() {
            Some(refusal) => Reply::refusal(refusal.clone(), verdict.call()),
            None => self.relay(&verdict, body, tunnel, decided).await,
        };
        Ok(self.conclude(&verdict, reply))
    }

    /// Cleans the head, authenticates the caller, and runs the ACLs. It takes the headers out of `head`.
    async fn admit(&self, head: &mut Parts) -> Result<Decider<'static>, Refusal> {
        let (runtime, peer) = (&self.policy.runtime, self.connection.peer);
        let is_trusted = runtime.settings().trusts(peer);
        hop::clean_request(head, is_trusted)?;
        let trusted = TrustedHeaders::read(&head.headers, peer, runtime.settings());
        let mut call =
            Call::new(runtime.clone(), head.method.clone(), head.uri.clone(), std::mem::take(&mut head.headers), peer)?;
        hop::add_forwarded(call.headers_mut(), self.connection, is_trusted);
        if call.is_exempt() {
            return Ok(Decider::exempt(call));
        }
        match self.policy.authenticator.authenticate(call.headers(), trusted, runtime).await {
            Ok(Some(identity)) => call.identify(identity),
            Ok(None) => {}
            Err(refusal) => return Ok(Decider::unauthenticated(call, refusal)),
        }
        Ok(Decider::admit(call))
    }

    /// Reads the body for the rules, and returns what to send on.
    pub(crate) async fn give_body(&self, decider: &mut Decider<'_>, body: Body, limit: usize) -> Body {
        match buffer::read(body, limit, self.shared.budget.reservation(), |_| true).await {
            Ok((bytes, reservation)) => {
                let bytes = reservation.attach(bytes);
                decider.give_body(bytes.clone());
                return Body::Whole(bytes);
            }
            Err(Unread::TooLarge(body) | Unread::Unwanted(body)) => {
                decider.give_oversized_body();
                return body;
            }
            Err(Unread::Broken(interruption)) => decider.abort(interruption.into()),
            Err(Unread::Overloaded) => decider.abort(buffer::Overloaded.into()),
        }
        Body::default()
    }

    /// Sends an allowed request on, and makes the caller's response from the upstream's.
    async fn relay(&self, verdict: &Verdict, body: Body, tunnel: Option<Tunnel>, decided: Instant) -> Reply {
        let filters = verdict.filters_response();
        let mut headers = Cow::Borrowed(verdict.call().headers());
        if filters {
            representation::ask_for_whole_body(verdict.call().method(), headers.to_mut());
        }
        if tunnel.is_some() {
            tunnel::add_upgrade(headers.to_mut());
        }
        let response = match self.forward(verdict, &headers, body, decided).await {
            Ok(response) => response,
            Err(refusal) => return Reply::refusal(refusal, verdict.call()),
        };
        let mut reply = if filters { Box::pin(self.filter(verdict, response)).await } else { Reply::from(response) };
        if reply.response.status() == StatusCode::SWITCHING_PROTOCOLS
            && let Err(refusal) = Tunnel::open(tunnel, &mut reply.response, self.shared)
        {
            return Reply::refusal(refusal, verdict.call());
        }
        reply.mutated_by(verdict)
    }

    /// Sends the request to its upstream, and waits for the head of the response.
    pub(crate) async fn forward(
        &self,
        verdict: &Verdict,
        headers: &HeaderMap,
        body: Body,
        decided: Instant,
    ) -> Result<Response<Body>, Refusal> {
        let upstream = self.policy.upstreams.get(verdict.upstream());
        let upstream = upstream.ok_or_else(|| Refusal::new(Code::UpstreamUnavailable, "The policy has no upstream"))?;
        let mut response = upstream.forward(verdict.call(), headers, body).await?;
        self.shared.metrics.time_upstream(decided.elapsed());
        hop::clean_response(&mut response);
        Ok(response)
    }
}
