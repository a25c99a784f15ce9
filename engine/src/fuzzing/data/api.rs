//! An API in memory that does all that it is told, and a gateway in front of it.

use std::{
    collections::BTreeMap,
    hash::{DefaultHasher, Hash, Hasher},
    net::Ipv4Addr,
    pin::pin,
    sync::Arc,
    task::{Context, Poll, Waker},
};

use bytes::Bytes;
use http::{HeaderMap, Method, Request, Response, header};
use serde_json::{Value, json};

use super::generate::INVALID;
use crate::{
    base::refusal::Refusal,
    flow::{self, Abilities, Action, BodyError, Decided, Driver, Next, Verdict, mcp::Ledger},
    policy::runtime::Runtime,
    request::{call::Call, hop::Peer, identity::Identity, upstream::UpstreamRequest},
};

const PAGE_SIZE: usize = 2;
/// The field that some cases list in `omitOnWrite`.
pub(super) const OMITTED: [&str; 2] = ["info", "pay"];

pub(super) type Rows = BTreeMap<u64, Value>;

/// One database, behind one gateway, with one caller.
#[derive(Clone)]
pub(super) struct Site {
    pub(super) rows: Rows,
    /// The query of the last request that was forwarded.
    pub(super) forwarded_query: Option<String>,
    /// The key that a new row gets.
    pub(super) next_key: u64,
    /// Whether the API looks after [`OMITTED`] itself, so that it lasts as long as the object that holds it.
    keeps_omitted: bool,
    runtime: Arc<Runtime>,
    identity: Arc<Identity>,
    peer: Peer,
    ledger: Arc<Ledger>,
    body: Bytes,
}

impl Site {
    pub(super) fn new(runtime: &Arc<Runtime>, identity: &Arc<Identity>, rows: Rows, keeps_omitted: bool) -> Self {
        let (runtime, identity, peer) =
            (runtime.clone(), identity.clone(), Peer::new(Ipv4Addr::LOCALHOST.into(), false));
        Self {
            rows,
            forwarded_query: None,
            next_key: 100,
            keeps_omitted,
            runtime,
            identity,
            peer,
            ledger: Arc::default(),
            body: Bytes::new(),
        }
    }

    /// What the caller gets.
    pub(super) fn send(&mut self, request: &Request<Bytes>) -> Response<Bytes> {
        self.send_to(request, Self::serve)
    }

    /// The same, with `api` in place of the database for the request that is forwarded.
    pub(super) fn send_to(
        &mut self,
        request: &Request<Bytes>,
        api: impl FnOnce(&mut Self, &UpstreamRequest, &HeaderMap) -> Response<Bytes>,
    ) -> Response<Bytes> {
        let ((mut head, body), runtime) = (request.clone().into_parts(), self.runtime.clone());
        (self.body, self.forwarded_query) = (body, None);
        let Poll::Ready(decided) =
            pin!(flow::run(self, &runtime, &mut head)).poll(&mut Context::from_waker(Waker::noop()))
        else {
            panic!("nothing here waits");
        };
        let (verdict, request, plan) = match decided {
            Ok(Decided { verdict, action: Action::Forward(request, plan) }) => (verdict, request, plan),
            Ok(Decided { action: Action::Answer(answer), .. }) => return answer,
            Err(refusal) => return refusal.to_problem(None),
        };
        self.forwarded_query = Some(request.target.query().unwrap_or_default().into());
        let (head, body) = api(self, &request, request.headers(verdict.call())).into_parts();
        let delivery = match plan.on_head(&verdict, head, Some(body.len() as u64)) {
            Next::Deliver(delivery) => delivery,
            Next::ReadBody(pending) => pending.on_body(&verdict, Ok(&body), None),
            Next::FilterEvents(..) => unreachable!("the API has no streams"),
        };
        Response::from_parts(delivery.head, delivery.body.map_or(body, Bytes::from))
    }

