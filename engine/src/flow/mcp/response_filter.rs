//! Decides, message by message, what a client sees of a server's reply.

use std::{mem, sync::Arc};

use http::StatusCode;
use serde_json::Number;

use super::{
    events::Event,
    ledger::{self, Session},
    listing::Listing,
    members::{self, Members},
    message::Id,
    reply::{self, INTERNAL_ERROR, VERSION},
    result::ResultFilter,
};
use crate::{
    base::{json, refusal::Refusal},
    filter::Withheld,
    flow::{report::Report, verdict::Verdict},
    policy::runtime::Runtime,
};

/// What happens to a request's result.
#[derive(Clone, Debug)]
pub(super) enum Treatment {
    Pass,
    List(Arc<Listing>),
    Filter(Arc<Verdict>),
}

/// Stands between a server's reply and the client.
#[derive(Debug)]
pub struct McpResponseFilter {
    subject: Subject,
    report: Report,
    /// Whether the gateway has answered in the server's place, so that the reply is over.
    ended: bool,
    refusal_code: i32,
}

#[derive(Debug)]
enum Subject {
    /// The reply to one request. Every result in it is taken for that request's, whatever id it has.
    Request { id: Id, treatment: Treatment },
    /// A GET, on which a server may replay the reply to any request of the session.
    Session { session: Option<Session>, resumed: bool, has_filters: bool },
}

impl McpResponseFilter {
    pub(super) fn for_request(runtime: &Runtime, id: Id, treatment: Treatment) -> Option<Self> {
        (!matches!(treatment, Treatment::Pass)).then(|| Self::new(runtime, Subject::Request { id, treatment }))
    }

    pub(super) fn for_session(runtime: &Runtime, session: Option<Session>, resumed: bool) -> Self {
        let has_filters = runtime.tools.values().any(|&tool| runtime.endpoints[tool].may_filter(runtime.settings.mode));
        Self::new(runtime, Subject::Session { session, resumed, has_filters })
    }

    fn new(runtime: &Runtime, subject: Subject) -> Self {
        Self { subject, report: Report::default(), ended: false, refusal_code: runtime.settings.mcp_refusal_code() }
    }

    /// What has happened since this was last asked.
    pub fn take_report(&mut self) -> Report {
        mem::take(&mut self.report)
    }

    /// Whether the client has had its answer, and the rest of the stream is to be left unread.
    pub fn has_ended(&self) -> bool {
        self.ended
    }

    /// The JSON that replaces a whole, decoded body, or `None` if that may pass as it is.
    pub(crate) fn body(&mut self, status: StatusCode, body: &[u8]) -> Result<Option<String>, Refusal> {
        let message = json::text(body).ok().and_then(Members::parse);
        match message.filter(is_response) {
            Some(message) => Ok(self.response(status, &message)),
            None if body.is_empty() => Ok(None),
            None => self.unreadable(status, "it is no JSON-RPC response"),
        }
    }

    /// Like [`body`](Self::body), for a reply that cannot be read for the reason given.
    pub(crate) fn unreadable(&mut self, status: StatusCode, why: &str) -> Result<Option<String>, Refusal> {
        let withheld = Withheld::Unfilterable(why.to_owned());
        match &self.subject {
            Subject::Request { id, treatment: Treatment::Filter(verdict) } if status.is_success() => {
                Ok(self.report.withhold_result(verdict, withheld).map(|result| reply::result(id, &result)))
            }
            Subject::Request { treatment: Treatment::Filter(verdict), .. } => {
                verdict.withhold(status, &withheld).map_or(Ok(None), Err)
            }
            Subject::Session { resumed: false, .. } | Subject::Session { has_filters: false, .. } => Ok(None),
            _ if status.is_success() => Err(Refusal::unfilterable(why)),
            _ => Ok(None),
        }
    }

