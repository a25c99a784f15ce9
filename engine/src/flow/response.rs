//! The steps of a response: first its head, and then, if the plan needs it, its whole body.

use std::sync::Arc;

use http::{HeaderMap, HeaderValue, StatusCode, header, response::Parts};
use sluicegate_crds::Mode;

use super::{
    cors, data,
    mcp::{Ledger, McpResponseFilter},
    report::{Report, RowCount},
    verdict::{Verdict, withheld_by_policy},
};
use crate::{
    base::{
        refusal::{Code, Refusal},
        trace::Trace,
    },
    filter::{Filtered, Withheld},
    request::{body::is_compressed, hop, link, media_type, representation::describe_filtered_body},
};

/// What happens to the upstream's response.
#[derive(Debug)]
pub enum ResponsePlan {
    /// Its body goes to the caller as it comes.
    Pass,
    /// Its body goes through the endpoint's `resFil` rules, and is changed as engines asked.
    Filter,
    /// Its head and its body are held to the endpoint's DataPolicy.
    Data,
    /// It is an MCP server's, and may open a session. Its messages go through the filter, if there is one.
    Mcp(Arc<Ledger>, Option<Box<McpResponseFilter>>),
}

/// What a driver must do once it has the head of a response.
#[derive(Debug)]
pub enum Next {
    /// Give the caller this.
    Deliver(Delivery),
    /// Read and decode the whole body, and hand it over.
    ReadBody(PendingResponse),
    /// Give the caller this head, and put each event of the body through the filter.
    FilterEvents(Parts, Box<McpResponseFilter>),
}

/// A response that waits for its body.
#[derive(Debug)]
pub struct PendingResponse {
    plan: ResponsePlan,
    head: Parts,
    /// Whether to give up on a body that does not start as JSON does, since it may never end.
    checks_start: bool,
}

/// What the caller gets.
#[derive(Debug)]
pub struct Delivery {
    /// The status and the headers.
    pub head: Parts,
    /// What replaces the upstream's body. With `None`, that goes on as it came.
    pub body: Option<Vec<u8>>,
    /// Whether the driver may compress `body`.
    pub may_compress: bool,
    /// What there is to log and count.
    pub report: Report,
}

/// Why a response's body cannot be looked at. No reason quotes the body.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it all")]
pub enum Unreadable {
    #[error("it is an upgrade")]
    Upgrade,
    #[error("it is a stream")]
    Stream,
    #[error("it is not JSON")]
    NotJson,
    #[error("it is over {0} bytes")]
    TooLarge(usize),
    #[error("it is over {0} bytes once decoded")]
    TooLargeOnceDecoded(usize),
    #[error("its encoding is unknown")]
    UnknownCoding,
    #[error("its {0} coding is broken")]
    BrokenCoding(String),
    #[error("there is no memory to decode it in")]
    NoMemory,
    #[error("it was cut short: {0}")]
    CutShort(String),
    #[error("too many bodies are buffered")]
    Overloaded,
}

impl Unreadable {
    /// Why a body may never end, going by its head. `length` is that of the body, if it is known.
    pub fn by_head(head: &Parts, length: Option<u64>) -> Option<Self> {
        match head.status {
            StatusCode::SWITCHING_PROTOCOLS => Some(Self::Upgrade),
            _ => (length.is_none() && media_type::is_stream(&head.headers)).then_some(Self::Stream),
        }
    }
}

impl From<Unreadable> for Refusal {
    fn from(why: Unreadable) -> Self {
        match why {
            Unreadable::Overloaded => Self::new(Code::Overloaded, "Too many bodies are buffered: try again"),
            Unreadable::NoMemory => Self::new(Code::Overloaded, "There is no memory to decode the body in: try again"),
            why => Self::unfilterable(&why.to_string()),
        }
    }
}

