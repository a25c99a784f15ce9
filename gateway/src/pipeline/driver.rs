//! The I/O that the flow asks for before its verdict.

use std::{mem, sync::Arc};

use bytes::Bytes;
use http::Response;
use hyper::body::Body as _;
use sluicegate_engine::{
    Call, Identity, Peer, Refusal, UpstreamRequest, clean_response,
    flow::{Abilities, BodyError, Driver, Unreadable, Verdict, mcp::Ledger},
};

use super::Exchange;
use crate::base::{
    body::Body,
    buffer::{self, Unread},
};

pub(super) struct GatewayDriver<'e> {
    pub(super) exchange: &'e Exchange<'e>,
    pub(super) abilities: Abilities,
    pub(super) body: &'e mut Body,
}

impl Driver for GatewayDriver<'_> {
    fn abilities(&self) -> Abilities {
        self.abilities
    }

    fn peer(&self) -> &Peer {
        self.exchange.peer
    }

    fn ledger(&self) -> &Arc<Ledger> {
        &self.exchange.shared.mcp_ledger
    }

    fn authenticate(&mut self, call: &Call) -> impl Future<Output = Result<Option<Arc<Identity>>, Refusal>> + Send {
        let policy = &self.exchange.policy;
        policy.authenticator.authenticate(call.headers(), &policy.runtime)
    }

    async fn read_body(&mut self, limit: usize) -> Result<Bytes, BodyError> {
        let reservation = self.exchange.shared.budget.reservation();
        match buffer::read(mem::take(self.body), limit, reservation, |_| true).await {
            Ok((bytes, reservation)) => {
                let bytes = reservation.attach(bytes);
                *self.body = Body::Whole(bytes.clone());
                Ok(bytes)
            }
            Err(Unread::TooLarge(body) | Unread::Unwanted(body)) => {
                *self.body = body;
                Err(BodyError::TooLarge)
            }
            Err(Unread::Broken(interruption)) => Err(BodyError::Lost(interruption.into())),
            Err(Unread::Overloaded) => Err(BodyError::Lost(Unreadable::Overloaded.into())),
        }
    }

    async fn look_up(&mut self, verdict: &Verdict, request: UpstreamRequest) -> Result<Response<Bytes>, Refusal> {
        let exchange = self.exchange;
        let answer = async {
            let (mut head, body) = exchange.send(verdict, request, Body::default()).await?.into_parts();
            clean_response(&mut head);
            let body = match Unreadable::by_head(&head, body.size_hint().exact()) {
                Some(why) => Err(why),
                None => exchange.read_decoded(&head.headers, body).await,
            };
            let is_error = !head.status.is_success() && !head.status.is_informational();
            let body = body.or_else(|why| if is_error { Ok(Bytes::new()) } else { Err(why) })?;
            Ok(Response::from_parts(head, body))
        };
        let answer = answer.await;
        exchange.shared.metrics.count_lookup(verdict.call().endpoint(), answer.is_ok());
        answer
    }
}
