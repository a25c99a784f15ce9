//! The gateway's own requests: for key sets, OPA verdicts and Casbin policies.

use std::{collections::HashMap, sync::Arc, time::Duration};

use bytes::Bytes;
use http::{
    Request, Response, Uri,
    uri::{Authority, PathAndQuery, Scheme},
};
use http_body_util::{BodyExt, Limited};
use parking_lot::Mutex;
use sluicegate_crds::Protocol;
use tokio::runtime::Handle;

use super::{Head, client::Client, connect::Connector};
use crate::base::{
    body::Body,
    error::{BoxError, with_causes},
};

const MAX_ANSWER_BYTES: usize = 16 << 20;

type Origin = (Option<Scheme>, Option<Authority>);

#[derive(Clone)]
pub(crate) struct Fetcher {
    clients: Arc<Mutex<HashMap<Origin, Arc<Client>>>>,
    workers: usize,
    background: Handle,
}

impl Fetcher {
    pub(crate) fn new(workers: usize, background: Handle) -> Self {
        Self { clients: Arc::default(), workers, background }
    }

    /// Sends a request to its absolute URI, and reads the whole answer within `timeout`.
    pub(crate) async fn send(&self, request: Request<Bytes>, timeout: Duration) -> Result<Response<Bytes>, String> {
        match tokio::time::timeout(timeout, self.exchange(request)).await {
            Ok(answer) => answer.map_err(|error| with_causes(&*error)),
            Err(_) => Err(format!("no answer in {timeout:?}")),
        }
    }

    async fn exchange(&self, request: Request<Bytes>) -> Result<Response<Bytes>, BoxError> {
        let (head, body) = request.into_parts();
        let target = head.uri.path_and_query().filter(|target| target.as_str().starts_with('/')).cloned();
        let target =
            target.map_or_else(|| PathAndQuery::try_from(format!("/?{}", head.uri.query().unwrap_or_default())), Ok)?;
        let request =
            Head { method: &head.method, target, headers: &head.headers, is_repeatable: head.method.is_idempotent() };
        let (head, body) = self.client(&head.uri).send(&request, Body::Whole(body)).await?.into_parts();
        Ok(Response::from_parts(head, Limited::new(body, MAX_ANSWER_BYTES).collect().await?.to_bytes()))
    }

    fn client(&self, url: &Uri) -> Arc<Client> {
        let new = || Arc::new(Client::new(Connector::new(url, Protocol::Http1, None), self.workers, &self.background));
        self.clients.lock().entry((url.scheme().cloned(), url.authority().cloned())).or_insert_with(new).clone()
    }
}