    fn serve(&mut self, request: &UpstreamRequest, headers: &HeaderMap) -> Response<Bytes> {
        let given: Value = serde_json::from_slice(request.body.as_deref().unwrap_or_default()).unwrap_or_default();
        if given.to_string().contains(INVALID) {
            return respond(400, &json!({"refused": given}));
        }
        let Some(key) = request.target.path().strip_prefix("/rows/") else {
            return if request.method == Method::POST { self.create(given) } else { self.list(request.target.query()) };
        };
        let Some((key, row)) = key.parse().ok().and_then(|key| Some((key, self.rows.get_mut(&key)?))) else {
            return respond(404, &json!({"rows": self.rows.len()}));
        };
        if headers.get(header::IF_MATCH).is_some_and(|tag| *tag != digest(row)) {
            return respond(412, &json!({}));
        }
        let [holder, field] = OMITTED;
        let omitted = row[holder].get(field).filter(|_| self.keeps_omitted).cloned();
        match request.method {
            Method::DELETE => return respond(200, &self.rows.remove(&key).unwrap_or_default()),
            Method::PUT => *row = given,
            Method::PATCH => given.as_object().into_iter().flatten().for_each(|(key, value)| row[key] = value.clone()),
            _ => {}
        }
        if let Some((Value::Object(members), value)) = row.get_mut(holder).zip(omitted) {
            members.insert(field.into(), value);
        }
        respond(200, row)
    }

    fn create(&mut self, mut row: Value) -> Response<Bytes> {
        let key = row["id"].as_u64().unwrap_or(self.next_key);
        row["id"] = key.into();
        self.rows.insert(key, row.clone());
        respond(201, &row)
    }

    fn list(&self, query: Option<&str>) -> Response<Bytes> {
        let (mut rows, mut page): (Vec<_>, _) = (self.rows.values().collect(), None);
        for (name, value) in form_urlencoded::parse(query.unwrap_or_default().as_bytes()) {
            match &*name {
                "page" => page = value.parse::<u8>().ok().map(usize::from),
                "sort" => {
                    value.rsplit(',').for_each(|by| rows.sort_by_key(|row| text(row, by.trim_start_matches('-'))))
                }
                "q" => rows.retain(|row| ["mail", "owner"].iter().any(|field| text(row, field).contains(&*value))),
                field => rows.retain(|row| text(row, field) == value),
            }
        }
        let (count, next) = (rows.len(), page.filter(|page| page * PAGE_SIZE < rows.len()).map(|page| page + 1));
        if let Some(page) = page {
            rows = rows.chunks(PAGE_SIZE).nth(page.saturating_sub(1)).unwrap_or_default().to_vec();
        }
        let next = next.map(|page| format!("http://api/rows?page={page}"));
        let mut response =
            respond(200, &json!({"count": count, "next": next, "all": self.rows.len(), "results": rows}));
        response.headers_mut().insert("x-total-count", count.into());
        response
    }
}

/// A field as a query names it and compares it.
fn text(row: &Value, name: &str) -> String {
    let value = name.split('_').fold(row, |value, key| &value[key]);
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn digest(body: &Value) -> String {
    let mut hasher = DefaultHasher::new();
    body.to_string().hash(&mut hasher);
    format!("\"{}\"", hasher.finish())
}

/// Its headers give away every change to the body, as those of real APIs do.
fn respond(status: u16, body: &Value) -> Response<Bytes> {
    let response = Response::builder().status(status).header(header::CONTENT_TYPE, "application/json");
    response
        .header(header::ETAG, digest(body))
        .header("x-cache-key", digest(body))
        .body(body.to_string().into())
        .unwrap()
}

impl Driver for Site {
    fn abilities(&self) -> Abilities {
        Abilities::PROXY
    }

    fn peer(&self) -> &Peer {
        &self.peer
    }

    fn ledger(&self) -> &Arc<Ledger> {
        &self.ledger
    }

    async fn authenticate(&mut self, _: &Call) -> Result<Option<Arc<Identity>>, Refusal> {
        Ok(Some(self.identity.clone()))
    }

    async fn read_body(&mut self, limit: usize) -> Result<Bytes, BodyError> {
        if self.body.len() > limit { Err(BodyError::TooLarge) } else { Ok(self.body.clone()) }
    }

    async fn look_up(&mut self, verdict: &Verdict, request: UpstreamRequest) -> Result<Response<Bytes>, Refusal> {
        assert_eq!(request.method, Method::GET, "a lookup only reads");
        Ok(self.serve(&request, request.headers(verdict.call())))
    }
}
