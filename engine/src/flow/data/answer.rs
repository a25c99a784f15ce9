//! What the caller gets of the API's answer, at an endpoint with `data`.

use http::{HeaderName, HeaderValue, Response, StatusCode, header, response::Parts};
use sluicegate_crds::Mode;

use super::Stop;
use crate::{
    base::{
        json::{self, Outline},
        refusal::Refusal,
        trace::{Removal, Trace},
    },
    data::{Notes, Reading, Shown, Subject, headers},
    filter::Withheld,
    flow::{
        report::{Report, RowCount},
        response::{Delivery, Unreadable},
        verdict::{Verdict, withheld_by_policy},
    },
    request::representation::describe_filtered_body,
};

/// What comes of an answer.
pub(super) enum Read {
    Shown(Shown),
    /// The API's status, with this body. It is an error listed in `passErrors`, or a success with no row to show.
    Rowless(Vec<u8>),
    /// The answer to a write, of which nothing can be delivered. The write has taken effect, so it must not look refused.
    Emptied,
    /// A refusal that keeps the API's CORS headers, and any that explain its status.
    Withheld(Refusal),
    /// A 404 that takes nothing from the API's answer, so that a hidden row and a missing one look alike.
    NotFound(Refusal),
}

/// The one answer for a row that is hidden, and for one that is not there.
pub(super) fn not_found(cause: impl ToString) -> Refusal {
    Withheld::Hidden(cause.to_string()).to_refusal()
}

pub(in crate::flow) fn deliver(
    verdict: &Verdict,
    head: Parts,
    body: Result<&[u8], Unreadable>,
    trace: Option<&mut Trace>,
) -> Delivery {
    let Some(reading) = &verdict.reading else { return Delivery::refusal(verdict, withheld_by_policy()) };
    let is_audit = verdict.mode() == Mode::Audit;
    if is_audit && answers_a_condition(verdict, head.status) {
        return Delivery::of(verdict, head, None, Report::default());
    }
    let mut notes = Notes::new(trace.is_some() || is_audit);
    // A body that the memory budget had no room for is lost, so not even `Audit` mode can pass it on.
    let passes = is_audit && body != Err(Unreadable::Overloaded);
    let read = read(verdict, reading, &head, body, &mut notes);
    if matches!(read, Read::Shown(_)) {
        reading.note_delivered(&mut notes);
    }
    notes.copy_trace_to(trace);
    let rows = match &read {
        Read::Shown(shown) => Some(RowCount { came: shown.rows_in, kept: shown.rows_out }),
        Read::Emptied => Some(RowCount { came: 1, kept: 0 }),
        _ => None,
    };
    let mut delivery = match read {
        Read::Withheld(refusal) | Read::NotFound(refusal) if passes => {
            Delivery::of(verdict, head, None, Report { audited: Some(Box::new(refusal)), ..Report::default() })
        }
        _ if passes => Delivery::of(verdict, head, None, Report::default()),
        read => respond(verdict, verdict, reading, head, read),
    };
    (delivery.report.rows, delivery.report.notes) = (rows, notes.unless_empty());
    delivery
}

/// Whether the status answers a header that only `Audit` mode sends on. It says nothing of what the grants would do.
fn answers_a_condition(verdict: &Verdict, status: StatusCode) -> bool {
    let is_condition = |name: &HeaderName| name == header::RANGE || name.as_str().starts_with("if-");
    matches!(status.as_u16(), 206 | 304 | 412 | 416) && verdict.call.headers().keys().any(is_condition)
}

/// Ends the request of `outer` with the answer to its lookup.
pub(super) fn stop(outer: &Verdict, lookup: &Verdict, reading: &Reading, head: Parts, read: Read) -> Stop {
    let status = head.status;
    let Delivery { head, body, report, .. } = respond(outer, lookup, reading, head, read);
    let passed = || withheld_by_policy().relaying(status).because("the lookup got an error that `passErrors` passes");
    let answer = Response::from_parts(head, body.unwrap_or_default().into());
    Stop { refusal: report.refusal.unwrap_or_else(|| passed().into()), answer: Some(answer.into()), is_lost: false }
}

