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

use super::{client::Client, connect::Connector};
use crate::{BoxError, body::Body, with_causes};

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
        let (mut head, body) = request.into_parts();
        let client = self.client(&head.uri);
        head.uri = head.uri.path_and_query().cloned().unwrap_or(PathAndQuery::from_static("/")).into();
        let (head, body) = client.send(|| head.clone(), Body::Whole(body)).await?.into_parts();
        Ok(Response::from_parts(head, Limited::new(body, MAX_ANSWER_BYTES).collect().await?.to_bytes()))
    }

    fn client(&self, url: &Uri) -> Arc<Client> {
        let new = || Arc::new(Client::new(Connector::new(url, Protocol::Http1, None), self.workers, &self.background));
        self.clients.lock().entry((url.scheme().cloned(), url.authority().cloned())).or_insert_with(new).clone()
    }
}
