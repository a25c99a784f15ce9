//! A request to an upstream, which need not be the caller's.

use bytes::Bytes;
use http::{HeaderMap, Method, uri::PathAndQuery};

use super::call::Call;
use crate::base::refusal::{Code, Refusal};

/// A request to an upstream. Whoever sends it sets `Host` and `Content-Length`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct UpstreamRequest {
    /// The place of its upstream among the policy's.
    pub upstream: usize,
    /// The method.
    pub method: Method,
    /// The path and the query, less the upstream's own base path.
    pub target: PathAndQuery,
    /// `None` for the caller's own body, which need not have been read.
    pub body: Option<Bytes>,
    /// Whether it may go out again when a pooled connection turns out to be closed.
    pub is_repeatable: bool,
    /// Whether it may open a WebSocket, if the caller asked for one.
    pub may_upgrade: bool,
    /// `None` for the call's own, which are copied only if they change.
    headers: Option<Box<HeaderMap>>,
}

impl UpstreamRequest {
    /// A request that the gateway makes itself. Unless it only reads, it is never sent twice.
    pub fn new(
        upstream: usize,
        method: Method,
        path: &str,
        query: Option<&str>,
        headers: HeaderMap,
        body: Bytes,
    ) -> Result<Self, Refusal> {
        Ok(Self {
            upstream,
            is_repeatable: method.is_safe(),
            method,
            target: target(path, query)?,
            body: Some(body),
            may_upgrade: false,
            headers: Some(Box::new(headers)),
        })
    }

    /// The caller's own request, with its path normalised.
    pub(crate) fn of_caller(upstream: usize, call: &Call) -> Result<Self, Refusal> {
        let (uri, path) = (call.uri(), call.forwarded_path());
        let unchanged = uri.path_and_query().filter(|came| came.path() == path && came.as_str().starts_with('/'));
        Ok(Self {
            upstream,
            method: call.method().clone(),
            target: unchanged.cloned().map_or_else(|| target(path, uri.query()), Ok)?,
            body: None,
            is_repeatable: call.method().is_idempotent(),
            may_upgrade: true,
            headers: None,
        })
    }

    /// Changes the path, and keeps the query.
    pub(crate) fn set_path(&mut self, path: &str) -> Result<(), Refusal> {
        target(path, self.target.query()).map(|target| self.target = target)
    }

    /// The headers. `call` is the one that this request serves.
    pub(crate) fn headers<'r>(&'r self, call: &'r Call) -> &'r HeaderMap {
        self.headers.as_deref().unwrap_or(call.headers())
    }

    /// The headers, to be changed for this request alone.
    pub fn headers_mut(&mut self, call: &Call) -> &mut HeaderMap {
        self.headers.get_or_insert_with(|| Box::new(call.headers().clone()))
    }
}

fn target(path: &str, query: Option<&str>) -> Result<PathAndQuery, Refusal> {
    let text = query.map_or_else(|| path.to_owned(), |query| format!("{path}?{query}"));
    text.try_into().map_err(|error| Refusal::new(Code::BadRequest, format!("The path cannot be forwarded: {error}")))
}