impl ResponsePlan {
    /// Takes the head of the upstream's response. `length` is that of its body, if it is known.
    pub fn on_head(self, verdict: &Verdict, mut head: Parts, length: Option<u64>) -> Next {
        verdict.clean_response(&mut head);
        let is_upgrade = head.status == StatusCode::SWITCHING_PROTOCOLS;
        if let Self::Mcp(ledger, _) = &self {
            ledger.note_opened_session(verdict.call(), &head.headers);
        }
        let plan = match self {
            Self::Pass | Self::Mcp(_, None) => {
                return Next::Deliver(Delivery::of(verdict, head, None, Report::default()));
            }
            Self::Mcp(..) if is_upgrade => {
                let refusal = Refusal::new(Code::UpstreamUnavailable, "The MCP server switched protocols");
                return Next::Deliver(Delivery::refusal(verdict, refusal));
            }
            Self::Mcp(_, Some(filter)) if verdict.audits_answer() && media_type::is_event_stream(&head.headers) => {
                // A compressed stream could be read only by holding it back until it ends.
                if is_compressed(&head.headers) {
                    return Next::Deliver(Delivery::of(verdict, head, None, Report::default()));
                }
                head.headers.remove(header::CONTENT_LENGTH);
                return Next::FilterEvents(head, filter);
            }
            Self::Mcp(_, Some(filter))
                if media_type::is_event_stream(&head.headers) && !is_compressed(&head.headers) =>
            {
                data::close_tool_head(verdict, &mut head, None);
                add_engines_headers(verdict, &mut head.headers);
                describe_filtered_body(&mut head.headers);
                return Next::FilterEvents(head, filter);
            }
            Self::Mcp(..) => return Next::ReadBody(PendingResponse { plan: self, head, checks_start: false }),
            plan => plan,
        };
        let is_bodiless = matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
        let known: Option<Result<&[u8], _>> = match length {
            _ if is_bodiless => Some(Ok(&[])),
            Some(0) if !is_upgrade => Some(Ok(&[])),
            _ => Unreadable::by_head(&head, length).map(Err),
        };
        let is_replaced = verdict.mutation().is_some_and(|mutation| mutation.body.is_some());
        let checks_start =
            length.is_none() && head.status.is_success() && !is_compressed(&head.headers) && !is_replaced;
        let pending = PendingResponse { plan, head, checks_start };
        match known {
            Some(body) => Next::Deliver(pending.on_body(verdict, body, None)),
            None => Next::ReadBody(pending),
        }
    }
}

impl Verdict {
    /// Leaves the headers that are meant for the caller, with links that lead through the gateway.
    pub(super) fn clean_response(&self, head: &mut Parts) {
        hop::clean_response(head);
        if let Some(upstream) = self.settings().upstreams.get(self.upstream()) {
            link::rewrite_locations(&mut head.headers, &upstream.url, self.call.headers());
        }
    }
}

impl PendingResponse {
    /// The upstream's headers.
    pub fn headers(&self) -> &HeaderMap {
        &self.head.headers
    }

    /// Whether a body that starts so is worth reading to its end. If not, it is [`Unreadable::NotJson`].
    pub fn wants(&self, start: &[u8]) -> bool {
        // The first byte that is no white space and no part of a byte-order mark.
        let first = || start.iter().take(1 << 10).find(|byte| !b" \t\r\n\xef\xbb\xbf".contains(byte));
        !self.checks_start || first().is_none_or(|byte| b"[{\"-0123456789tfn".contains(byte))
    }

    /// Takes the decoded body, or the reason why there is none. It needs only the CPU, so any thread may run it.
    pub fn on_body(self, verdict: &Verdict, body: Result<&[u8], Unreadable>, trace: Option<&mut Trace>) -> Delivery {
        let is_lost = matches!(body, Err(Unreadable::CutShort(_)));
        let came = body.as_ref().ok().copied();
        let delivery = match (self.plan, body) {
            (ResponsePlan::Data, body) => data::deliver(verdict, self.head, body, trace),
            (_, Err(Unreadable::Overloaded)) => {
                Delivery::in_place_of(verdict, &self.head, Unreadable::Overloaded.into())
            }
            // This says nothing of the body, so `failOpen` must not deliver it.
            (_, Err(Unreadable::NoMemory)) if verdict.mode() == Mode::Enforce => {
                Delivery::in_place_of(verdict, &self.head, Unreadable::NoMemory.into())
            }
            (ResponsePlan::Pass | ResponsePlan::Mcp(_, None), _) => {
                Delivery::of(verdict, self.head, None, Report::default())
            }
            (ResponsePlan::Filter, body) => filter_body(verdict, self.head, body, trace),
            (ResponsePlan::Mcp(_, Some(filter)), body) => filter_message(verdict, self.head, body, *filter, trace),
        };
        if delivery.body.is_some() {
            return delivery;
        }
        let Parts { status, headers, .. } = &delivery.head;
        let is_error = !status.is_success() && !status.is_informational();
        // A framework's HTML error page may list other rows, for example as the options of a form.
        let refusal = if is_error && verdict.filters_response() && media_type::may_be_html(headers, came) {
            withheld_by_policy().relaying(*status).because("`passErrorBodies` never passes HTML")
        } else if is_lost {
            Refusal::new(Code::ResponseUnfilterable, "The response was cut short")
        } else {
            return delivery;
        };
        let mut withheld = Delivery::in_place_of(verdict, &delivery.head, refusal);
        withheld.report.failed_rule = delivery.report.failed_rule;
        withheld
    }
}