pub(super) fn read(
    verdict: &Verdict,
    reading: &Reading,
    head: &Parts,
    body: Result<&[u8], Unreadable>,
    notes: &mut Notes,
) -> Read {
    let is_written = matches!(reading.subject, Subject::Written { .. });
    if !head.status.is_success() {
        return read_error(reading, head, body);
    }
    let shown = match body {
        Ok([]) if is_written || (reading.subject.is_list() && head.status == StatusCode::NO_CONTENT) => {
            return Read::Rowless(Vec::new());
        }
        Ok(body) => reading.filter(body, &verdict.runtime.data_policies, &verdict.link_ends(), notes),
        Err(why @ (Unreadable::Overloaded | Unreadable::NoMemory)) if !is_written => return Read::Withheld(why.into()),
        Err(why) => Err(Withheld::Unfilterable(why.to_string())),
    };
    match shown {
        Ok(shown) => Read::Shown(shown),
        Err(withheld) if is_written => {
            notes.remove(|| Removal::Row { index: 0, by: withheld.reason() });
            Read::Emptied
        }
        Err(withheld @ Withheld::Hidden(_)) => Read::NotFound(withheld.to_refusal()),
        Err(withheld) => Read::Withheld(withheld.to_refusal()),
    }
}

fn read_error(reading: &Reading, head: &Parts, body: Result<&[u8], Unreadable>) -> Read {
    let status = head.status;
    let says_absent = status.is_redirection() || matches!(status.as_u16(), 403 | 404 | 410);
    if says_absent && matches!(reading.subject, Subject::Row { .. }) {
        return Read::NotFound(not_found(format!("the API answered {}", status.as_u16())));
    }
    if status.is_informational() {
        return Read::Withheld(Unreadable::Upgrade.into());
    }
    let is_json = |body: &&[u8]| headers::say_json(&head.headers) && json::text(body).and_then(Outline::of).is_ok();
    let cause = match (reading.objection_to_error(status), body.ok().filter(is_json)) {
        (None, Some(body)) => return Read::Rowless(body.into()),
        (objection, _) => objection.unwrap_or("the error's body is not JSON"),
    };
    Read::Withheld(withheld_by_policy().relaying(status).because(cause))
}

/// The response to the request of `outer`. For a lookup, `inner` is the verdict of its GET. Otherwise it is `outer`.
fn respond(outer: &Verdict, inner: &Verdict, reading: &Reading, mut head: Parts, read: Read) -> Delivery {
    let replacement = inner.mutation().and_then(|mutation| mutation.body.as_ref());
    let is_covered = matches!(read, Read::Shown(_)) && reading.subject.is_covered();
    let (body, etag) = match read {
        Read::NotFound(refusal) => return Delivery::refusal(outer, refusal),
        Read::Withheld(refusal) => return Delivery::in_place_of(outer, &head, refusal),
        Read::Rowless(body) => (body, None),
        Read::Emptied => (b"{}".into(), None),
        Read::Shown(Shown { body, row, .. }) => match replacement {
            Some(replacement) => (replacement.to_vec(), None),
            None if row.is_empty() => (body, None),
            None => {
                let etag = headers::etag(&body[row]);
                (body, Some((header::ETAG, etag)))
            }
        },
    };
    headers::close_response(&mut head.headers, &reading.layout, is_covered, &inner.link_ends());
    describe_filtered_body(&mut head.headers);
    head.headers.extend(etag);
    // A browser would run JSON that is labelled as a page.
    if !body.is_empty() && !headers::say_json(&head.headers) {
        head.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    }
    Delivery { may_compress: true, ..Delivery::of(outer, head, Some(body), Report::default()) }
}
