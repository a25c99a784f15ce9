//! Plays one request and its response through a runtime.

use std::{
    collections::BTreeMap,
    pin::pin,
    sync::Arc,
    task::{Context, Poll, Waker},
};

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Response, StatusCode, header, request::Parts};
use serde_json::Value;
use sluicegate_crds::{PolicyTest, TestRequest, TestResponse};

use super::{
    driver::{OfflineDriver, respond, to_bytes, within_limit},
    stored,
};
use crate::{
    base::{
        refusal::{Code, Refusal},
        trace::Trace,
        values::status_code,
    },
    flow::{self, Action, Decided, Delivery, Next, Rehearsal, ResponsePlan, Unreadable, Verdict},
    policy::runtime::Runtime,
    request::{claims::Claims, identity::Identity, template::Segment},
};

/// What a gateway would do with a request.
#[derive(Clone, Debug, Default)]
pub struct Simulation {
    /// Whether the request reaches the upstream.
    pub allowed: bool,
    /// The status that the caller gets. With no response given, an allowed request gets 200.
    pub status: u16,
    /// Why the request was refused, or its response withheld.
    pub refusal: Option<Refusal>,
    /// The refusal that `Audit` mode let by.
    pub audited: Option<Refusal>,
    /// The normalised path.
    pub path: Option<String>,
    /// Whether a skip prefix or a preflight let it by unchecked.
    pub exempt: bool,
    /// The endpoint that matched.
    pub endpoint: Option<MatchedEndpoint>,
    /// Who the caller is.
    pub identity: Identity,
    /// What guards set.
    pub context: BTreeMap<String, String>,
    /// The name of the upstream that an allowed request goes to.
    pub upstream: Option<String>,
    /// The path and query of each request that the gateway made for itself.
    pub lookups: Vec<String>,
    /// What the upstream gets of an allowed request.
    pub sent: Option<Request<Bytes>>,
    /// The body that the caller gets: the refusal's, or the response's if one was given.
    pub body: Option<Bytes>,
    /// How it was decided.
    pub trace: Trace,
}

/// The endpoint that a request matched.
#[derive(Clone, Debug, PartialEq)]
pub struct MatchedEndpoint {
    /// Its key.
    pub key: String,
    /// The EndpointRule's name.
    pub name: String,
    /// Why it matched.
    pub how: MatchKind,
    /// The values of its template's variables.
    pub parameters: BTreeMap<String, String>,
}

/// Why an endpoint matched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MatchKind {
    /// Its path is the request's.
    Exact,
    /// Its template fits the request's path.
    Template,
    /// It is the longest parent of the request's path.
    Parent,
    /// It is for the MCP tool that is called.
    Tool,
}

impl Runtime {
    /// Decides the test's request, and filters its response, as a gateway would. What it expects is not looked at.
    pub fn simulate(self: &Arc<Self>, test: &PolicyTest) -> Simulation {
        self.simulate_as(test.request.claims.clone().map(Claims::from), test)
    }

    /// Like [`simulate`](Self::simulate), with `claims` in place of the test's own.
    pub fn simulate_as(self: &Arc<Self>, claims: Option<Claims>, test: &PolicyTest) -> Simulation {
        self.rehearse(claims, test, Rehearsal { assumed: test.assume.clone(), keeps_headers_as_written: false })
    }

    /// Like [`simulate`](Self::simulate), but rules see the test's headers as no gateway would leave them.
    pub(super) fn simulate_as_written(self: &Arc<Self>, test: &PolicyTest) -> Simulation {
        let rehearsal = Rehearsal { assumed: test.assume.clone(), keeps_headers_as_written: true };
        self.rehearse(test.request.claims.clone().map(Claims::from), test, rehearsal)
    }

    fn rehearse(self: &Arc<Self>, claims: Option<Claims>, test: &PolicyTest, rehearsal: Rehearsal) -> Simulation {
        let body = to_bytes(test.request.body.as_ref());
        let identity = claims.map(|claims| self.identify(claims));
        let length = Some(body.len()).filter(|length| *length > 0 && !rehearsal.keeps_headers_as_written);
        let mut driver = OfflineDriver::new(identity, body.clone(), rehearsal, &test.stored);
        let decided =
            head_of(&test.request, length).and_then(|mut head| finish(flow::run(&mut driver, self, &mut head))?);
        let Decided { mut verdict, action } = match decided {
            Ok(decided) => decided,
            Err(refusal) => {
                let answer = flow::answer_undecided(&self.settings, &HeaderMap::new(), &refusal);
                return Simulation { refusal: Some(refusal), ..Simulation::default() }.answered(answer);
            }
        };
        let trace = *verdict.trace.take().unwrap_or_default();
        let mut simulation = Simulation { trace, lookups: driver.lookups, ..Simulation::of(&verdict) };
        let (request, plan) = match action {
            Action::Answer(answer) => return simulation.answered(answer),
            Action::Forward(request, plan) => (request, plan),
        };
        let (mut sent, ()) = Request::new(()).into_parts();
        sent.headers = verdict.outgoing_headers(&request).into_owned();
        (sent.method, sent.uri) = (request.method, request.target.into());
        simulation.allowed = true;
        simulation.upstream = self.settings.upstreams.get(request.upstream).map(|upstream| upstream.name.clone());
        let found = stored::answer(&test.stored, &verdict, sent.uri.path()).filter(|_| sent.method == Method::GET);
        let stored = found.map(|body| TestResponse { status: None, body: Some(body.into()) });
        simulation.sent = Some(Request::from_parts(sent, request.body.unwrap_or(body)));
        match test.response.as_ref().or(stored.as_ref()) {
            Some(response) => simulation.delivered(&verdict, plan, response),
            None => Simulation { status: StatusCode::OK.as_u16(), ..simulation },
        }
    }
}

