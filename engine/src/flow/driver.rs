//! What the flow asks of whoever runs it.

use std::{collections::BTreeMap, sync::Arc};

use bytes::Bytes;
use http::Response;

use super::{mcp::Ledger, verdict::Verdict};
use crate::{
    base::refusal::{Code, Refusal},
    request::{call::Call, hop::Peer, identity::Identity, upstream::UpstreamRequest},
};

/// Does the I/O of one request.
pub trait Driver: Send {
    /// What this driver can do. A request that needs more is refused.
    fn abilities(&self) -> Abilities;

    /// Who is at the other end of the connection.
    fn peer(&self) -> &Peer;

    /// The recent requests of MCP sessions.
    fn ledger(&self) -> &Arc<Ledger>;

    /// `Some` when the request is only simulated. The verdict then has a trace.
    fn rehearsal(&self) -> Option<Arc<Rehearsal>> {
        None
    }

    /// Verifies the call's credentials. `None` if it has none.
    fn authenticate(&mut self, call: &Call) -> impl Future<Output = Result<Option<Arc<Identity>>, Refusal>> + Send;

    /// Reads the caller's body as it came. The driver keeps it, to forward it or to give it again.
    fn read_body(&mut self, limit: usize) -> impl Future<Output = Result<Bytes, BodyError>> + Send;

    /// Sends a request of the gateway's own, and returns the whole answer, decoded.
    ///
    /// If the body of an error response cannot be read, it is returned empty. A missing row must still look like a
    /// hidden one.
    fn look_up(
        &mut self,
        verdict: &Verdict,
        request: UpstreamRequest,
    ) -> impl Future<Output = Result<Response<Bytes>, Refusal>> + Send;
}

/// What a driver can do beyond allowing and refusing.
#[derive(Clone, Copy, Debug)]
pub struct Abilities {
    /// What a refusal calls the driver.
    pub name: &'static str,
    /// Whether it is shown the request's body.
    pub read_body: bool,
    /// Whether the upstream gets the request that the flow makes, and not the one that came.
    pub change_request: bool,
    /// Whether the response comes back through it.
    pub change_response: bool,
}

impl Abilities {
    /// Those of a driver that carries both the request and the response.
    pub const PROXY: Self = Self { name: "the proxy", read_body: true, change_request: true, change_response: true };

    pub(super) fn lacking(&self, need: &str) -> Refusal {
        Refusal::new(Code::AccessDenied, format!("{need}, which {} cannot do", self.name))
    }
}

/// What stands in for the outside world in `explain` and in policy tests.
#[derive(Debug, Default)]
pub struct Rehearsal {
    /// The verdicts of the rules that need the network or a mounted file, by name.
    pub assumed: BTreeMap<String, bool>,
    /// Whether rules see hop-by-hop and `X-Forwarded-*` headers as the test gives them, which no gateway does.
    pub keeps_headers_as_written: bool,
}

/// Why a driver has not read the caller's body.
#[derive(Debug)]
pub enum BodyError {
    /// It is over the limit. It can still be forwarded.
    TooLarge,
    /// It is lost, so the request cannot go on in any mode.
    Lost(Refusal),
}
