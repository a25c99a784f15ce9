//! The order of a request's steps.

use std::sync::Arc;

use bytes::Bytes;
use http::{Method, Response, request::Parts};

use super::{
    data,
    decide::Decider,
    driver::{Abilities, BodyError, Driver},
    mcp,
    response::ResponsePlan,
    verdict::Verdict,
};
use crate::{
    base::refusal::{Code, Refusal},
    policy::runtime::Runtime,
    request::{
        call::Call, headers, hop, identity::Identity, representation, trusted::TrustedHeaders,
        upstream::UpstreamRequest,
    },
};

/// A request that has been decided.
#[derive(Debug)]
pub struct Decided {
    /// What was decided, and why.
    pub verdict: Verdict,
    /// What the driver must do about it.
    pub action: Action,
}

/// What a driver must do with a request.
#[derive(Debug)]
pub enum Action {
    /// Give the caller this, and send nothing upstream.
    Answer(Response<Bytes>),
    /// Send this request, and put its response through the plan.
    Forward(UpstreamRequest, ResponsePlan),
}

/// Decides a request, and takes the headers out of `head`. If the request is too malformed to be decided, this fails
/// and `head` keeps its headers.
pub async fn run(driver: &mut impl Driver, runtime: &Arc<Runtime>, head: &mut Parts) -> Result<Decided, Refusal> {
    let is_believed = runtime.settings.takes_identity_from(driver.peer().address());
    let trusted = is_believed.then(|| TrustedHeaders::read(&head.headers)).flatten();
    let call = read_head(driver, runtime, head)?;
    let mut decider = Decider::new(runtime.clone(), call, driver.rehearsal());
    let abilities = driver.abilities();
    decider.verdict.is_exempt = decider.needs_no_checks();
    if !decider.verdict.is_exempt {
        if let Some(metadata) = decider.verdict.resource_metadata().filter(|_| abilities.change_response) {
            decider.verdict.is_exempt = true;
            return Ok(Decided { verdict: decider.verdict, action: Action::Answer(metadata) });
        }
        let identity = match (driver.authenticate(decider.call()).await, trusted) {
            (Ok(None), Some(trusted)) => identify(runtime, &trusted).map(Some),
            (verified, _) => verified,
        };
        match identity {
            Ok(identity) => decider.admit(identity),
            Err(refusal) => decider.refuse_credentials(refusal),
        }
    }
    // The rarer steps are boxed, so that the future of a common request stays small.
    if decider.is_mcp() {
        if abilities.read_body {
            return Ok(Box::pin(mcp::decide(driver, decider)).await);
        }
        decider.refuse(abilities.lacking("MCP requests are decided by their body"));
    } else if decider.reads_body() {
        Box::pin(give_body_to_rules(driver, &mut decider)).await;
    }
    let verdict = decider.decide().await;
    Ok(if verdict.needs_data_steps() {
        Box::pin(data::govern(driver, verdict)).await
    } else {
        relay(verdict, abilities)
    })
}

/// Cleans the head, and makes the call that rules and the upstream see.
fn read_head(driver: &impl Driver, runtime: &Runtime, head: &mut Parts) -> Result<Call, Refusal> {
    let (peer, Abilities { name, change_request, .. }) = (driver.peer(), driver.abilities());
    let bad_request = |detail: String| Err(Refusal::new(Code::BadRequest, detail));
    // Where the upstream gets the request as it came, the rules must not judge a cleaner one.
    if !change_request && head.headers.keys().any(headers::overrides_method) {
        return bad_request(format!("A method-override header cannot be removed by {name}"));
    }
    if !change_request && hop::names_end_to_end_header(&head.headers) {
        return bad_request("Connection names a header that the proxy may or may not pass on".into());
    }
    let is_trusted = runtime.settings.trusts(peer.address());
    let crosses_a_hop = driver.rehearsal().is_none_or(|rehearsal| !rehearsal.keeps_headers_as_written);
    if crosses_a_hop {
        hop::clean_request(head, is_trusted)?;
    }
    let mut call = runtime.settings.call(head.method.clone(), head.uri.clone(), &mut head.headers, peer.address())?;
    if crosses_a_hop {
        hop::add_forwarded(call.headers_mut(), peer, is_trusted);
    }
    if !change_request && call.forwarded_path() != head.uri.path() {
        head.headers = std::mem::take(call.headers_mut());
        return bad_request(format!("The path is not in normal form, and {name} cannot rewrite it"));
    }
    Ok(call)
}

/// The caller whom a trusted proxy names.
fn identify(runtime: &Runtime, headers: &TrustedHeaders) -> Result<Arc<Identity>, Refusal> {
    Ok(Arc::new(runtime.identify(headers.claims().map_err(Refusal::bad_credentials)?)))
}

async fn give_body_to_rules(driver: &mut impl Driver, decider: &mut Decider) {
    let (abilities, limit) = (driver.abilities(), decider.verdict.settings().request_body_bytes);
    if !abilities.read_body {
        return decider.refuse(abilities.lacking("A rule of this endpoint reads the body"));
    }
    match driver.read_body(limit).await {
        Ok(bytes) => decider.give_body(bytes),
        Err(BodyError::TooLarge) => {
            let detail = format!("A rule reads the body, so it may be {limit} bytes at most");
            decider.refuse(Refusal::new(Code::BodyTooLarge, detail));
        }
        Err(BodyError::Lost(refusal)) => decider.abort(refusal),
    }
}

/// Sends the caller's own request on, if the verdict allows.
pub(super) fn relay(mut verdict: Verdict, abilities: Abilities) -> Decided {
    let filters = verdict.filters_response();
    if !abilities.change_response && (filters || verdict.mutation().is_some()) {
        verdict.overrule(abilities.lacking("This endpoint needs its response changed"));
    }
    if let Some(refusal) = verdict.refusal() {
        return Decided { action: Action::Answer(verdict.answer(refusal)), verdict };
    }
    let call = verdict.call();
    let request = UpstreamRequest::of_caller(verdict.upstream(), call).map(|mut request| {
        if filters {
            // Only the body can tell whether a HEAD is for a hidden row.
            if request.method == Method::HEAD {
                request.method = Method::GET;
            }
            representation::ask_for_whole_body(call.method(), request.headers_mut(call));
        }
        request
    });
    Decided::forward(verdict, request, if filters { ResponsePlan::Filter } else { ResponsePlan::Pass })
}

impl Decided {
    /// Forwards `request`, unless the verdict refuses or the request could not be made.
    pub(super) fn forward(verdict: Verdict, request: Result<UpstreamRequest, Refusal>, plan: ResponsePlan) -> Self {
        match verdict.refusal().map_or(request, |refusal| Err(refusal.clone())) {
            Ok(request) => Self { verdict, action: Action::Forward(request, plan) },
            Err(refusal) => Self::refuse(verdict, refusal),
        }
    }

    /// Refuses in any mode. A refusal that the verdict already has comes first.
    pub(super) fn refuse(mut verdict: Verdict, refusal: Refusal) -> Self {
        let answer = verdict.answer(verdict.refusal().unwrap_or(&refusal));
        verdict.overrule(refusal);
        Self { verdict, action: Action::Answer(answer) }
    }
}
