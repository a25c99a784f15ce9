//! The HTTP around the engine's MCP: reading a message, and putting the server's reply through its filter.

mod stream;
mod whole;

use bytes::Bytes;
use http::{Response, StatusCode, header};
use sluicegate_engine::{
    Code, Decider, Refusal, Verdict,
    mcp::{self, Report},
};

use crate::{
    base::{
        body::Body,
        buffer::{self, Overloaded, Unread},
    },
    pipeline::{Exchange, coding, reply::Reply, representation},
    state::Shared,
};

impl Exchange<'_> {
    pub(crate) async fn proxy_mcp(&self, mut decider: Decider<'_>, body: Body) -> Response<Body> {
        let mcp::Exchange { verdict, body, filter, answer } = match self.read_message(body).await {
            Ok(message) => mcp::Exchange::decide(decider, message, &self.shared.mcp_ledger).await,
            Err(refusal) => {
                decider.abort(refusal);
                decider.decide().await.into()
            }
        };
        let (call, decided) = (verdict.call(), self.note_verdict(&verdict));
        if let Some(refusal) = verdict.refusal() {
            let answer = answer.unwrap_or_else(|| refusal.answer(call));
            return self.conclude(&verdict, Reply::refusal_as(answer, refusal.clone(), call));
        }

        let (length, is_screened) = (body.len(), filter.is_some());
        let mut headers = call.headers().clone();
        // The message's id may have been replaced.
        if length > 0 {
            headers.insert(header::CONTENT_LENGTH, length.into());
        }
        if is_screened {
            representation::ask_for_whole_body(call.method(), &mut headers);
        }
        let reply = match (self.forward(&verdict, &headers, Body::Whole(body), decided).await, filter) {
            (Err(refusal), _) => Reply::refusal(refusal, call),
            (Ok(response), _) if response.status() == StatusCode::SWITCHING_PROTOCOLS => {
                Reply::refusal(Refusal::new(Code::UpstreamUnavailable, "The MCP server switched protocols"), call)
            }
            (Ok(response), None) => response.into(),
            (Ok(response), Some(filter)) if is_event_stream(&response) => {
                return self.screen_stream(verdict, filter, response);
            }
            (Ok(response), Some(filter)) => self.screen_whole(&verdict, filter, response).await,
        };
        self.conclude(&verdict, reply.mutated_by(&verdict))
    }

    async fn read_message(&self, body: Body) -> Result<Bytes, Refusal> {
        let limit = self.policy.runtime.settings().request_body_bytes;
        match buffer::read(body, limit, self.shared.budget.reservation(), |_| true).await {
            Ok((bytes, reservation)) => Ok(reservation.attach(bytes)),
            Err(Unread::TooLarge(_) | Unread::Unwanted(_)) => Err(mcp::too_large(limit)),
            Err(Unread::Broken(interruption)) => Err(interruption.into()),
            Err(Unread::Overloaded) => Err(Overloaded.into()),
        }
    }
}

/// Whether the response can be screened event by event.
fn is_event_stream(response: &Response<Body>) -> bool {
    let headers = response.headers();
    let content_type = headers.get(header::CONTENT_TYPE).map(|value| value.as_bytes().to_ascii_lowercase());
    content_type.is_some_and(|kind| kind.starts_with(b"text/event-stream"))
        && coding::codings(headers).is_some_and(|codings| codings.is_empty())
}

/// Counts the faults in `report`, and gives the reply that the rest of it describes.
fn reported(shared: &Shared, verdict: &Verdict, report: Report, response: Response<Body>) -> Reply {
    if let Some(rule) = &report.failed_rule {
        shared.metrics.count_engine_error(rule, "cel");
    }
    if let Some(withheld) = &report.failed_open {
        shared.metrics.fail_open.inc();
        tracing::error!(endpoint = verdict.call().endpoint(), ?withheld, "`failOpen` let a result through unfiltered");
    }
    Reply { response, refusal: report.withheld.map(Box::new), rows: report.rows }
}
