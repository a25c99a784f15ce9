//! Reads one row for the gateway, as the caller's own GET of it would be decided and sent.

use std::{borrow::Cow, sync::Arc};

use bytes::Bytes;
use http::{HeaderValue, Method, Response, StatusCode, Uri};
use sluicegate_crds::Mode;

use super::{Governed, Stop, answer};
use crate::{
    base::{
        refusal::{Code, Refusal},
        trace::DataStep,
    },
    data::{self, Grants, Notes, READ, Reading, RowKey, denied},
    expression::Scope,
    flow::{decide::Decider, driver::Driver, verdict::Verdict},
    request::call::Call,
};

/// A row that the caller can read.
pub(super) struct Found {
    /// The verdict of the lookup's GET. The grants were bound to its call.
    pub(super) verdict: Verdict,
    pub(super) reading: Arc<Reading>,
    /// The row as the API gave it.
    pub(super) stored: Bytes,
    /// What the caller sees of it.
    pub(super) seen: Bytes,
    /// The API's own `ETag`, if that is strong.
    pub(super) version: Option<HeaderValue>,
}

/// Looks up the row at `path`. `collection` is the index of its endpoint in the runtime.
pub(super) async fn look_up(
    driver: &mut impl Driver,
    outer: &Verdict,
    collection: usize,
    (path, query): (&str, &str),
    notes: &mut Notes,
) -> Result<Found, Stop> {
    // A lookup is no part of the answer, so neither its grants nor what it removes are reported.
    let mut inner = Notes::default();
    let found = find(driver, outer, collection, (path, query), &mut inner).await;
    notes.add_failures(inner);
    notes.step(DataStep::Lookup, path, found.is_ok(), || match &found {
        Ok(_) => "the caller can read the row".into(),
        Err(Stop { refusal, .. }) => refusal.cause.clone().unwrap_or(refusal.detail.clone()),
    });
    found
}

async fn find(
    driver: &mut impl Driver,
    outer: &Verdict,
    collection: usize,
    (path, query): (&str, &str),
    notes: &mut Notes,
) -> Result<Found, Stop> {
    let verdict = decide_get(driver, outer, path, query).await?;
    let is_its_row = verdict.matched.is_some_and(|matched| matched.endpoint == collection && !matched.is_closed);
    let Some(governed) = verdict.governed().filter(|_| is_its_row) else {
        return Err(answer::not_found("another EndpointRule has the path of this row").into());
    };
    // The collection's own `Audit` mode must not open an endpoint that is enforced.
    if let Some(refusal) = verdict.refusal().or(verdict.audited().filter(|_| verdict.mode() == Mode::Audit)) {
        return Err(refusal.clone().into());
    }
    if verdict.mutation.as_ref().is_some_and(|mutation| mutation.body.is_some()) {
        return Err(denied().because("a rule replaces the row for this caller").into());
    }
    let reading = Arc::new(governed.reading_of_row(governed.readers(notes)?));
    // If this is the request's own row, the request has already passed `requireRow`.
    if outer.endpoint_index() != Some(collection) || !outer.call.path_parameters().eq(verdict.call.path_parameters()) {
        require_row(driver, &verdict, notes).await?;
    }
    let (mut head, body) = send(driver, governed, path, query).await?.into_parts();
    verdict.clean_response(&mut head);
    let version = data::headers::strong_etag(&head.headers);
    match answer::read(&verdict, &reading, &head, Ok(&body), notes) {
        answer::Read::Shown(shown) => {
            let (stored, seen) = (body.slice(shown.stored), Bytes::from(shown.body).slice(shown.row));
            Ok(Found { verdict, reading, stored, seen, version })
        }
        other => Err(answer::stop(outer, &verdict, &reading, head, other)),
    }
}

async fn send(
    driver: &mut impl Driver,
    governed: Governed<'_>,
    path: &str,
    query: &str,
) -> Result<Response<Bytes>, Refusal> {
    driver.look_up(governed.verdict, governed.request(Method::GET, path, query, Bytes::new())?).await
}