    /// The last event of a stream that cannot be read any further, for the reason given.
    pub fn break_off(&mut self, why: &str) -> Option<Event> {
        self.ended = true;
        let refusal = self.report.refusal.insert(Box::new(Refusal::unfilterable(why)));
        let message = match &self.subject {
            Subject::Request { id, treatment: Treatment::Filter(_) } => {
                reply::result(id, &reply::failed_result(&refusal.detail))
            }
            Subject::Request { id, .. } => reply::error(id, INTERNAL_ERROR, &refusal.detail),
            Subject::Session { .. } => return None,
        };
        Some(Event { kind: Some("message".into()), data: Some(message), ..Event::default() })
    }

    /// What the client gets of an event. One whose message is dropped keeps its id, to resume from.
    pub fn event(&mut self, mut event: Event) -> Event {
        if self.only_audits() {
            if let Some(message) = event.data.as_deref().and_then(Members::parse).filter(is_response) {
                self.response(StatusCode::OK, &message);
                self.report.audited = self.report.refusal.take();
                // A stream is logged once its report has rows or a refusal.
                self.report.rows.get_or_insert_default();
            }
            return event;
        }
        let Some(data) = event.data.take_if(|data| !data.trim().is_empty()) else { return event };
        let filtered = match Members::parse(&data) {
            // This event starts the older HTTP+SSE transport, whose sessions the gateway cannot follow.
            _ if event.kind.as_deref() == Some("endpoint") => None,
            Some(message) if is_response(&message) => Some(self.response(StatusCode::OK, &message).unwrap_or(data)),
            Some(message) if message.get("method").is_some() && self.may_be_of_filtered_tool(&message) => {
                return self.side_message(&message, event);
            }
            Some(message) if message.get("method").is_some() => Some(data),
            _ => match self.unreadable(StatusCode::OK, "an event holds no JSON-RPC message") {
                Ok(None) if self.report.failed_open.is_some() || !data.trim_start().starts_with(['[', '{']) => {
                    Some(data)
                }
                Ok(Some(answer)) => {
                    self.ended = true;
                    Some(answer)
                }
                _ => None,
            },
        };
        carrying(event, filtered)
    }

    fn only_audits(&self) -> bool {
        matches!(&self.subject, Subject::Request { treatment: Treatment::Filter(verdict), .. } if verdict.audits_answer())
    }

    fn may_be_of_filtered_tool(&self, message: &Members<'_>) -> bool {
        match &self.subject {
            Subject::Request { treatment, .. } => matches!(treatment, Treatment::Filter(_)),
            // Progress and task notifications always belong to some request, on whichever stream they come.
            Subject::Session { resumed, has_filters, .. } => {
                let method = message.string("method").unwrap_or_default();
                *has_filters
                    && (*resumed || method == "notifications/progress" || method.starts_with("notifications/tasks"))
            }
        }
    }

    /// Passes a notification or a request of the server's only in a form that holds no data.
    fn side_message(&mut self, message: &Members<'_>, event: Event) -> Event {
        let method = message.string("method").unwrap_or_default();
        let params = match (method.as_str(), message.given("id")) {
            ("notifications/progress", None) => message.get("params").and_then(progress),
            ("ping" | "roots/list", Some(_)) => Some("{}".to_owned()),
            (
                "notifications/tools/list_changed"
                | "notifications/prompts/list_changed"
                | "notifications/resources/list_changed",
                None,
            ) => Some("{}".to_owned()),
            // The server would wait for an answer that cannot come.
            (_, Some(_)) if matches!(self.subject, Subject::Request { .. }) => {
                return self.break_off("the tool asks for input").unwrap_or_default();
            }
            _ => None,
        };
        let rebuilt = params.map(|params| {
            let (id, method) = (message.given("id").map(|id| ("id", id)), members::string(&method));
            members::object(
                [Some(VERSION), id, Some(("method", &*method)), Some(("params", &*params))].into_iter().flatten(),
            )
        });
        carrying(event, rebuilt)
    }

