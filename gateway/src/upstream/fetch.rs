//! The gateway's own requests: for key sets, OPA verdicts and Casbin policies.

use std::{collections::HashMap, sync::Arc, time::Duration};

use bytes::Bytes;
use http::{
    HeaderValue, Request, Response, Uri, header,
    uri::{Authority, PathAndQuery, Scheme},
};
use http_body_util::{BodyExt, Limited};
use parking_lot::Mutex;
use sluicegate_crds::{Protocol, SecretRef};
use tokio::runtime::Handle;

use super::{
    Head,
    client::Client,
    connect::Connector,
    https_proxy::{HttpsProxy, ProxyError},
};
use crate::base::{
    body::Body,
    error::{BoxError, with_causes},
    mount::Mount,
};

const MAX_ANSWER_BYTES: usize = 16 << 20;
/// Some firewalls in front of issuers refuse a request that has none.
const USER_AGENT: &str = concat!("sluicegate/", env!("CARGO_PKG_VERSION"));

type Origin = (Option<Scheme>, Option<Authority>);

#[derive(Debug, thiserror::Error)]
pub(crate) enum FetchError {
    #[error("{}", with_causes(&**.0))]
    Failed(BoxError),
    #[error("no answer in {0:?}")]
    Timeout(Duration),
}

#[derive(Clone)]
pub(crate) struct Fetcher {
    clients: Arc<Mutex<HashMap<Origin, Arc<Client>>>>,
    workers: usize,
    background: Handle,
    /// What servers are verified against, in place of the system's roots.
    ca: Option<Arc<(SecretRef, Mount)>>,
    honours_https_proxy: bool,
}

impl Fetcher {
    pub(crate) fn new(workers: usize, background: Handle) -> Self {
        Self { clients: Arc::default(), workers, background, ca: None, honours_https_proxy: false }
    }

    /// A fetcher for one issuer's keys. Unlike OPA, an issuer is often outside the cluster, behind `HTTPS_PROXY`.
    pub(crate) fn for_issuer(&self, ca: Option<(SecretRef, Mount)>) -> Self {
        Self { ca: ca.map(Arc::new), honours_https_proxy: true, ..Self::new(self.workers, self.background.clone()) }
    }

    /// Sends a request to its absolute URI, and reads the whole answer within `timeout`.
    pub(crate) async fn send(&self, request: Request<Bytes>, timeout: Duration) -> Result<Response<Bytes>, FetchError> {
        match tokio::time::timeout(timeout, self.exchange(request)).await {
            Ok(answer) => answer.map_err(FetchError::Failed),
            Err(_) => Err(FetchError::Timeout(timeout)),
        }
    }

    async fn exchange(&self, request: Request<Bytes>) -> Result<Response<Bytes>, BoxError> {
        let (mut head, body) = request.into_parts();
        head.headers.insert(header::USER_AGENT, HeaderValue::from_static(USER_AGENT));
        let target = head.uri.path_and_query().filter(|target| target.as_str().starts_with('/')).cloned();
        let target =
            target.map_or_else(|| PathAndQuery::try_from(format!("/?{}", head.uri.query().unwrap_or_default())), Ok)?;
        let request = Head {
            host: None,
            method: &head.method,
            target,
            headers: &head.headers,
            is_repeatable: head.method.is_idempotent(),
        };
        let (head, body) = self.client(&head.uri)?.send(&request, Body::Whole(body)).await?.into_parts();
        Ok(Response::from_parts(head, Limited::new(body, MAX_ANSWER_BYTES).collect().await?.to_bytes()))
    }

    fn client(&self, url: &Uri) -> Result<Arc<Client>, ProxyError> {
        let (mut clients, origin) = (self.clients.lock(), (url.scheme().cloned(), url.authority().cloned()));
        if let Some(client) = clients.get(&origin) {
            return Ok(client.clone());
        }
        let proxy = if self.honours_https_proxy { HttpsProxy::for_url(url)? } else { None };
        let ca = self.ca.as_deref().map(|(secret, mount)| (secret, mount));
        let connector = Connector::new(url, Protocol::Http1, ca).through(proxy);
        Ok(clients.entry(origin).or_insert(Arc::new(Client::new(connector, self.workers, &self.background))).clone())
    }
}
