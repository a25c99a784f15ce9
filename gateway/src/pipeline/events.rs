//! An MCP reply that is an event stream. Each event goes on as soon as it is whole.

use std::{mem, sync::Arc};

use bytes::Bytes;
use futures::stream;
use http::{Method, Response, StatusCode, response::Parts};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use sluicegate_engine::flow::{
    Report, Unreadable, Verdict,
    mcp::{Event, EventReader, McpResponseFilter},
};

use super::{Exchange, report::Reply};
use crate::{
    base::{
        body::Body,
        buffer::{Reservation, ReservedFrames},
        error::BoxError,
        threads::run_blocking,
    },
    state::{Shared, policy::Policy},
};

impl Exchange<'_> {
    pub(super) fn filter_events(
        &self,
        verdict: &Verdict,
        mut head: Parts,
        upstream: Body,
        filter: McpResponseFilter,
    ) -> Response<Body> {
        let (shared, policy, verdict) = (self.shared.clone(), self.policy.clone(), verdict.clone());
        let mut record = Record { shared, policy, verdict, status: head.status, is_written: false };
        // A session's stream may stay open for hours, and have no result at all.
        if record.verdict.call().method() == Method::GET {
            record.write(Report::default());
        }
        let relay = Relay {
            upstream,
            reader: EventReader::new(self.policy.runtime.settings().response_body_bytes),
            reservation: self.shared.budget.reservation(),
            filter: Some(filter),
            record,
        };
        let frames = stream::try_unfold(relay, |mut relay| async {
            Ok(relay.next().await?.map(|bytes| (Frame::data(bytes), relay)))
        });
        head.extensions.insert(ReservedFrames);
        Response::from_parts(head, Body::boxed(StreamBody::new(frames)))
    }
}

struct Relay {
    upstream: Body,
    reader: EventReader,
    /// Covers the event that is being read.
    reservation: Reservation,
    /// `None` once the stream is over for the client.
    filter: Option<McpResponseFilter>,
    record: Record,
}

impl Relay {
    /// What the client gets next.
    async fn next(&mut self) -> Result<Option<Bytes>, BoxError> {
        let Some(mut filter) = self.filter.take() else { return Ok(None) };
        let Some((events, fault)) = self.read_events().await? else { return Ok(None) };
        let bytes = events.iter().filter_map(|event| event.data.as_ref()).map(String::len).sum();
        let work = move || {
            let mut output = Vec::new();
            for event in events {
                filter.event(event).write_to(&mut output);
                if filter.has_ended() {
                    return (filter, output);
                }
            }
            if let Some(last) = fault.and_then(|why| filter.break_off(&why)) {
                last.write_to(&mut output);
            }
            (filter, output)
        };
        let (mut filter, output) = run_blocking(bytes, work).await.ok_or("the filter failed")?;
        let report = filter.take_report();
        if report.rows.is_some() || report.refusal.is_some() || report.failed_open.is_some() {
            self.record.write(report);
        }
        self.filter = Some(filter).filter(|filter| !filter.has_ended());
        Ok(Some(mem::replace(&mut self.reservation, self.record.shared.budget.reservation()).attach(output)))
    }

    /// Waits for at least one event, or for a reason to read no further. `None` at the end of the stream.
    async fn read_events(&mut self) -> Result<Option<(Vec<Event>, Option<String>)>, BoxError> {
        let mut events = Vec::new();
        while events.is_empty() {
            let Some(frame) = self.upstream.frame().await else { return Ok(None) };
            let Ok(piece) = frame?.into_data() else { continue };
            if self.reservation.grow_to(self.reader.pending() + piece.len()).await.is_err() {
                return Ok(Some((events, Some(Unreadable::Overloaded.to_string()))));
            }
            if let Err(fault) = self.reader.push(&piece, &mut events) {
                return Ok(Some((events, Some(fault.to_string()))));
            }
        }
        Ok(Some((events, None)))
    }
}

/// Logs and counts the request when its result comes or, if none does, when its stream ends.
struct Record {
    shared: Arc<Shared>,
    policy: Arc<Policy>,
    verdict: Verdict,
    status: StatusCode,
    is_written: bool,
}

impl Record {
    /// A result after the first, as on a resumed stream, gets a line of its own. The request counts once.
    fn write(&mut self, report: Report) {
        let mut response = Response::default();
        *response.status_mut() = self.status;
        let reply = Reply { response, report };
        if mem::replace(&mut self.is_written, true) {
            self.shared.report_reply(&self.policy, &self.verdict, reply);
        } else {
            self.shared.conclude(&self.policy, &self.verdict, reply);
        }
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        if !self.is_written {
            self.write(Report::default());
        }
    }
}
