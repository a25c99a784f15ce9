//! The Model Context Protocol over streamable HTTP: what a client may send, and what it may see of the reply.
//!
//! [`decide`] judges one HTTP request. If the reply needs looking at, its plan is a [`McpResponseFilter`], which takes
//! either a JSON body or the [`Event`]s of a stream.

mod events;
mod ledger;
mod listing;
mod members;
mod message;
mod output_schema;
mod owners;
mod reply;
mod response_filter;
mod result;
mod sign_in;
#[cfg(test)]
mod tests;
mod wrapper;

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderName, Method};

pub(super) use self::listing::evaluate_without_arguments;
pub use self::{
    events::{Event, EventReader, EventTooLarge},
    ledger::Ledger,
    response_filter::McpResponseFilter,
};
use self::{
    ledger::Session,
    listing::Listing,
    message::{Intent, Message},
    response_filter::Treatment,
};
use super::{
    data,
    decide::Decider,
    driver::{BodyError, Driver},
    response::ResponsePlan,
    steps::{Action, Decided},
    verdict::Verdict,
};
use crate::{
    base::refusal::{Code, Refusal},
    policy::runtime::router::Match,
    request::{call::ToolCall, headers, representation, upstream::UpstreamRequest},
};

/// Decides an admitted call whose path is the MCP server's.
pub(super) async fn decide(driver: &mut impl Driver, mut decider: Decider) -> Decided {
    let (mut body, message) = match read(driver, &mut decider).await {
        Ok(read) => read,
        Err(refusal) => return Decided::refuse(decider.verdict, refusal),
    };
    let ledger = driver.ledger().clone();
    if !ledger.owners.admit(decider.call()) {
        decider.refuse(Refusal::new(Code::AccessDenied, "This MCP session belongs to another caller"));
    }
    if let Some(refusal) = decider.verdict.refusal().cloned() {
        return Decided::refuse(decider.verdict, refusal);
    }
    let session = Session::of(&decider.verdict, &ledger);
    let Some(Message { id, intent }) = message else {
        return decide_without_message(decider, ledger, session);
    };
    // Only a GET resumes a stream.
    headers::remove_where(decider.verdict.call.headers_mut(), is_last_event_id);
    let (verdict, treatment) = match intent {
        Intent::Pass => (decider.verdict, Treatment::Pass),
        Intent::Cancel(cancelled) => {
            if let Some(alias) = session.as_ref().and_then(|session| session.find(&cancelled)?.alias) {
                body = message::with_member(&body, &["params", "requestId"], &alias.0).unwrap_or(body);
            }
            (decider.verdict, Treatment::Pass)
        }
        Intent::Other(methods) => {
            if !decider
                .verdict
                .settings()
                .mcp
                .as_ref()
                .is_some_and(|mcp| methods.iter().all(|method| mcp.allow_methods.contains(method)))
            {
                decider.apply_default("the MCP method is not in `allowMethods`");
            }
            (decider.verdict, Treatment::Pass)
        }
        Intent::ListTools => {
            let listing = Listing::for_caller(&decider).await;
            (decider.verdict, Treatment::List(Arc::new(listing)))
        }
        Intent::CallTool { tool, as_task } => decide_call(driver, decider, tool, as_task, &mut body).await,
    };
    match (id, verdict.refusal()) {
        // A client must see a 401 in order to sign in.
        (Some(id), Some(refusal)) if !refusal.is(Code::Unauthenticated) => {
            let answer = verdict.own_answer(reply::response(reply::refusal(
                &id,
                verdict.settings().mcp_refusal_code(),
                refusal,
            )));
            Decided { verdict, action: Action::Answer(answer) }
        }
        (Some(id), None) => {
            // An audited call keeps its id, and its result passes on any stream.
            let recorded = if verdict.audits_answer() { &Treatment::Pass } else { &treatment };
            if let Some(alias) = session.and_then(|session| session.record(&id, recorded, &body)) {
                body = message::with_member(&body, &["id"], &alias.0).expect("the body was read as an object");
            }
            let filter = McpResponseFilter::for_request(&verdict.runtime, id, treatment);
            forward(verdict, body, ledger, filter)
        }
        _ => forward(verdict, body, ledger, None),
    }
}

