//! Drives the flow with what a policy test gives.

use std::{net::Ipv4Addr, sync::Arc};

use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header};
use serde_json::Value;
use sluicegate_crds::Object;

use super::stored;
use crate::{
    base::refusal::Refusal,
    flow::{Abilities, BodyError, Driver, Rehearsal, Unreadable, Verdict, mcp::Ledger},
    request::{call::Call, hop::Peer, identity::Identity, upstream::UpstreamRequest},
};

/// A caller on the loopback address, and an upstream that holds `stored`.
pub(super) struct OfflineDriver<'t> {
    peer: Peer,
    ledger: Arc<Ledger>,
    rehearsal: Arc<Rehearsal>,
    identity: Option<Arc<Identity>>,
    body: Bytes,
    stored: &'t Object,
    /// The path and query of each lookup so far.
    pub(super) lookups: Vec<String>,
}

impl<'t> OfflineDriver<'t> {
    pub(super) fn new(identity: Option<Identity>, body: Bytes, rehearsal: Rehearsal, stored: &'t Object) -> Self {
        Self {
            peer: Peer::new(Ipv4Addr::LOCALHOST.into(), false),
            ledger: Arc::default(),
            rehearsal: Arc::new(rehearsal),
            identity: identity.map(Arc::new),
            body,
            stored,
            lookups: Vec::new(),
        }
    }
}

impl Driver for OfflineDriver<'_> {
    fn abilities(&self) -> Abilities {
        Abilities::PROXY
    }

    fn peer(&self) -> &Peer {
        &self.peer
    }

    fn ledger(&self) -> &Arc<Ledger> {
        &self.ledger
    }

    fn rehearsal(&self) -> Option<Arc<Rehearsal>> {
        Some(self.rehearsal.clone())
    }

    async fn authenticate(&mut self, _: &Call) -> Result<Option<Arc<Identity>>, Refusal> {
        Ok(self.identity.clone())
    }

    async fn read_body(&mut self, limit: usize) -> Result<Bytes, BodyError> {
        if self.body.len() > limit { Err(BodyError::TooLarge) } else { Ok(self.body.clone()) }
    }

    async fn look_up(&mut self, verdict: &Verdict, request: UpstreamRequest) -> Result<Response<Bytes>, Refusal> {
        self.lookups.push(request.target.to_string());
        let response = match stored::answer(self.stored, verdict, request.target.path()) {
            Some(body) => respond(StatusCode::OK, body.into()),
            None => respond(StatusCode::NOT_FOUND, Bytes::new()),
        };
        within_limit(verdict, response.body())?;
        Ok(response)
    }
}

/// The response of an upstream that labels its JSON.
pub(super) fn respond(status: StatusCode, body: Bytes) -> Response<Bytes> {
    let is_json = serde_json::from_slice::<serde::de::IgnoredAny>(&body).is_ok();
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response
        .headers_mut()
        .extend(is_json.then(|| (header::CONTENT_TYPE, HeaderValue::from_static("application/json"))));
    response
}

pub(super) fn within_limit<'b>(verdict: &Verdict, body: &'b [u8]) -> Result<&'b [u8], Unreadable> {
    let limit = verdict.settings().response_body_bytes;
    if body.len() > limit { Err(Unreadable::TooLarge(limit)) } else { Ok(body) }
}

/// A string is sent as it stands, and anything else as JSON.
pub(super) fn to_bytes(body: Option<&Value>) -> Bytes {
    match body {
        None => Bytes::new(),
        Some(Value::String(text)) => text.clone().into(),
        Some(json) => json.to_string().into(),
    }
}
