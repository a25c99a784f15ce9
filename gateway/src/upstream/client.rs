//! Sends requests to one origin over pooled connections.

use std::{sync::Arc, time::Duration};

use http::{HeaderValue, Method, Request, Response, Uri, Version, header, request::Parts};
use hyper::{body::Body as _, client::conn::TrySendError};
use tokio::runtime::Handle;

use super::{
    connect::{Connector, Sender},
    pool::{MAX_IDLE, Pool},
};
use crate::{BoxError, body::Body, server::threads};

/// A request that cannot be repeated takes no connection that a server's keep-alive timer may be about to close.
const MAX_IDLE_IF_UNREPEATABLE: Duration = Duration::from_secs(1);

pub(super) struct Client {
    connector: Connector,
    /// One for each thread, since a connection is driven by the thread that opened it.
    pools: Arc<[Arc<Pool>]>,
}

impl Client {
    pub(super) fn new(connector: Connector, workers: usize, background: &Handle) -> Self {
        let pools: Arc<[Arc<Pool>]> = (0..=workers).map(|_| Arc::default()).collect();
        let watched = Arc::downgrade(&pools);
        background.spawn(async move {
            while watched.upgrade().map(|pools| pools.iter().for_each(|pool| pool.sweep())).is_some() {
                tokio::time::sleep(MAX_IDLE / 4).await;
            }
        });
        Self { connector, pools }
    }

    /// Sends a request whose URI is only a path and a query. `head` is called for each attempt.
    ///
    /// If a pooled connection turns out to be closed, the request goes out once more on a new one, provided that it was
    /// never written or that it is idempotent.
    pub(super) async fn send(&self, head: impl Fn() -> Parts, mut body: Body) -> Result<Response<Body>, BoxError> {
        let pool = &self.pools[threads::current_index()];
        let mut parts = head();
        let spare = body.try_clone().filter(|_| parts.method.is_idempotent());
        if let Some(sender) = pool.take(spare.is_none().then_some(MAX_IDLE_IF_UNREPEATABLE)) {
            let mut failure = match self.attempt(sender, pool, parts, body).await {
                Ok(response) => return Ok(response),
                Err(failure) => failure,
            };
            let unwritten = failure.take_message().map(Request::into_body);
            let was_answered = failure.error().is_parse();
            body = unwritten.or(spare.filter(|_| !was_answered)).ok_or_else(|| failure.into_error())?;
            parts = head();
        }
        // Boxed, so that every request does not carry the room for a TLS handshake.
        Box::pin(async move {
            let sender = self.connector.connect().await?;
            if let Sender::Http2(shared) = &sender {
                pool.share(Some(shared.clone()));
            }
            Ok(self.attempt(sender, pool, parts, body).await.map_err(TrySendError::into_error)?)
        })
        .await
    }

    async fn attempt(
        &self,
        sender: Sender,
        pool: &Arc<Pool>,
        head: Parts,
        body: Body,
    ) -> Result<Response<Body>, TrySendError<Request<Body>>> {
        match sender {
            Sender::Http1(mut sender) => {
                let response = sender.try_send_request(self.for_http1(head, body)).await?;
                Ok(response.map(|incoming| Body::Stream { incoming, _lease: Some(pool.lease(sender)) }))
            }
            Sender::Http2(mut sender) => {
                let sent = Box::pin(sender.try_send_request(self.for_http2(head, body))).await;
                // After a GOAWAY the connection lives on for its open streams, and refuses new ones.
                let response = sent.inspect_err(|_| pool.share(None))?;
                Ok(response.map(|incoming| Body::Stream { incoming, _lease: None }))
            }
        }
    }

    fn for_http1(&self, mut head: Parts, body: Body) -> Request<Body> {
        if let Some(host) = &self.connector.host {
            head.headers.insert(header::HOST, host.clone());
        }
        match body.size_hint().exact() {
            // Left to itself, hyper sends a GET of unknown length without its body.
            None => drop(head.headers.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"))),
            Some(0) if matches!(head.method, Method::POST | Method::PUT | Method::PATCH) => {
                head.headers.insert(header::CONTENT_LENGTH, HeaderValue::from_static("0"));
            }
            Some(_) => {}
        }
        Request::from_parts(head, body)
    }

    fn for_http2(&self, mut head: Parts, body: Body) -> Request<Body> {
        let mut uri = self.connector.url.clone().into_parts();
        uri.path_and_query = head.uri.path_and_query().cloned();
        head.uri = Uri::from_parts(uri).unwrap_or(head.uri);
        head.version = Version::HTTP_2;
        head.headers.remove(header::HOST);
        Request::from_parts(head, body)
    }
}