/// The request's body, and its message if it has one. What is wrong with them is refused in `Audit` mode too.
async fn read(driver: &mut impl Driver, decider: &mut Decider) -> Result<(Bytes, Option<Message>), Refusal> {
    let limit = decider.verdict.settings().request_body_bytes;
    let body = driver.read_body(limit).await.map_err(|error| match error {
        BodyError::TooLarge => Refusal::new(Code::BodyTooLarge, format!("An MCP message may be {limit} bytes at most")),
        BodyError::Lost(refusal) => refusal,
    })?;
    if is_for_an_endpoint(&decider.verdict) {
        let detail = "This path is both an endpoint and below `mcp.path`, so nothing can decide it";
        return Err(Refusal::new(Code::AccessDenied, detail));
    }
    let message = message::read(&mut decider.verdict.call, &body)?;
    Ok((body, message))
}

fn decide_without_message(mut decider: Decider, ledger: Arc<Ledger>, session: Option<Session>) -> Decided {
    let method = decider.call().method().clone();
    if ![Method::GET, Method::DELETE].contains(&method) {
        decider.apply_default("MCP has no use for this HTTP method");
    }
    let resumed = decider.call().headers().keys().any(is_last_event_id);
    let runtime = &decider.verdict.runtime;
    let filter = (method == Method::GET).then(|| McpResponseFilter::for_session(runtime, session, resumed));
    forward(decider.verdict, Bytes::new(), ledger, filter)
}

/// Sends `body` to the server, if the verdict allows.
fn forward(verdict: Verdict, body: Bytes, ledger: Arc<Ledger>, filter: Option<McpResponseFilter>) -> Decided {
    let call = verdict.call();
    let request = UpstreamRequest::of_caller(verdict.upstream(), call).map(|mut request| {
        (request.body, request.may_upgrade) = (Some(body), false);
        if filter.is_some() && !verdict.audits_answer() {
            // `If-Match` and its like guard no write here, so the request is treated as a GET.
            representation::ask_for_whole_body(&Method::GET, request.headers_mut(call));
        }
        request
    });
    Decided::forward(verdict, request, ResponsePlan::Mcp(ledger, filter.map(Box::new)))
}

impl Decider {
    /// Makes the call one of `tool`, and runs that tool's ACLs and rules.
    async fn decide_tool(mut self, tool: ToolCall) -> Verdict {
        let verdict = &mut self.verdict;
        verdict.set_endpoint(verdict.runtime.tools.get(&tool.name).map(|&endpoint| Match::exact(endpoint)));
        verdict.call.tool = Some(Arc::new(tool));
        self.require_credentials();
        self.check_endpoint_acls();
        self.decide().await
    }
}

/// Whether an endpoint lies below `mcp.path` and matches. Passing the request as MCP would skip that endpoint's rules.
fn is_for_an_endpoint(Verdict { runtime, call, .. }: &Verdict) -> bool {
    let matched = runtime.router.find(call.method(), call.path());
    let route = matched.and_then(|matched| runtime.endpoints[matched.endpoint].route.as_ref());
    let depth = route
        .zip(runtime.settings.mcp.as_ref())
        .and_then(|(route, mcp)| route.depth_under(&mcp.path, runtime.settings.ignore_case));
    depth.is_some_and(|depth| depth > 0)
}

fn is_last_event_id(name: &HeaderName) -> bool {
    headers::is_named(name, "last-event-id")
}

/// `body` gets the pins that the grants add to the arguments.
async fn decide_call(
    driver: &mut impl Driver,
    decider: Decider,
    tool: ToolCall,
    as_task: bool,
    body: &mut Bytes,
) -> (Verdict, Treatment) {
    let mut verdict = decider.decide_tool(tool).await;
    if verdict.needs_data_steps() {
        for (name, value) in data::govern_tool(driver, &mut verdict).await {
            let pinned = message::with_member(body, &["params", "arguments", &name], &value.to_string());
            *body = pinned.expect("the arguments were read as an object");
        }
    }
    if !verdict.filters_response() && !verdict.audits_answer() {
        return (verdict, Treatment::Pass);
    }
    if as_task {
        // A task's result is fetched by another method, where nothing says which tool made it.
        let detail = "This tool's result is filtered, so it cannot be called as a task";
        verdict.record(Refusal::new(Code::AccessDenied, detail), verdict.mode());
    }
    (verdict.clone(), Treatment::Filter(Arc::new(verdict)))
}
