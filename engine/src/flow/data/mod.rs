//! The steps that `data` and `requireRow` add to a request, once its ACLs and rules have let it by.

mod answer;
mod lookup;
mod tool;
mod write;

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, Method, Response};
use sluicegate_crds::Mode;

pub(super) use self::{
    answer::deliver,
    tool::{close_tool_head, filter_tool_json, govern_tool, may_call_tool, may_retype},
};
use super::{
    driver::{BodyError, Driver},
    response::ResponsePlan,
    steps::{Action, Decided, relay},
    verdict::Verdict,
};
use crate::{
    base::refusal::{Code, Refusal},
    data::{self, DataPolicy, Grants, Layout, Links, Notes, Operation, READ, Reading, Subject},
    request::upstream::UpstreamRequest,
};

/// Why a request goes no further.
struct Stop {
    refusal: Box<Refusal>,
    /// What the caller gets, if that is more than the refusal: the answer to a lookup.
    answer: Option<Box<Response<Bytes>>>,
    /// Whether the caller's body is lost, so that not even `Audit` mode can go on.
    is_lost: bool,
}

impl From<Refusal> for Stop {
    fn from(refusal: Refusal) -> Self {
        Self { refusal: Box::new(refusal), answer: None, is_lost: false }
    }
}

/// An endpoint with `data`, and the verdict of one request to it.
#[derive(Clone, Copy)]
struct Governed<'v> {
    verdict: &'v Verdict,
    layout: &'v Arc<Layout>,
    policy: &'v Arc<DataPolicy>,
}

/// Decides the rest of an HTTP request whose verdict [needs it](Verdict::needs_data_steps).
pub(super) async fn govern(driver: &mut impl Driver, mut verdict: Verdict) -> Decided {
    let (abilities, is_enforced) = (driver.abilities(), verdict.mode() == Mode::Enforce);
    let has_data = verdict.governed().is_some();
    if has_data && !(abilities.change_request && abilities.change_response) {
        verdict.record(abilities.lacking("This endpoint needs its request and its response changed"), verdict.mode());
        return relay(verdict, abilities);
    }
    let mut notes = Notes::new(verdict.trace.is_some());
    let outcome = plan(driver, &verdict, &mut notes).await;
    verdict.take_notes(notes);
    match outcome {
        Ok(Some((request, reading))) if is_enforced => {
            verdict.reading = Some(Arc::new(reading));
            return Decided::forward(verdict, Ok(request), ResponsePlan::Data);
        }
        // The request goes on as it came, so the answer is filtered only to tell the log what would be removed.
        Ok(Some((_, reading))) if verdict.call.method() != Method::HEAD => {
            verdict.reading = Some(Arc::new(reading.without_gateways_pins(&verdict.call)));
            let request = UpstreamRequest::of_caller(verdict.upstream(), &verdict.call);
            return Decided::forward(verdict, request, ResponsePlan::Data);
        }
        Ok(_) => {}
        Err(Stop { refusal, answer: Some(answer), .. }) if is_enforced => {
            verdict.overrule(*refusal);
            return Decided { verdict, action: Action::Answer(*answer) };
        }
        Err(stop) => verdict.stop(stop),
    }
    // An API may read `;parameters` as part of the key. It would then act on another row than the one looked up.
    let has_parameters = is_enforced && verdict.call.forwarded_path().contains(';');
    if has_parameters && !abilities.change_request {
        verdict.overrule(abilities.lacking("This endpoint needs the `;parameters` taken out of its path"));
    }
    let mut decided = relay(verdict, abilities);
    if let (true, Action::Forward(request, _)) = (has_parameters, &mut decided.action)
        && let Err(refusal) = request.set_path(&data::without_parameters(decided.verdict.call.forwarded_path()))
    {
        return Decided::refuse(decided.verdict, refusal);
    }
    decided
}

