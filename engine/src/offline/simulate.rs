//! Plays one request and its response through a runtime.

use std::{
    collections::BTreeMap,
    net::Ipv4Addr,
    pin::pin,
    sync::Arc,
    task::{Context, Poll, Waker},
};

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Response, StatusCode, Uri, header};
use serde_json::Value;
use sluicegate_crds::{TestRequest, TestResponse};

use crate::{
    base::{
        refusal::{Code, Refusal},
        trace::Trace,
        values::status_code,
    },
    filter::Withheld,
    flow::{
        decide::Decider,
        mcp::{Exchange, McpResponseFilter},
        verdict::Verdict,
    },
    policy::runtime::Runtime,
    request::{call::Call, identity::Identity, template::Segment},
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
    /// Decides `request` and filters `response` as a gateway would. `assume` stands in for external rules.
    pub fn simulate(
        self: &Arc<Self>,
        request: &TestRequest,
        response: Option<&TestResponse>,
        assume: &BTreeMap<String, bool>,
    ) -> Simulation {
        let mut simulation = Simulation::default();
        let mut call = match self.call_for(request) {
            Ok(call) => call,
            Err(refusal) => return simulation.refused(refusal.to_problem(Some(self)), refusal),
        };
        simulation.path = Some(call.path().to_owned());
        let status = response.and_then(|response| response.status).and_then(status_code).unwrap_or(StatusCode::OK);
        simulation.status = status.as_u16();
        simulation.body = response.map(|response| to_bytes(response.body.as_ref()));
        if call.is_exempt() {
            let upstream = self.settings.upstreams.first().map(|upstream| upstream.name.clone());
            return Simulation { allowed: true, exempt: true, upstream, ..simulation };
        }
        if let Some(claims) = &request.claims {
            simulation.identity = self.identify(claims.clone());
            call.identify(Arc::new(simulation.identity.clone()));
        }
        let Exchange { mut verdict, answer, filter, .. } = match decide(call, to_bytes(request.body.as_ref()), assume) {
            Ok(exchange) => exchange,
            Err(refusal) => return simulation.refused(refusal.to_problem(Some(self)), refusal),
        };
        simulation.trace = *verdict.trace.take().unwrap_or_default();
        simulation.endpoint = MatchedEndpoint::of(verdict.call());
        simulation.context = verdict.call().context().clone();
        simulation.audited = verdict.audited().cloned();
        if let Some(refusal) = verdict.refusal() {
            return simulation.refused(answer.unwrap_or_else(|| refusal.answer(verdict.call())), refusal.clone());
        }
        simulation.allowed = true;
        simulation.upstream = self.settings.upstreams.get(verdict.upstream()).map(|upstream| upstream.name.clone());
        match filter {
            Some(filter) => simulation.screened(filter, &verdict, status),
            None => simulation.filtered(&verdict, status),
        }
    }

    fn call_for(self: &Arc<Self>, request: &TestRequest) -> Result<Call, Refusal> {
        let bad = |what: &str, text: &str| Refusal::new(Code::BadRequest, format!("{text:?} is no {what}"));
        let method = request.method.as_deref().unwrap_or("GET");
        let method: Method = method.parse().map_err(|_| bad("HTTP method", method))?;
        let uri: Uri = request.path.parse().map_err(|_| bad("path", &request.path))?;
        let mut headers = HeaderMap::new();
        for (name, value) in &request.headers {
            let name: HeaderName = name.parse().map_err(|_| bad("header name", name))?;
            let value = value.parse().map_err(|_| bad("header value", value))?;
            headers.try_append(name, value).map_err(|error| Refusal::new(Code::BadRequest, error.to_string()))?;
        }
        if request.body.is_some() && !headers.contains_key(header::CONTENT_TYPE) {
            headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
        }
        Call::new(self.clone(), method, uri, headers, Ipv4Addr::LOCALHOST.into())
    }
}

fn decide(call: Call, body: Bytes, assume: &BTreeMap<String, bool>) -> Result<Exchange, Refusal> {
    let mut decider = Decider::admit_traced(call, Some(Trace::default()));
    decider.assumed = Some(assume);
    if decider.is_mcp() {
        return finish(Exchange::decide(decider, body, &Arc::default()));
    }
    match decider.body_limit() {
        Some(limit) if body.len() > limit => decider.give_oversized_body(),
        Some(_) => decider.give_body(body),
        None => {}
    }
    finish(decider.decide()).map(Exchange::from)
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
        let body = self.body.as_ref()?;
        Some(serde_json::from_slice(body).unwrap_or_else(|_| String::from_utf8_lossy(body).into()))
    }

    fn refused(self, answer: Response<Bytes>, refusal: Refusal) -> Self {
        Self { status: answer.status().as_u16(), body: Some(answer.into_body()), refusal: Some(refusal), ..self }
    }

    fn screened(self, mut filter: McpResponseFilter, verdict: &Verdict, status: StatusCode) -> Self {
        match filter.body(status, self.body.as_deref().unwrap_or_default()) {
            Ok(Some(message)) => Self { body: Some(message.into()), refusal: filter.take_report().withheld, ..self },
            Ok(None) => self,
            Err(refusal) => self.refused(refusal.answer(verdict.call()), refusal),
        }
    }

    fn filtered(mut self, verdict: &Verdict, status: StatusCode) -> Self {
        let bodiless = matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
        if bodiless || verdict.call().method() == Method::HEAD {
            self.body = self.body.map(|_| Bytes::new());
        }
        let Some(body) = self.body.clone().filter(|body| !body.is_empty() && verdict.filters_response()) else {
            return self;
        };
        let filtered = match verdict.call().runtime.settings.response_body_bytes {
            limit if body.len() > limit => Err(Withheld::Unfilterable(format!("it is over {limit} bytes"))),
            _ => verdict.filter(status.as_u16(), &body, Some(&mut self.trace)),
        };
        match filtered.map_err(|withheld| verdict.withhold(status, &withheld)) {
            Ok(filtered) => Self { body: Some(filtered.body.into()), ..self },
            Err(Some(refusal)) => self.refused(refusal.answer(verdict.call()), refusal),
            Err(None) => self,
        }
    }
}

impl MatchedEndpoint {
    fn of(call: &Call) -> Option<Self> {
        let endpoint = call.endpoint_rule()?;
        let mut segments = endpoint.route.iter().flat_map(|route| &route.segments);
        let how = match call.matched? {
            _ if call.tool().is_some() => MatchKind::Tool,
            matched if matched.is_parent => MatchKind::Parent,
            _ if segments.any(|segment| matches!(segment, Segment::Variable(_))) => MatchKind::Template,
            _ => MatchKind::Exact,
        };
        let parameters = call.path_parameters().map(|(name, value)| (name.into(), value.into())).collect();
        Some(Self { key: endpoint.key.to_string(), name: endpoint.name.clone(), how, parameters })
    }
}

fn to_bytes(body: Option<&Value>) -> Bytes {
    match body {
        None => Bytes::new(),
        Some(Value::String(text)) => text.clone().into(),
        Some(json) => json.to_string().into(),
    }
}