    /// What replaces a message that has a result or an error.
    fn response(&mut self, status: StatusCode, message: &Members<'_>) -> Option<String> {
        let given = message.get("id").and_then(Id::parse);
        let (id, treatment) = match &self.subject {
            Subject::Request { id, treatment } => (id.clone(), Some(treatment.clone())),
            Subject::Session { .. } if given.is_none() && message.given("result").is_none() => return None,
            Subject::Session { session, has_filters, .. } => {
                let given = given.unwrap_or_else(|| Id("null".into()));
                let alias = ledger::is_alias(&given).then(|| given.clone());
                let id = ledger::behind(&given).unwrap_or(given);
                let entry = session.as_ref().and_then(|session| session.find(&id));
                let known = entry.filter(|entry| alias.is_none() || entry.alias == alias).map(|entry| entry.treatment);
                let lists_tools =
                    || message.get("result").and_then(Members::parse).is_none_or(|r| r.get("tools").is_some());
                let is_harmless =
                    || !has_filters && alias.is_none() && (message.given("result").is_none() || !lists_tools());
                (id, known.or_else(|| is_harmless().then_some(Treatment::Pass)))
            }
        };
        let as_it_came = || message.with("id", &id.0);
        Some(match (treatment, message.given("result")) {
            (Some(Treatment::Pass), _) => return None,
            (Some(Treatment::List(_)), None) => as_it_came(),
            (Some(Treatment::List(listing)), Some(result)) => match listing.filter(result) {
                Some(result) => reply::result(&id, &result),
                None => self.refuse_response(&id, "it is no list of tools"),
            },
            (Some(Treatment::Filter(verdict)), None)
                if verdict.reads_one_row() && reply::may_be_of_tool(message.get("error"), status) =>
            {
                let withheld = Withheld::Hidden("the server answered with a JSON-RPC error".into());
                self.report.withhold_result(&verdict, withheld).map_or_else(as_it_came, |it| reply::result(&id, &it))
            }
            (Some(Treatment::Filter(_)), None) => reply::redacted_error(&id, message.get("error")),
            (Some(Treatment::Filter(verdict)), Some(result)) => {
                let mut filter = ResultFilter::new(&verdict);
                let filtered =
                    filter.filter(result).map_or_else(|withheld| self.report.withhold_result(&verdict, withheld), Some);
                self.report.rows.get_or_insert_default().add(filter.rows());
                self.report.notes = filter.notes.unless_empty();
                filtered.map_or_else(as_it_came, |result| reply::result(&id, &result))
            }
            (None, _) => self.refuse_response(&id, "this gateway does not know the request that it answers"),
        })
    }

    /// The error that replaces a response which is no tool's result, or not known to be one.
    fn refuse_response(&mut self, id: &Id, why: &str) -> String {
        reply::refusal(id, self.refusal_code, self.report.refusal.insert(Box::new(Refusal::unfilterable(why))))
    }
}

impl Report {
    /// The result that replaces one that did not pass, or `None` if the policy fails open.
    fn withhold_result(&mut self, verdict: &Verdict, withheld: Withheld) -> Option<String> {
        self.withhold(verdict, StatusCode::OK, withheld).map(|refusal| reply::failed_result(&refusal.detail))
    }
}

fn is_response(message: &Members<'_>) -> bool {
    message.given("result").or(message.given("error")).is_some()
}

/// `event` with `message` on one line, since a line break in JSON is only white space.
fn carrying(event: Event, message: Option<String>) -> Event {
    let kind = event.kind.filter(|_| message.is_some());
    let one_line =
        |message: String| if message.contains(['\n', '\r']) { message.replace(['\n', '\r'], " ") } else { message };
    Event { kind, data: message.map(one_line), ..event }
}

/// The token and the numbers of a progress notification, without its text.
fn progress(params: &str) -> Option<String> {
    let params = Members::parse(params)?;
    let token = params.get("progressToken").filter(|token| Id::parse(token).is_some())?;
    let number = |key| params.get(key).filter(|json| json.parse::<Number>().is_ok()).map(|json| (key, json));
    Some(members::object([("progressToken", token), number("progress")?].into_iter().chain(number("total"))))
}
