//! A driver for tests and fuzz targets.

use std::{
    net::Ipv4Addr,
    pin::pin,
    sync::Arc,
    task::{Context, Poll, Waker},
};

use bytes::Bytes;
use http::{Request, Response};
use serde_json::Value;

use super::{
    Abilities, Action, BodyError, Decided, Driver, ResponsePlan, Verdict,
    mcp::{Ledger, McpResponseFilter},
};
use crate::{
    base::refusal::{Code, Refusal},
    policy::runtime::Runtime,
    request::{call::Call, hop::Peer, identity::Identity, upstream::UpstreamRequest},
};

/// One caller of one gateway, who may send several requests.
pub(crate) struct TestDriver {
    pub(crate) abilities: Abilities,
    pub(crate) ledger: Arc<Ledger>,
    /// How often the flow has asked for the body.
    pub(crate) body_reads: usize,
    runtime: Arc<Runtime>,
    identity: Option<Arc<Identity>>,
    peer: Peer,
    body: Bytes,
}

impl TestDriver {
    /// With `claims` of null, the caller is anonymous.
    pub(crate) fn new(runtime: &Arc<Runtime>, claims: &Value) -> Self {
        Self {
            abilities: Abilities::PROXY,
            ledger: Arc::default(),
            body_reads: 0,
            runtime: runtime.clone(),
            identity: claims.as_object().map(|claims| Arc::new(runtime.identify(claims.clone()))),
            peer: Peer::new(Ipv4Addr::new(10, 1, 2, 3).into(), false),
            body: Bytes::new(),
        }
    }

    pub(crate) fn send(&mut self, request: Request<impl Into<Bytes>>) -> Result<Decided, Refusal> {
        let ((mut head, body), runtime) = (request.into_parts(), self.runtime.clone());
        self.body = body.into();
        match pin!(super::run(self, &runtime, &mut head)).poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(decided) => decided,
            Poll::Pending => panic!("CEL never waits"),
        }
    }
}

impl Driver for TestDriver {
    fn abilities(&self) -> Abilities {
        self.abilities
    }

    fn peer(&self) -> &Peer {
        &self.peer
    }

    fn ledger(&self) -> &Arc<Ledger> {
        &self.ledger
    }

    async fn authenticate(&mut self, _: &Call) -> Result<Option<Arc<Identity>>, Refusal> {
        Ok(self.identity.clone())
    }

    async fn read_body(&mut self, limit: usize) -> Result<Bytes, BodyError> {
        self.body_reads += 1;
        if self.body.len() > limit { Err(BodyError::TooLarge) } else { Ok(self.body.clone()) }
    }

    async fn look_up(&mut self, _: &Verdict, _: UpstreamRequest) -> Result<Response<Bytes>, Refusal> {
        Err(Refusal::new(Code::UpstreamUnavailable, "There is no upstream"))
    }
}

impl Decided {
    /// The body that replaces the caller's, if one does.
    pub(crate) fn sent_body(&self) -> Option<&Bytes> {
        match &self.action {
            Action::Forward(request, _) => request.body.as_ref(),
            Action::Answer(_) => None,
        }
    }

    pub(crate) fn into_mcp_filter(self) -> Option<McpResponseFilter> {
        match self.action {
            Action::Forward(_, ResponsePlan::Mcp(_, filter)) => filter.map(|filter| *filter),
            _ => None,
        }
    }
}
