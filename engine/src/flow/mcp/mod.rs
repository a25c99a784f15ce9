//! The Model Context Protocol over streamable HTTP: what a client may send, and what it may see of the reply.
//!
//! [`Exchange::decide`] judges one HTTP request. If the reply needs looking at, the exchange comes with a [`McpResponseFilter`],
//! which takes either a JSON body or the [`Event`]s of a stream.

mod events;
mod ledger;
mod listing;
mod members;
mod message;
mod output_schema;
mod reply;
mod report;
mod response_filter;
mod result;
#[cfg(test)]
mod tests;
mod wrapper;

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderName, Method, Response};

pub(crate) use self::listing::{Unknown, evaluate_without_arguments};
pub use self::{
    events::{Event, EventReader, EventTooLarge},
    ledger::Ledger,
    message::too_large,
    report::{Report, RowCount},
    response_filter::McpResponseFilter,
};
use self::{
    ledger::Session,
    listing::Listing,
    message::{Intent, Message},
    response_filter::Treatment,
};
use crate::{
    base::refusal::{Code, Refusal},
    flow::{decide::Decider, verdict::Verdict},
    policy::runtime::router::Match,
    request::{
        call::{Call, ToolCall},
        headers, path,
    },
};

/// One HTTP request to the MCP server, decided.
#[derive(Debug)]
pub struct Exchange {
    /// What was decided.
    pub verdict: Verdict,
    /// What the server is sent, if the verdict allows.
    pub body: Bytes,
    /// What the reply must pass. With none, it goes to the caller as it comes.
    pub filter: Option<McpResponseFilter>,
    /// The verdict's refusal as a JSON-RPC error. With none, a refusal is answered as any other.
    pub answer: Option<Response<Bytes>>,
}

impl From<Verdict> for Exchange {
    fn from(verdict: Verdict) -> Self {
        Self { verdict, body: Bytes::new(), filter: None, answer: None }
    }
}

impl Exchange {
    /// Decides an admitted call whose path [is the MCP server's](Decider::is_mcp).
    pub async fn decide(mut decider: Decider<'_>, mut body: Bytes, ledger: &Arc<Ledger>) -> Self {
        if is_for_an_endpoint(decider.call()) {
            let detail = "This path is both an endpoint and below `mcp.path`, so nothing can decide it";
            decider.abort(Refusal::new(Code::AccessDenied, detail));
            return decider.verdict.into();
        }
        let session = Session::of(decider.call(), ledger);
        let message = match message::read(&mut decider, &body) {
            Ok(Some(message)) => message,
            Ok(None) => return Self::without_message(decider, session),
            Err(refusal) => {
                decider.abort(refusal);
                return decider.verdict.into();
            }
        };
        // Only a GET resumes a stream.
        headers::remove_where(decider.verdict.call.headers_mut(), is_last_event_id);
        let Message { id, intent } = message;
        let (verdict, treatment) = match intent {
            Intent::Pass => (decider.verdict, Treatment::Pass),
            Intent::Cancel(cancelled) => {
                if let Some(alias) = session.as_ref().and_then(|session| session.find(&cancelled)?.alias) {
                    body = message::with_member(&body, &["params", "requestId"], &alias).unwrap_or(body);
                }
                (decider.verdict, Treatment::Pass)
            }
            Intent::Other(method) => {
                let settings = decider.call().runtime.settings.mcp.as_ref();
                if !settings.is_some_and(|mcp| mcp.allow_methods.contains(&method)) {
                    decider.apply_default("the MCP method is not in `allowMethods`");
                }
                (decider.verdict, Treatment::Pass)
            }
            Intent::ListTools => {
                let listing = Listing::for_caller(&decider).await;
                (decider.verdict, Treatment::List(Arc::new(listing)))
            }
            Intent::CallTool { tool, as_task } => decide_call(decider, tool, as_task).await,
        };
        match (id, verdict.refusal()) {
            // A client must see a 401 in order to sign in.
            (Some(id), Some(refusal)) if !refusal.is(Code::Unauthenticated) => {
                Self { answer: Some(reply::response(reply::refusal(&id, refusal))), ..verdict.into() }
            }
            (Some(id), None) => {
                if let Some(alias) = session.and_then(|session| session.record(&id, &treatment, &body)) {
                    body = message::with_member(&body, &["id"], &alias)
                        .expect("the body was read as an object with an id");
                }
                Self { body, filter: McpResponseFilter::for_request(id, treatment), ..verdict.into() }
            }
            _ => Self { body, ..verdict.into() },
        }
    }

    fn without_message(mut decider: Decider<'_>, session: Option<Session>) -> Self {
        let method = decider.call().method().clone();
        if ![Method::GET, Method::DELETE].contains(&method) {
            decider.apply_default("MCP has no use for this HTTP method");
        }
        let resumed = decider.call().headers().keys().any(is_last_event_id);
        let filter = (method == Method::GET).then(|| McpResponseFilter::for_session(decider.call(), session, resumed));
        Self { filter, ..decider.verdict.into() }
    }
}

impl Decider<'_> {
    /// Whether the rest is for [`Exchange::decide`].
    pub fn is_mcp(&self) -> bool {
        self.call().is_mcp() && self.is_open()
    }

    /// Makes the call one of `tool`, and runs that tool's ACLs and rules.
    async fn decide_tool(mut self, tool: ToolCall) -> Verdict {
        let call = &mut self.verdict.call;
        call.matched = call.runtime.tools.get(&tool.name).map(|&endpoint| Match { endpoint, is_parent: false });
        call.tool = Some(Arc::new(tool));
        self.require_credentials();
        self.check_endpoint_acls();
        self.decide().await
    }
}

/// Whether an endpoint lies below `mcp.path` and matches. Passing the request as MCP would skip that endpoint's rules.
fn is_for_an_endpoint(call: &Call) -> bool {
    let runtime = &call.runtime;
    let depth = runtime.settings.mcp.as_ref().map_or(0, |mcp| path::segments(&mcp.path).count());
    let matched = runtime.router.find(call.method(), call.path());
    let route = matched.and_then(|matched| runtime.endpoints[matched.endpoint].route.as_ref());
    route.is_some_and(|route| {
        route.segments.len() > depth && route.segments[..depth].iter().all(|segment| segment.variable().is_none())
    })
}

fn is_last_event_id(name: &HeaderName) -> bool {
    headers::is_named(name, "last-event-id")
}

async fn decide_call(decider: Decider<'_>, tool: ToolCall, as_task: bool) -> (Verdict, Treatment) {
    let mut verdict = decider.decide_tool(tool).await;
    if !verdict.filters_response() {
        return (verdict, Treatment::Pass);
    }
    if as_task {
        // A task's result is fetched by another method, where nothing says which tool made it.
        let detail = "This tool's result is filtered, so it cannot be called as a task";
        verdict.record(Refusal::new(Code::AccessDenied, detail), verdict.mode());
    }
    (verdict.clone(), Treatment::Filter(Arc::new(verdict)))
}
