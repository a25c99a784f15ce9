//! The end of every request: one place counts it, logs it and finishes its response.

use std::time::Instant;

use bytes::Bytes;
use http::{Response, StatusCode, header, request::Parts};
use sluicegate_crds::Mode;
use sluicegate_engine::{Call, Code, Refusal, Runtime, Verdict, headers::X_CORRELATION_ID, mcp::RowCount};

use super::Exchange;
use crate::{
    base::body::Body,
    observe::{
        decision_log::{Clipped, LogEntry},
        metrics::Outcome,
    },
    state::{Shared, policy::Policy},
};

/// What the caller gets, and what there is to report about it.
pub(crate) struct Reply {
    pub(crate) response: Response<Body>,
    /// Why it is not what they asked for.
    pub(crate) refusal: Option<Box<Refusal>>,
    pub(crate) rows: Option<RowCount>,
}

impl From<Response<Body>> for Reply {
    fn from(response: Response<Body>) -> Self {
        Self { response, refusal: None, rows: None }
    }
}

impl Reply {
    pub(crate) fn refusal(refusal: Refusal, call: &Call) -> Self {
        Self::refusal_as(refusal.answer(call), refusal, call)
    }

    pub(crate) fn refusal_as(answer: Response<Bytes>, refusal: Refusal, call: &Call) -> Self {
        let mut response = answer.map(Body::Whole);
        response.headers_mut().extend(call.headers().get(X_CORRELATION_ID).map(|id| (X_CORRELATION_ID, id.clone())));
        Self { response, refusal: Some(Box::new(refusal)), rows: None }
    }

    /// Adds the headers that engines ask for, unless this is a refusal.
    pub(crate) fn mutated_by(mut self, verdict: &Verdict) -> Self {
        if let Some(mutation) = verdict.mutation().filter(|_| self.refusal.is_none()) {
            for (name, value) in &mutation.headers {
                self.response.headers_mut().append(name, value.clone());
            }
        }
        self
    }
}

impl Exchange<'_> {
    /// Reports how the verdict came about, and returns the time.
    pub(crate) fn note_verdict(&self, verdict: &Verdict) -> Instant {
        let now = Instant::now();
        self.shared.metrics.count_verdict(verdict, now - self.started);
        // One that decided the request is in the decision log. The others would leave no trace but a count.
        for failure in verdict.failures() {
            tracing::debug!(rule = &*failure.rule, cause = failure.cause, "a rule could not be evaluated");
        }
        now
    }

    pub(crate) fn conclude(&self, verdict: &Verdict, reply: Reply) -> Response<Body> {
        self.shared.conclude(&self.policy, verdict, reply)
    }
}

impl Shared {
    pub(crate) fn conclude(&self, policy: &Policy, verdict: &Verdict, mut reply: Reply) -> Response<Body> {
        let (call, Self { metrics, decisions, .. }) = (verdict.call(), self);
        let outcome = match (&reply.refusal, verdict.audited()) {
            (Some(refusal), _) => outcome_of(refusal),
            (None, Some(_)) => Outcome::Audited,
            (None, None) if verdict.is_exempt() => Outcome::Skipped,
            (None, None) => Outcome::Allowed,
        };
        metrics.count_request(&policy.metrics, call, outcome);
        if let Some(RowCount { came, kept }) = reply.rows {
            metrics.count_dropped_rows(&policy.metrics, call, came.saturating_sub(kept));
        }
        match &reply.refusal {
            Some(refusal) if outcome == Outcome::UpstreamError => {
                tracing::warn!(correlation_id = call.correlation_id(), cause = refusal.cause, "{}", refusal.detail);
            }
            Some(refusal) if refusal.status == StatusCode::UNAUTHORIZED && !refusal.relays_status() => {
                for challenge in &policy.authenticator.challenges {
                    reply.response.headers_mut().append(header::WWW_AUTHENTICATE, challenge.clone());
                }
            }
            _ => {}
        }
        let is_denial = verdict.audited().is_some()
            || !matches!(outcome, Outcome::Allowed | Outcome::Skipped | Outcome::UpstreamError);
        if decisions.wants(is_denial) {
            decisions.write(&entry(verdict, &reply));
        }
        reply.response
    }
}

/// Refuses a request that never became a call.
pub(super) fn refuse_early(
    shared: &Shared,
    runtime: Option<&Runtime>,
    head: &Parts,
    refusal: &Refusal,
) -> Response<Body> {
    shared.metrics.request_counter(None, outcome_of(refusal)).inc();
    if shared.decisions.wants(true) {
        shared.decisions.write(&LogEntry {
            method: Clipped(head.method.as_str()),
            path: Clipped(head.uri.path()),
            enforced: true,
            status: refusal.status.as_u16(),
            code: Some(&refusal.code),
            reason: Some(reason(refusal)),
            revision: runtime.map(|runtime| runtime.bundle().revision()),
            ..LogEntry::default()
        });
    }
    refusal.to_problem(runtime).map(Body::Whole)
}

fn outcome_of(refusal: &Refusal) -> Outcome {
    match refusal.fixed_code() {
        Some(Code::BadRequest | Code::BodyTooLarge | Code::BodyEncoded) => Outcome::BadRequest,
        Some(Code::Unauthenticated) => Outcome::Unauthenticated,
        Some(Code::ResponseWithheld | Code::ResponseUnfilterable | Code::NotFound) => Outcome::Withheld,
        Some(Code::UpstreamUnavailable | Code::UpstreamTimeout) => Outcome::UpstreamError,
        Some(Code::NotReady | Code::KeysUnavailable | Code::Overloaded) => Outcome::Unavailable,
        None if refusal.status == StatusCode::SERVICE_UNAVAILABLE => Outcome::Unavailable,
        Some(Code::AccessDenied | Code::AclDenied) | None => Outcome::Denied,
    }
}

fn entry<'a>(verdict: &'a Verdict, reply: &'a Reply) -> LogEntry<'a> {
    let call = verdict.call();
    let objection = verdict.refusal().or(verdict.audited());
    let refusal = objection.or(reply.refusal.as_deref());
    let enforces = call.runtime().settings().enabled && verdict.mode() == Mode::Enforce && verdict.audited().is_none();
    LogEntry {
        correlation_id: Some(Clipped(call.correlation_id())),
        consumer: call.identity().consumer().map(Clipped),
        method: Clipped(call.method().as_str()),
        path: Clipped(call.path()),
        endpoint: call.endpoint(),
        tool: call.tool().map(|tool| Clipped(&tool.name)),
        allowed: objection.is_none(),
        enforced: enforces || verdict.refusal().is_some(),
        status: reply.response.status().as_u16(),
        code: refusal.map(|refusal| &*refusal.code),
        rule: refusal.map_or(verdict.granted_by(), |refusal| refusal.rule.as_deref()),
        reason: refusal.map(reason),
        revision: Some(call.runtime().bundle().revision()),
        rows_in: reply.rows.map(|rows| rows.came),
        rows_out: reply.rows.map(|rows| rows.kept),
    }
}

fn reason(refusal: &Refusal) -> Clipped<'_> {
    Clipped(refusal.cause.as_ref().unwrap_or(&refusal.detail))
}
