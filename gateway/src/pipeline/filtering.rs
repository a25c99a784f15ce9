//! Buffers a response, decodes it and puts it through the filter.

use http::{HeaderMap, HeaderValue, Method, Response, StatusCode, header, response::Parts};
use hyper::body::Body as _;
use sluicegate_engine::{Code, Filtered, Refusal, Verdict, Withheld, mcp::RowCount};

use super::{
    Exchange,
    coding::{self, Coding},
    hop::tokens,
    reply::Reply,
    representation::describe_filtered_body,
};
use crate::base::{
    body::Body,
    buffer::{self, Overloaded, Unread},
    threads,
};

const GZIP_ABOVE_BYTES: usize = 1 << 10;
/// Types of bodies that may never end, besides those of gRPC.
const STREAM_TYPES: [&str; 5] = [
    "text/event-stream",
    "application/x-ndjson",
    "application/jsonl",
    "application/stream+json",
    "multipart/x-mixed-replace",
];

impl Exchange<'_> {
    pub(super) async fn filter(&self, verdict: &Verdict, response: Response<Body>) -> Reply {
        let (mut head, body) = response.into_parts();
        let unfilterable =
            |head, why: &str, body| self.withhold(verdict, head, &Withheld::Unfilterable(why.into()), body);
        if head.status == StatusCode::SWITCHING_PROTOCOLS {
            return unfilterable(head, "it is an upgrade", Some(body));
        }
        let is_bodiless = matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
            || verdict.call().method() == Method::HEAD;
        if is_bodiless || body.size_hint().exact() == Some(0) {
            describe_filtered_body(&mut head.headers);
            return Response::from_parts(head, Body::default()).into();
        }
        let Some(codings) = coding::codings(&head.headers) else {
            return unfilterable(head, "its encoding is unknown", Some(body));
        };
        let may_be_endless = body.size_hint().exact().is_none();
        if may_be_endless && is_stream(&head.headers) {
            return unfilterable(head, "it is a stream", Some(body));
        }

        let limit = self.policy.runtime.settings().response_body_bytes;
        let is_replaced = verdict.mutation().is_some_and(|mutation| mutation.body.is_some());
        let checks_start = may_be_endless && codings.is_empty() && !is_replaced;
        let Ok(reservation) = self.shared.budget.reserve_announced(body.size_hint(), limit).await else {
            return Reply::refusal(Overloaded.into(), verdict.call());
        };
        let (bytes, mut reservation) =
            match buffer::read(body, limit, reservation, |start| !checks_start || may_start_json(start)).await {
                Ok(read) => read,
                Err(Unread::TooLarge(body)) => {
                    return unfilterable(head, &format!("it is over {limit} bytes"), Some(body));
                }
                Err(Unread::Unwanted(body)) => return unfilterable(head, "it is not JSON", Some(body)),
                Err(Unread::Broken(cause)) => return unfilterable(head, &format!("it was cut short: {cause}"), None),
                Err(Unread::Overloaded) => return Reply::refusal(Overloaded.into(), verdict.call()),
            };
        if bytes.is_empty() {
            describe_filtered_body(&mut head.headers);
            return Response::from_parts(head, Body::default()).into();
        }
        if !codings.is_empty() && reservation.grow_to(self.shared.budget.share_for_decoding(limit)).await.is_err() {
            return Reply::refusal(Overloaded.into(), verdict.call());
        }

        let job =
            Job { status: head.status, bytes, codings, limit, gzip: coding::accepts_gzip(verdict.call().headers()) };
        match job.run_blocking(verdict).await {
            Ok(Finished { filtered: Filtered { body, rows_in, rows_out }, is_gzipped }) => {
                describe_filtered_body(&mut head.headers);
                if is_gzipped {
                    head.headers.insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
                }
                if !tokens(&head.headers, header::VARY).any(|name| name.eq_ignore_ascii_case(b"accept-encoding")) {
                    head.headers.append(header::VARY, HeaderValue::from_static("accept-encoding"));
                }
                let response = Response::from_parts(head, Body::Whole(reservation.attach(body)));
                Reply { rows: Some(RowCount { came: rows_in, kept: rows_out }), ..response.into() }
            }
            Err((withheld, original)) => {
                self.withhold(verdict, head, &withheld, original.map(|bytes| Body::Whole(reservation.attach(bytes))))
            }
        }
    }

    /// The reply for a body that did not pass. `original` is that body, if it is still whole.
    fn withhold(&self, verdict: &Verdict, head: Parts, withheld: &Withheld, original: Option<Body>) -> Reply {
        if let Withheld::Rule { rule, cause: Some(_) } = withheld {
            self.shared.metrics.count_engine_error(rule, "cel");
        }
        let refusal = match (verdict.withhold(head.status, withheld), original) {
            (Some(refusal), _) => refusal,
            (None, None) => Refusal::new(Code::ResponseUnfilterable, "The response was cut short"),
            (None, Some(body)) => {
                if head.status.is_success() || head.status.is_informational() {
                    self.shared.metrics.fail_open.inc();
                    tracing::error!(
                        endpoint = verdict.call().endpoint(),
                        ?withheld,
                        "`failOpen` let a response through unfiltered"
                    );
                }
                return Response::from_parts(head, body).into();
            }
        };
        in_place_of(&head, refusal, verdict)
    }
}

