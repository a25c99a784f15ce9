//! Sends requests to one origin over pooled connections.
//!
//! If a pooled connection turns out to be closed, a request goes out once more on a new one, provided that it is
//! repeatable or that hyper never began to write it.

use std::{sync::Arc, time::Duration};

use http::{HeaderValue, Request, Response, Uri, Version, header};
use hyper::{body::Body as _, client::conn::TrySendError};
use sluicegate_crds::Protocol;
use tokio::runtime::Handle;

use super::{
    Head,
    connect::{Connector, Sender},
    direct,
    pool::{MAX_IDLE, Pool},
};
use crate::base::{body::Body, error::BoxError, threads};

/// A request that cannot be repeated uses only a connection that was used lately. The server may be about to close an
/// older one.
const MAX_IDLE_IF_UNREPEATABLE: Duration = Duration::from_secs(1);

pub(super) struct Client {
    connector: Connector,
    /// One for each thread, since a connection belongs to the event loop that opened it.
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

    pub(super) async fn send(&self, head: &Head<'_>, body: Body) -> Result<Response<Body>, BoxError> {
        let pool = &self.pools[threads::current_index()];
        if !head.is_repeatable || !matches!(body, Body::Whole(_)) {
            // This request gets only one try, so first let the event loop notice connections that have just been
            // closed. Yielding in a task of its own is needed, since hyper would poll this task again at once.
            tokio::spawn(tokio::task::yield_now()).await?;
        }
        let is_plain_http1 = self.connector.protocol == Protocol::Http1 && !head.headers.contains_key(header::UPGRADE);
        match body {
            Body::Whole(bytes) if is_plain_http1 && bytes.len() <= direct::MAX_BODY_BYTES => {
                self.send_directly(head, &bytes, pool).await
            }
            // The rarer paths are boxed, so that the future of a common request stays small.
            body => Box::pin(self.send_by_hyper(head, body, pool)).await,
        }
    }

    async fn send_directly(&self, head: &Head<'_>, body: &[u8], pool: &Arc<Pool>) -> Result<Response<Body>, BoxError> {
        let wire = direct::encode(head, self.host(head), body);
        if let Some(connection) = pool.take_direct((!head.is_repeatable).then_some(MAX_IDLE_IF_UNREPEATABLE)) {
            match connection.exchange(head, &wire, pool).await {
                Ok(response) => return Ok(response),
                Err(failure) if failure.was_answered || !head.is_repeatable => return Err(failure.error),
                Err(_) => {}
            }
        }
        Box::pin(async {
            let connection = direct::Connection::new(self.connector.connect().await?);
            connection.exchange(head, &wire, pool).await.map_err(|failure| failure.error)
        })
        .await
    }

    async fn send_by_hyper(
        &self,
        head: &Head<'_>,
        mut body: Body,
        pool: &Arc<Pool>,
    ) -> Result<Response<Body>, BoxError> {
        let spare = body.try_clone().filter(|_| head.is_repeatable);
        if let Some(sender) = pool.take_sender(spare.is_none().then_some(MAX_IDLE_IF_UNREPEATABLE)) {
            let mut failure = match self.attempt(sender, pool, head, body).await {
                Ok(response) => return Ok(response),
                Err(failure) => failure,
            };
            let unwritten = failure.take_message().map(Request::into_body);
            let was_answered = failure.error().is_parse();
            body = unwritten.or(spare.filter(|_| !was_answered)).ok_or_else(|| failure.into_error())?;
        }
        let sender = self.connector.handshake().await?;
        if let Sender::Http2(shared, opened) = &sender {
            pool.share(Some((shared.clone(), *opened)));
        }
        Ok(self.attempt(sender, pool, head, body).await.map_err(TrySendError::into_error)?)
    }

    async fn attempt(
        &self,
        sender: Sender,
        pool: &Arc<Pool>,
        head: &Head<'_>,
        body: Body,
    ) -> Result<Response<Body>, TrySendError<Request<Body>>> {
        match sender {
            Sender::Http1(mut sender, opened) => {
                let response = sender.try_send_request(self.for_http1(head, body)).await?;
                Ok(response
                    .map(|incoming| Body::Stream { incoming, _lease: Some(Box::new(pool.lease(sender, opened))) }))
            }
            Sender::Http2(mut sender, _) => {
                let sent = sender.try_send_request(self.for_http2(head, body)).await;
                // After a GOAWAY the connection lives on for its open streams, and refuses new ones.
                let response = sent.inspect_err(|_| pool.share(None))?;
                Ok(response.map(|incoming| Body::Stream { incoming, _lease: None }))
            }
        }
    }

    fn host<'h>(&'h self, head: &Head<'h>) -> Option<&'h HeaderValue> {
        head.host.or(self.connector.host.as_ref())
    }

    fn for_http1(&self, head: &Head, body: Body) -> Request<Body> {
        let mut request = head.to_request(body);
        request.headers_mut().extend(self.host(head).map(|host| (header::HOST, host.clone())));
        // Left to itself, hyper sends a GET of unknown length without its body.
        if request.body().size_hint().exact().is_none() {
            request.headers_mut().insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        request
    }

    fn for_http2(&self, head: &Head, body: Body) -> Request<Body> {
        let (mut request, mut absolute) = (head.to_request(body), self.connector.url.clone().into_parts());
        absolute.authority = head.host.and_then(|host| host.as_bytes().try_into().ok()).or(absolute.authority);
        absolute.path_and_query = Some(head.target.clone());
        *request.uri_mut() = Uri::from_parts(absolute).expect("validation saw a scheme and a host");
        *request.version_mut() = Version::HTTP_2;
        request
    }
}