/// The head that a client would send, with the `length` of its body.
fn head_of(request: &TestRequest, length: Option<usize>) -> Result<Parts, Refusal> {
    let bad = |what: &str, text: &str| Refusal::new(Code::BadRequest, format!("{text:?} is no {what}"));
    let (mut head, ()) = Request::new(()).into_parts();
    let method = request.method.as_deref().unwrap_or("GET");
    head.method = method.parse().map_err(|_| bad("HTTP method", method))?;
    head.uri = request.path.parse().map_err(|_| bad("path", &request.path))?;
    for (name, value) in &request.headers {
        let name: HeaderName = name.parse().map_err(|_| bad("header name", name))?;
        let value = HeaderValue::from_bytes(value.as_bytes()).map_err(|_| bad("header value", value))?;
        head.headers.try_append(name, value).map_err(|error| Refusal::new(Code::BadRequest, error.to_string()))?;
    }
    if request.body.is_some() && !head.headers.contains_key(header::CONTENT_TYPE) {
        head.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    }
    if let Some(length) = length {
        head.headers.entry(header::CONTENT_LENGTH).or_insert(length.into());
    }
    Ok(head)
}

/// A body's JSON or, if it is none, its text.
pub(super) fn as_json(body: &[u8]) -> Value {
    serde_json::from_slice(body).unwrap_or_else(|_| String::from_utf8_lossy(body).into())
}

fn finish<T>(work: impl Future<Output = T>) -> Result<T, Refusal> {
    match pin!(work).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(outcome) => Ok(outcome),
        Poll::Pending => Err(Refusal::new(Code::NotReady, "An engine that is not marked as external had to wait")),
    }
}

impl Simulation {
    /// The code of the refusal.
    pub fn code(&self) -> Option<&str> {
        self.refusal.as_ref().map(|refusal| &*refusal.code)
    }

    /// The body as JSON or, if it is none, as a string.
    pub fn body_json(&self) -> Option<Value> {
        self.body.as_deref().map(as_json)
    }

    fn of(verdict: &Verdict) -> Self {
        let call = verdict.call();
        Self {
            refusal: verdict.refusal().cloned(),
            audited: verdict.audited().cloned(),
            path: Some(call.path().to_owned()),
            exempt: verdict.is_exempt(),
            endpoint: MatchedEndpoint::of(verdict),
            identity: call.identity().clone(),
            context: call.context().clone(),
            ..Self::default()
        }
    }

    fn answered(self, answer: Response<Bytes>) -> Self {
        Self { status: answer.status().as_u16(), body: Some(answer.into_body()), ..self }
    }

    fn delivered(mut self, verdict: &Verdict, plan: ResponsePlan, response: &TestResponse) -> Self {
        let status = response.status.and_then(status_code).unwrap_or(StatusCode::OK);
        let is_bodiless = matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
            || self.sent.as_ref().is_some_and(|sent| sent.method() == Method::HEAD);
        let (head, came) = respond(status, to_bytes(response.body.as_ref().filter(|_| !is_bodiless))).into_parts();
        let Delivery { head, body, report, .. } = match plan.on_head(verdict, head, Some(came.len() as u64)) {
            Next::Deliver(delivery) => delivery,
            Next::ReadBody(pending) => pending.on_body(verdict, within_limit(verdict, &came), Some(&mut self.trace)),
            // A test cannot give its response the type of an event stream.
            Next::FilterEvents(..) => Delivery::refusal(verdict, Unreadable::Stream.into()),
        };
        self.audited = self.audited.or(report.audited.map(|refusal| *refusal));
        self.refusal = report.refusal.map(|refusal| *refusal);
        let shows_body = self.refusal.is_some() || verdict.call().method() != Method::HEAD;
        self.answered(Response::from_parts(
            head,
            if shows_body { body.map_or(came, Bytes::from) } else { Bytes::new() },
        ))
    }
}

impl MatchedEndpoint {
    fn of(verdict: &Verdict) -> Option<Self> {
        let (call, endpoint) = (verdict.call(), verdict.endpoint()?);
        let mut segments = endpoint.route.iter().flat_map(|route| &route.segments);
        let how = match verdict.matched? {
            _ if call.tool().is_some() => MatchKind::Tool,
            matched if matched.is_parent => MatchKind::Parent,
            _ if segments.any(|segment| matches!(segment, Segment::Variable(_))) => MatchKind::Template,
            _ => MatchKind::Exact,
        };
        let parameters = call.path_parameters().map(|(name, value)| (name.into(), value.into())).collect();
        Some(Self { key: endpoint.key.to_string(), name: endpoint.name.clone(), how, parameters })
    }
}