/// The reply that replaces a response. One that keeps the upstream's status also keeps the headers that explain it.
pub(crate) fn in_place_of(head: &Parts, refusal: Refusal, verdict: &Verdict) -> Reply {
    let relays_status = refusal.relays_status();
    let mut reply = Reply::refusal(refusal, verdict.call());
    let kept = [header::LOCATION, header::RETRY_AFTER, header::ALLOW, header::WWW_AUTHENTICATE];
    for (name, value) in head.headers.iter().filter(|(name, _)| relays_status && kept.contains(name)) {
        reply.response.headers_mut().append(name, value.clone());
    }
    reply
}

/// The work on a body that needs only the CPU.
struct Job {
    status: StatusCode,
    bytes: Vec<u8>,
    codings: Vec<Coding>,
    limit: usize,
    gzip: bool,
}

struct Finished {
    filtered: Filtered,
    is_gzipped: bool,
}

/// Why a body did not pass, and the body as it came.
type Failed = (Withheld, Option<Vec<u8>>);

impl Job {
    async fn run_blocking(self, verdict: &Verdict) -> Result<Finished, Failed> {
        // Nobody knows how far a coded body grows.
        let size = if self.codings.is_empty() { self.bytes.len() } else { self.limit };
        if threads::is_quick(size) {
            return self.run(verdict);
        }
        let verdict = verdict.clone();
        let finished = threads::run_blocking(size, move || self.run(&verdict)).await;
        finished.unwrap_or_else(|| Err((Withheld::Unfilterable("the filter failed".into()), None)))
    }

    fn run(self, verdict: &Verdict) -> Result<Finished, Failed> {
        let filter = |json: &[u8]| verdict.filter(self.status.as_u16(), json, None);
        let filtered = match self.codings.as_slice() {
            [] => filter(&self.bytes),
            codings => coding::decode(&self.bytes, codings, self.limit)
                .map_err(Withheld::Unfilterable)
                .and_then(|json| filter(&json)),
        };
        let mut filtered = filtered.map_err(|withheld| (withheld, Some(self.bytes)))?;
        let is_gzipped = self.gzip && filtered.body.len() > GZIP_ABOVE_BYTES;
        if is_gzipped {
            filtered.body = coding::gzip(&filtered.body);
        }
        Ok(Finished { filtered, is_gzipped })
    }
}

fn is_stream(headers: &HeaderMap) -> bool {
    let content_type =
        headers.get(header::CONTENT_TYPE).map(|value| value.as_bytes().to_ascii_lowercase()).unwrap_or_default();
    let media_type = content_type.split(|&byte| byte == b';').next().unwrap_or_default().trim_ascii();
    media_type.starts_with(b"application/grpc") || STREAM_TYPES.iter().any(|stream| media_type == stream.as_bytes())
}

/// Looks at the first byte that is no white space and no part of a byte-order mark.
fn may_start_json(start: &[u8]) -> bool {
    let first = start.iter().take(1 << 10).find(|byte| !b" \t\r\n\xef\xbb\xbf".contains(byte));
    first.is_none_or(|byte| b"[{\"-0123456789tfn".contains(byte))
}
