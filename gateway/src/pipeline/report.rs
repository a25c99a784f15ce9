//! The end of every request: one place counts it, logs it and finishes its response.

use std::{collections::BTreeSet, time::Duration};

use http::{Response, StatusCode, header, request::Parts};
use sluicegate_crds::Mode;
use sluicegate_engine::{
    Code, Notes, Refusal, Removal, Runtime,
    flow::{self, Report, RowCount, Verdict},
};

use crate::{
    base::body::Body,
    observe::{
        decision_log::{Clipped, LogEntry},
        metrics::Outcome,
    },
    state::{Shared, policy::Policy},
};

/// What the caller gets, and what there is to report about it.
pub(super) struct Reply {
    pub(super) response: Response<Body>,
    pub(super) report: Report,
}

impl Shared {
    /// Reports how a verdict came about.
    pub(super) fn report_verdict(&self, verdict: &Verdict, took: Duration) {
        self.metrics.count_verdict(verdict, took);
        // The decision log has only a failure that decided the request. This is the only record of the others' causes.
        for failure in verdict.failures() {
            tracing::debug!(rule = &*failure.rule, cause = failure.cause, "a rule could not be evaluated");
        }
    }

    pub(super) fn conclude(&self, policy: &Policy, verdict: &Verdict, reply: Reply) -> Response<Body> {
        self.metrics.count_request(&policy.metrics, verdict, outcome(verdict, &reply.report));
        self.report_reply(policy, verdict, reply)
    }

    /// All of [`conclude`](Self::conclude) but counting the request, which may have several results.
    pub(super) fn report_reply(&self, policy: &Policy, verdict: &Verdict, mut reply: Reply) -> Response<Body> {
        let (call, Self { metrics, decisions, .. }) = (verdict.call(), self);
        if let Some(rule) = &reply.report.failed_rule {
            metrics.count_engine_error(rule, "cel");
        }
        if let Some(withheld) = &reply.report.failed_open {
            metrics.fail_open.inc();
            tracing::error!(endpoint = call.endpoint(), ?withheld, "`failOpen` let a response through unfiltered");
        }
        for (grant, _) in notes(verdict, &reply.report).flat_map(|notes| &notes.failures) {
            metrics.count_engine_error(grant, "cel");
        }
        if let Some(RowCount { came, kept }) = reply.report.rows {
            metrics.count_dropped_rows(&policy.metrics, verdict, came.saturating_sub(kept));
        }
        let outcome = outcome(verdict, &reply.report);
        match &reply.report.refusal {
            Some(refusal) if outcome == Outcome::UpstreamError => {
                tracing::warn!(correlation_id = call.correlation_id(), cause = refusal.cause, "{}", refusal.detail);
            }
            Some(refusal) if refusal.status == StatusCode::UNAUTHORIZED && !refusal.relays_status() => {
                for challenge in policy.authenticator.challenges.of(verdict, refusal) {
                    reply.response.headers_mut().append(header::WWW_AUTHENTICATE, challenge);
                }
            }
            _ => {}
        }
        let has_findings = |notes: &Notes| {
            !notes.failures.is_empty() || notes.trace.as_ref().is_some_and(|trace| !trace.removals.is_empty())
        };
        let is_denial = is_audited(verdict, &reply.report)
            || notes(verdict, &reply.report).any(has_findings)
            || !matches!(outcome, Outcome::Allowed | Outcome::Skipped | Outcome::UpstreamError);
        if decisions.wants(is_denial) {
            decisions.write(&entry(verdict, &reply));
        }
        reply.response
    }

    /// Refuses a request that never became a call.
    pub(super) fn refuse_undecided(
        &self,
        runtime: Option<&Runtime>,
        head: &Parts,
        refusal: &Refusal,
    ) -> Response<Body> {
        self.metrics.request_counter(None, outcome_of(refusal)).inc();
        if self.decisions.wants(true) {
            self.decisions.write(&LogEntry {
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
        let answer = runtime.map(|runtime| flow::answer_undecided(runtime.settings(), &head.headers, refusal));
        answer.unwrap_or_else(|| refusal.to_problem(None)).map(Body::Whole)
    }
}

fn is_audited(verdict: &Verdict, report: &Report) -> bool {
    verdict.audited().is_some() || report.audited.is_some()
}

fn outcome(verdict: &Verdict, report: &Report) -> Outcome {
    match &report.refusal {
        Some(refusal) => outcome_of(refusal),
        None if is_audited(verdict, report) => Outcome::Audited,
        None if verdict.is_exempt() => Outcome::Skipped,
        None => Outcome::Allowed,
    }
}

fn outcome_of(refusal: &Refusal) -> Outcome {
    match refusal.fixed_code() {
        Some(Code::BadRequest | Code::BodyTooLarge | Code::BodyEncoded) => Outcome::BadRequest,
        Some(Code::Unauthenticated) => Outcome::Unauthenticated,
        Some(Code::ResponseWithheld | Code::ResponseUnfilterable | Code::NotFound) => Outcome::Withheld,
        Some(Code::UpstreamUnavailable | Code::UpstreamTimeout) => Outcome::UpstreamError,
        Some(Code::NotReady | Code::KeysUnavailable | Code::Overloaded) => Outcome::Unavailable,
        None if refusal.status == StatusCode::SERVICE_UNAVAILABLE => Outcome::Unavailable,
        Some(Code::AccessDenied | Code::AclDenied | Code::DataDenied | Code::QueryDenied) | None => Outcome::Denied,
        Some(Code::Conflict | Code::PreconditionFailed) => Outcome::Denied,
    }
}

fn entry<'a>(verdict: &'a Verdict, reply: &'a Reply) -> LogEntry<'a> {
    let call = verdict.call();
    let objection = verdict.refusal().or(verdict.audited());
    let refusal = objection.or(reply.report.refusal.as_deref()).or(reply.report.audited.as_deref());
    let enforces =
        verdict.runtime().settings().enabled && verdict.mode() == Mode::Enforce && verdict.audited().is_none();
    let notes = || notes(verdict, &reply.report);
    let grants: BTreeSet<_> = notes().flat_map(|notes| &notes.served).map(|grant| &**grant).collect();
    let removed = notes().flat_map(|notes| &notes.trace).flat_map(|trace| &trace.removals).filter_map(Removal::field);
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
        revision: Some(verdict.runtime().bundle().revision()),
        rows_in: reply.report.rows.map(|rows| rows.came),
        rows_out: reply.report.rows.map(|rows| rows.kept),
        grants: grants.into_iter().collect(),
        failed_grants: notes()
            .flat_map(|notes| &notes.failures)
            .map(|(grant, cause)| (&**grant, Clipped(cause)))
            .collect(),
        removed: removed.map(Clipped).collect(),
    }
}

/// What a data policy made of the request, and of its response.
fn notes<'a>(verdict: &'a Verdict, report: &'a Report) -> impl Iterator<Item = &'a Notes> {
    verdict.notes().into_iter().chain(report.notes.as_deref())
}

fn reason(refusal: &Refusal) -> Clipped<'_> {
    Clipped(refusal.cause.as_ref().unwrap_or(&refusal.detail))
}
