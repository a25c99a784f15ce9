//! A reply that is one JSON body.

use http::{HeaderValue, Response, StatusCode, header};
use hyper::body::Body as _;
use sluicegate_engine::{Code, Refusal, Verdict, mcp::McpResponseFilter};

use super::reported;
use crate::{
    base::{
        body::Body,
        buffer::{self, Overloaded, Reservation, Unread},
        threads::run_blocking,
    },
    pipeline::{
        Exchange,
        coding::{self, Coding},
        filtering,
        reply::Reply,
        representation,
    },
};

/// What a filter made of a body.
struct Screened {
    filter: McpResponseFilter,
    replacement: Result<Option<String>, Refusal>,
    /// The body as it came, if it is still whole.
    original: Option<Body>,
    reservation: Reservation,
}

impl Exchange<'_> {
    pub(super) async fn screen_whole(
        &self,
        verdict: &Verdict,
        filter: McpResponseFilter,
        response: Response<Body>,
    ) -> Reply {
        let (mut head, body) = response.into_parts();
        let Screened { mut filter, replacement, original, reservation } =
            match self.read_and_screen(filter, head.status, coding::codings(&head.headers), body).await {
                Ok(screened) => screened,
                Err(refusal) => return Reply::refusal(refusal, verdict.call()),
            };
        let body = match (replacement, original) {
            (Ok(Some(message)), _) => {
                representation::describe_filtered_body(&mut head.headers);
                head.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
                Body::Whole(reservation.attach(message.into_bytes()))
            }
            (Ok(None), Some(original)) => original,
            (Ok(None), None) => {
                return Reply::refusal(
                    Refusal::new(Code::ResponseUnfilterable, "The response was cut short"),
                    verdict.call(),
                );
            }
            (Err(refusal), _) => return filtering::in_place_of(&head, refusal, verdict),
        };
        reported(self.shared, verdict, filter.take_report(), Response::from_parts(head, body))
    }

    async fn read_and_screen(
        &self,
        mut filter: McpResponseFilter,
        status: StatusCode,
        codings: Option<Vec<Coding>>,
        body: Body,
    ) -> Result<Screened, Refusal> {
        let (budget, limit) = (&self.shared.budget, self.policy.runtime.settings().response_body_bytes);
        let unreadable = |mut filter: McpResponseFilter, why: &str, original| {
            Ok(Screened {
                replacement: filter.unreadable(status, why),
                filter,
                original,
                reservation: budget.reservation(),
            })
        };
        let Some(codings) = codings else {
            return unreadable(filter, "its encoding is unknown", Some(body));
        };
        let reservation = budget.reserve_announced(body.size_hint(), limit).await?;
        let (bytes, mut reservation) = match buffer::read(body, limit, reservation, |_| true).await {
            Ok(read) => read,
            Err(Unread::TooLarge(body) | Unread::Unwanted(body)) => {
                return unreadable(filter, &format!("it is over {limit} bytes"), Some(body));
            }
            Err(Unread::Broken(cause)) => return unreadable(filter, &format!("it was cut short: {cause}"), None),
            Err(Unread::Overloaded) => return Err(Overloaded.into()),
        };
        let size = if codings.is_empty() { bytes.len() } else { budget.share_for_decoding(limit) };
        reservation.grow_to(size).await?;
        let spare = budget.reservation();
        let work = move || {
            let replacement = match &codings[..] {
                [] => filter.body(status, &bytes),
                codings => match coding::decode(&bytes, codings, limit) {
                    Ok(decoded) => filter.body(status, &decoded),
                    Err(why) => filter.unreadable(status, &why),
                },
            };
            // The share of the budget goes with whichever body is sent.
            let (original, reservation) = match replacement {
                Ok(None) => (Some(Body::Whole(reservation.attach(bytes))), spare),
                _ => (None, reservation),
            };
            Screened { filter, replacement, original, reservation }
        };
        run_blocking(size, work).await.ok_or_else(|| Refusal::new(Code::ResponseUnfilterable, "The filter failed"))
    }
}