fn filter_body(
    verdict: &Verdict,
    mut head: Parts,
    body: Result<&[u8], Unreadable>,
    trace: Option<&mut Trace>,
) -> Delivery {
    let mut report = Report::default();
    if body == Ok(&[]) {
        describe_filtered_body(&mut head.headers);
        return Delivery::of(verdict, head, Some(Vec::new()), report);
    }
    let body = body.map_err(|why| Withheld::Unfilterable(why.to_string()));
    match body.and_then(|body| verdict.filter(head.status.as_u16(), body, trace)) {
        Ok(Filtered { body, rows_in, rows_out }) => {
            describe_filtered_body(&mut head.headers);
            report.rows = Some(RowCount { came: rows_in, kept: rows_out });
            Delivery { may_compress: true, ..Delivery::of(verdict, head, Some(body), report) }
        }
        Err(withheld) => match report.withhold(verdict, head.status, withheld) {
            Some(refusal) => Delivery { report, ..Delivery::in_place_of(verdict, &head, refusal) },
            None => Delivery::of(verdict, head, None, report),
        },
    }
}

fn filter_message(
    verdict: &Verdict,
    mut head: Parts,
    body: Result<&[u8], Unreadable>,
    mut filter: McpResponseFilter,
    trace: Option<&mut Trace>,
) -> Delivery {
    let replacement = match body {
        Ok(body) => filter.body(head.status, body),
        Err(why) => filter.unreadable(head.status, &why.to_string()),
    };
    let mut report = filter.take_report();
    if let Some(notes) = &report.notes {
        notes.copy_trace_to(trace);
    }
    if verdict.audits_answer() {
        report.audited = replacement.err().map(Box::new).or(report.refusal.take());
        return Delivery::of(verdict, head, None, report);
    }
    let replacement = match replacement {
        Ok(replacement) => replacement,
        Err(refusal) => return Delivery::in_place_of(verdict, &head, refusal),
    };
    data::close_tool_head(verdict, &mut head, report.refusal.as_deref());
    if replacement.is_some() {
        describe_filtered_body(&mut head.headers);
        head.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    }
    Delivery::of(verdict, head, replacement.map(Vec::from), report)
}

impl Delivery {
    /// An answer of the gateway's own, for a request whose upstream gave none that could be used.
    pub fn refusal(verdict: &Verdict, refusal: Refusal) -> Self {
        let (head, body) = verdict.answer(&refusal).into_parts();
        let report = Report { refusal: Some(Box::new(refusal)), ..Report::default() };
        Self { head, body: Some(body.into()), may_compress: false, report }
    }

    /// The upstream's response, with `body` in place of its own.
    pub(super) fn of(verdict: &Verdict, mut head: Parts, body: Option<Vec<u8>>, report: Report) -> Self {
        if report.refusal.is_none() {
            add_engines_headers(verdict, &mut head.headers);
        }
        Self { head, body, may_compress: false, report }
    }

    /// A refusal that replaces a response, and keeps its CORS headers. One that keeps the upstream's status also keeps
    /// the headers that explain it.
    pub(super) fn in_place_of(verdict: &Verdict, upstream: &Parts, refusal: Refusal) -> Self {
        let relays_status = refusal.relays_status();
        let mut delivery = Self::refusal(verdict, refusal);
        cors::keep(&upstream.headers, &mut delivery.head.headers);
        let kept = [header::LOCATION, header::RETRY_AFTER, header::ALLOW, header::WWW_AUTHENTICATE];
        for (name, value) in upstream.headers.iter().filter(|(name, _)| relays_status && kept.contains(name)) {
            delivery.head.headers.append(name, value.clone());
        }
        delivery
    }
}

fn add_engines_headers(verdict: &Verdict, headers: &mut HeaderMap) {
    for (name, value) in verdict.mutation().iter().flat_map(|mutation| &mutation.headers) {
        headers.append(name, value.clone());
    }
}