/// Takes a GET through the ACLs, guards and rules, with the caller and the headers of `outer`.
async fn decide_get(driver: &mut impl Driver, outer: &Verdict, path: &str, query: &str) -> Result<Verdict, Refusal> {
    let target = if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") };
    let uri = Uri::try_from(target).map_err(|error| denied().because(format!("the row has no path: {error}")))?;
    let call = outer.call.to_get(uri, outer.settings().allow_encoded_slash)?;
    let mut decider = Decider::new(outer.runtime.clone(), call, driver.rehearsal());
    decider.admit(outer.call.shared_identity());
    Ok(decider.decide().await)
}

/// Refuses a create whose key is taken. Whether the caller could read that row makes no difference.
pub(super) async fn require_free_key(
    driver: &mut impl Driver,
    governed: Governed<'_>,
    (path, query): (&str, &str),
    notes: &mut Notes,
) -> Result<(), Refusal> {
    let cause = match send(driver, governed, path, query).await.map(|answer| answer.status()) {
        Ok(StatusCode::NOT_FOUND | StatusCode::GONE) => None,
        Ok(status) => Some(format!("the API answers a GET of the new key with {}", status.as_u16())),
        Err(failure) => Some(format!("the new key could not be looked up: {}", failure.detail)),
    };
    notes.step(DataStep::Lookup, path, cause.is_none(), || cause.clone().unwrap_or("the key is free".into()));
    cause.map_or(Ok(()), |cause| {
        Err(Refusal::new(Code::Conflict, "A row with this key may exist already").because(cause))
    })
}

/// Lets the request by if its endpoint has no `requireRow`, or the caller is entitled to that row.
pub(super) async fn require_row(driver: &mut impl Driver, verdict: &Verdict, notes: &mut Notes) -> Result<(), Stop> {
    let Some(collection) = verdict.links().and_then(|links| links.data.as_ref()?.required) else { return Ok(()) };
    Box::pin(require_row_of(driver, verdict, collection, notes)).await
}

// The future is named as `Send` here, since the compiler cannot work that out through the recursion.
#[expect(clippy::manual_async_fn)]
fn require_row_of(
    driver: &mut impl Driver,
    verdict: &Verdict,
    collection: usize,
    notes: &mut Notes,
) -> impl Future<Output = Result<(), Stop>> + Send {
    async move {
        let (call, target) = (&verdict.call, &verdict.runtime.endpoints[collection]);
        let spec = verdict.endpoint().and_then(|endpoint| endpoint.spec.require_row.as_ref());
        let (Some(spec), Some(paths)) = (spec, &target.collection) else { return Err(denied().into()) };
        let source = |variable: &str| spec.params.get(variable).cloned().unwrap_or(variable.to_owned());
        let key_of = |variable: &str| match call.tool() {
            Some(tool) => RowKey::of_argument(&tool.arguments, &source(variable)),
            None => RowKey::of_variable(call, &source(variable)),
        };
        let path = paths.path_to(key_of).map_err(|variable| {
            let name = source(variable);
            Refusal::new(Code::DataDenied, format!("`{name}` must be the key of a row"))
                .because(format!("`{name}` is missing, is given in two spellings, or cannot be a segment of a path"))
        })?;
        let found = look_up(driver, verdict, collection, (&path, ""), notes).await?;
        Ok(require_action(spec.action.as_deref().unwrap_or(READ), call, &found, notes)?)
    }
}

/// Refuses unless a grant gives `action` on the row. Reading is what the lookup did, and any other action is what
/// `call` does, so each is judged on that request.
fn require_action(action: &str, call: &Call, found: &Found, notes: &mut Notes) -> Result<(), Refusal> {
    let lookup = &found.verdict.call;
    let call = if action == READ { Cow::Borrowed(lookup) } else { with_context_of(lookup, call) };
    let scope = Scope::on_row_of(&call, lookup);
    let grants = Grants::in_scope(found.reading.readers.policy(), action, scope, notes);
    grants.require_one_to_hold(action, &found.stored, scope, notes)
}

/// `call`, with what the collection's guards have set where its own have not.
fn with_context_of<'c>(lookup: &Call, call: &'c Call) -> Cow<'c, Call> {
    let mut merged = Cow::Borrowed(call);
    if !lookup.context().is_empty() {
        merged.to_mut().set_context(lookup.context());
        merged.to_mut().set_context(call.context());
    }
    merged
}
