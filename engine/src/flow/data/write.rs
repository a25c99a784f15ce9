//! The steps of a create, an update and a delete. Nothing is sent until every one of them has passed.

use bytes::Bytes;
use http::{Method, header};
use sluicegate_crds::Mode;

use super::{
    Governed, Stop,
    lookup::{self, Found},
    read_body, refuse_body,
};
use crate::{
    base::refusal::{Code, Refusal},
    data::{
        self, CREATE, Caller, DELETE, Grants, Notes, Operation, READ, Reading, RowKey, Subject, UPDATE, denied,
        write::{Approved, Body, Reference, Write},
    },
    expression::Scope,
    flow::driver::Driver,
    request::upstream::UpstreamRequest,
};

/// The body for the API, which may be as large as the stored row. It holds that row until it is sent, so that the row's
/// share of the driver's memory budget covers it.
struct SentBody {
    bytes: Vec<u8>,
    _stored: Bytes,
}

impl AsRef<[u8]> for SentBody {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub(super) async fn plan(
    driver: &mut impl Driver,
    governed: Governed<'_>,
    operation: Operation,
    path: &str,
    notes: &mut Notes,
) -> Result<(UpstreamRequest, Reading), Stop> {
    let Governed { verdict, layout, policy } = governed;
    let (call, policies) = (&verdict.call, &verdict.runtime.data_policies);
    let action = match operation {
        Operation::Create => CREATE,
        Operation::Update => UPDATE,
        _ => DELETE,
    };
    let writers = Grants::require(policy, action, call, notes)?;
    let query = layout.row_query(call.query())?;
    let body = match operation {
        Operation::Delete => refuse_body(driver).await.map(|()| None)?,
        _ => Some(read_row(driver, governed).await?),
    };
    lookup::require_row(driver, verdict, notes).await?;
    let found = match operation {
        Operation::Create => None,
        _ => Some(look_up_own_row(driver, governed, (path, &query), notes).await?),
    };
    // The write is judged by the view of the row that the caller has in a GET.
    let (readers, reader, row) = match found {
        Some(Found { verdict, reading, stored, seen, version }) => {
            (reading.readers.clone(), verdict.call, Some((stored, seen, version)))
        }
        None => {
            let as_get = call.clone().with_method(Method::GET);
            (governed.redacting(Grants::new(policy, READ, &as_get, &mut Notes::default())), as_get, None)
        }
    };
    let scope = Scope::request(call);
    let write =
        Write { layout, scope, writers: &writers, reader: Caller { call: &reader, readers: &readers, policies } };
    let approved = match (&body, &row) {
        (Some(body), None) => write.create(body, notes)?,
        (Some(body), Some((stored, seen, _))) => write.update(body, stored, seen, notes)?,
        (None, row) => {
            let (stored, ..) = row.as_ref().ok_or_else(denied)?;
            writers.require_one_to_hold(action, stored, scope, notes)?;
            Approved::default()
        }
    };
    for reference in &approved.references {
        require_reference(driver, governed, reference, notes).await?;
    }
    if let Some(key) = &approved.new_key {
        let path = row_path(governed, verdict.endpoint_index(), key).ok_or_else(denied)?;
        lookup::require_free_key(driver, governed, (&path, &query), notes).await?;
    }
    let (stored, _, version) = row.unwrap_or_default();
    let body = Bytes::from_owner(SentBody { bytes: approved.body, _stored: stored });
    let mut request = governed.request(call.method().clone(), path, &query, body)?;
    request.headers_mut(call).extend(version.map(|tag| (header::IF_MATCH, tag)));
    // The rules of the write may redact more than those of its lookup.
    let readers = if operation == Operation::Create { readers } else { governed.redacting(readers) };
    let subject = Subject::Written { sends_hidden: approved.sends_hidden, reader: Box::new(reader) };
    Ok((request, Reading { layout: layout.clone(), readers, subject }))
}

async fn read_row(driver: &mut impl Driver, Governed { verdict, layout, policy }: Governed<'_>) -> Result<Body, Stop> {
    Body::check_type(verdict.call.headers(), layout)?;
    let limit = verdict.settings().request_body_bytes;
    let too_large = || Refusal::new(Code::BodyTooLarge, format!("The body may be {limit} bytes at most"));
    Ok(Body::parse(&read_body(driver, limit, too_large).await?, layout, policy)?)
}

async fn look_up_own_row(
    driver: &mut impl Driver,
    Governed { verdict, .. }: Governed<'_>,
    target: (&str, &str),
    notes: &mut Notes,
) -> Result<Found, Stop> {
    let found = lookup::look_up(driver, verdict, verdict.endpoint_index().ok_or_else(denied)?, target, notes).await?;
    // In `Audit` mode the caller has the API's `ETag`, and the API tests it.
    if verdict.mode() == Mode::Enforce && !data::headers::if_match_accepts(verdict.call.headers(), &found.seen) {
        return Err(Refusal::new(Code::PreconditionFailed, "The row has changed since it was read").into());
    }
    Ok(found)
}

/// A hidden row, a missing one and a failed lookup are refused alike.
async fn require_reference(
    driver: &mut impl Driver,
    governed: Governed<'_>,
    reference: &Reference,
    notes: &mut Notes,
) -> Result<(), Refusal> {
    let refusal = |cause: &str| Reference::refusal(&governed.layout.references[reference.place].0, cause);
    let links = governed.verdict.endpoint().and_then(|endpoint| endpoint.data_links());
    let collection = links.and_then(|links| links.references.get(reference.place).copied());
    let Some((collection, path)) = collection.zip(row_path(governed, collection, &reference.key)) else {
        return Err(refusal("the request's path has no key for another variable of that collection"));
    };
    let found = lookup::look_up(driver, governed.verdict, collection, (&path, ""), notes).await;
    found.map(drop).map_err(|stop| refusal(&format!("the lookup of its row gets `{}`", stop.refusal.code)))
}

/// The path of the row with `key` in a collection, whose other variables come from the request's path.
fn row_path(Governed { verdict, .. }: Governed, collection: Option<usize>, key: &RowKey) -> Option<String> {
    let collection = verdict.runtime.endpoints[collection?].collection.as_ref()?;
    let own = collection.variables().next_back()?;
    collection
        .path_to(|name| if name == own { Some(key.clone()) } else { RowKey::of_variable(&verdict.call, name) })
        .ok()
}