/// The request for the API, and how to read its answer. An endpoint with only `requireRow` has neither.
async fn plan(
    driver: &mut impl Driver,
    verdict: &Verdict,
    notes: &mut Notes,
) -> Result<Option<(UpstreamRequest, Reading)>, Stop> {
    let Some(governed) = verdict.governed() else {
        return lookup::require_row(driver, verdict, notes).await.map(|()| None);
    };
    let (call, collection) = (&verdict.call, verdict.endpoint().and_then(|endpoint| endpoint.collection.as_ref()));
    let (operation, path) = match collection {
        Some(collection) => (collection.operation(call.method(), call.path()), collection.path_of(call)),
        None if governed.layout.rows_at.is_some() => (Operation::List, data::without_parameters(call.forwarded_path())),
        None => (Operation::Read, data::without_parameters(call.forwarded_path())),
    };
    if !matches!(operation, Operation::List | Operation::Read) {
        return Box::pin(write::plan(driver, governed, operation, &path, notes)).await.map(Some);
    }
    let readers = governed.readers(notes)?;
    refuse_body(driver).await?;
    let (reading, query) = match operation {
        Operation::List => Reading::list(governed.layout, readers, call.query(), notes)?,
        _ => (governed.reading_of_row(readers), governed.layout.row_query(call.query())?),
    };
    lookup::require_row(driver, verdict, notes).await?;
    Ok(Some((governed.request(Method::GET, &path, &query, Bytes::new())?, reading)))
}

/// Some APIs take parameters from the body of any request, which would bypass the checks on the query.
async fn refuse_body(driver: &mut impl Driver) -> Result<(), Stop> {
    let too_large = || Refusal::new(Code::BadRequest, "A GET or a DELETE must not have a body");
    read_body(driver, 0, too_large).await.map(drop)
}

async fn read_body(driver: &mut impl Driver, limit: usize, too_large: impl Fn() -> Refusal) -> Result<Bytes, Stop> {
    driver.read_body(limit).await.map_err(|error| match error {
        BodyError::TooLarge => too_large().into(),
        BodyError::Lost(refusal) => Stop { is_lost: true, ..refusal.into() },
    })
}

impl Governed<'_> {
    /// The `read` grants that apply. A caller to whom none does is refused.
    fn readers(self, notes: &mut Notes) -> Result<Grants, Refusal> {
        Grants::require(self.policy, READ, &self.verdict.call, notes).map(|readers| self.redacting(readers))
    }

    fn redacting(self, readers: Grants) -> Grants {
        readers.redacting(self.verdict.mutation.as_ref().map_or(&[], |mutation| &mutation.redact))
    }

    fn reading_of_row(self, readers: Grants) -> Reading {
        let key = self.layout.key.as_ref().map(|_| data::last_segment(&self.verdict.call));
        Reading { layout: self.layout.clone(), readers, subject: Subject::Row { key } }
    }

    fn headers(self, method: &Method) -> HeaderMap {
        let is_credential = |name: &_| self.verdict.settings().is_api_key_header(name);
        data::headers::for_request(self.verdict.call.headers(), method, self.layout, is_credential)
    }

    fn request(self, method: Method, path: &str, query: &str, body: Bytes) -> Result<UpstreamRequest, Refusal> {
        let (headers, query) = (self.headers(&method), Some(query).filter(|query| !query.is_empty()));
        UpstreamRequest::new(self.verdict.upstream(), method, path, query, headers, body)
    }
}

impl Verdict {
    /// Whether the request is still open, and its endpoint has `data` or `requireRow`.
    pub(super) fn needs_data_steps(&self) -> bool {
        self.links().is_some_and(|links| links.data.is_some())
            && self.settings().enabled
            && self.refusal().is_none()
            && self.matched.is_some_and(|matched| !matched.is_closed)
    }

    fn governed(&self) -> Option<Governed<'_>> {
        let endpoint = self.endpoint()?;
        Some(Governed {
            verdict: self,
            layout: endpoint.data.as_ref()?,
            policy: endpoint.data_links()?.policy.as_ref()?,
        })
    }

    /// What is needed to rewrite the links in the answer.
    fn link_ends(&self) -> Links<'_> {
        Links {
            upstream: self.settings().upstreams.get(self.upstream()).map(|upstream| &upstream.url),
            call: &self.call,
        }
    }

    fn stop(&mut self, stop: Stop) {
        self.record(*stop.refusal, if stop.is_lost { Mode::Enforce } else { self.mode() });
    }

    fn take_notes(&mut self, mut notes: Notes) {
        if let Some((trace, more)) = self.trace.as_mut().zip(notes.trace.take()) {
            trace.steps.extend(more.steps);
        }
        self.notes = notes.unless_empty();
    }
}
