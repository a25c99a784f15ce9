//! Takes a call through ACLs, guards and rules.
//!
//! Deciding has two halves, [`Decider::admit`] and [`Decider::decide`]. Between them the flow reads the body if a
//! rule wants it, so a caller whom an ACL refuses never gets to fill a buffer.

use std::sync::Arc;

use bytes::Bytes;
use http::StatusCode;
use sluicegate_crds::{Mode, RuleLogic};

use super::{
    driver::Rehearsal,
    mcp,
    verdict::{RuleFailure, Verdict},
};
use crate::{
    base::{
        refusal::{Code, DEFAULT_DENY_MESSAGE, Refusal},
        trace::{Outcome, Step, Trace},
    },
    languages::{self, Decision, Denial},
    policy::runtime::{
        Runtime,
        acl::Acl,
        endpoint::{Endpoint, Links},
        rule::{AccessRule, Guard},
    },
    request::{
        body::{self, RequestBody},
        call::Call,
        identity::Identity,
    },
};

/// A decision in the making.
#[derive(Clone, Debug)]
pub(super) struct Decider {
    pub(super) verdict: Verdict,
    rehearsal: Option<Arc<Rehearsal>>,
}

impl Decider {
    pub(super) fn new(runtime: Arc<Runtime>, call: Call, rehearsal: Option<Arc<Rehearsal>>) -> Self {
        Self { verdict: Verdict::new(runtime, call, rehearsal.is_some().then(Trace::default)), rehearsal }
    }

    /// Whether a skip prefix or a preflight lets the call by unchecked.
    pub(super) fn needs_no_checks(&self) -> bool {
        let Verdict { runtime, call, .. } = &self.verdict;
        // An endpoint with data under a skip prefix is an error in the policy. Exempting it would serve that data to
        // anyone.
        let is_skipped_data = || {
            let matched = runtime.router.find(call.method(), call.path());
            matched.is_some_and(|matched| runtime.endpoints[matched.endpoint].skip_prefix(&runtime.settings).is_some())
        };
        runtime.settings.exempts(call) && !is_skipped_data()
    }

    /// Finds the endpoint, and runs the ACLs. A caller with no `identity` gave no credentials.
    pub(super) fn admit(&mut self, identity: Option<Arc<Identity>>) {
        if let Some(identity) = identity {
            self.verdict.call.identify(identity);
        }
        self.find_endpoint();
        self.require_credentials();
        self.check_policy_acls();
        self.check_endpoint_acls();
    }

    /// Refuses a call whose credentials could not be verified.
    pub(super) fn refuse_credentials(&mut self, refusal: Refusal) {
        self.find_endpoint();
        self.abort(refusal);
    }

    fn find_endpoint(&mut self) {
        let Verdict { runtime, call, .. } = &self.verdict;
        if !runtime.settings.is_for_mcp(call) {
            self.verdict.set_endpoint(runtime.router.find(call.method(), call.path()));
        }
    }

    /// Whether the rest is decided by an MCP message.
    pub(super) fn is_mcp(&self) -> bool {
        self.is_open() && self.verdict.settings().is_for_mcp(self.call())
    }

    /// The request.
    pub(super) fn call(&self) -> &Call {
        &self.verdict.call
    }

    fn is_refused(&self) -> bool {
        self.verdict.refusal().is_some()
    }

    /// Whether a rule that is still to run reads the body.
    pub(super) fn reads_body(&self) -> bool {
        self.is_open() && self.verdict.links().is_some_and(|links| links.reads_body)
    }

    /// Hands the body to the rules that [read it](Self::reads_body).
    pub(super) fn give_body(&mut self, bytes: Bytes) {
        let headers = self.call().headers();
        if !bytes.is_empty() && body::is_compressed(headers) {
            return self.refuse(Refusal::new(Code::BodyEncoded, "A rule reads the body, so it must not be compressed"));
        }
        if !bytes.is_empty() && !body::has_charset_among(headers, &body::ASCII_CHARSETS) {
            return self.refuse(Refusal::new(Code::BodyEncoded, "A rule reads the body, so it must be UTF-8"));
        }
        match RequestBody::new(bytes, headers) {
            Ok(body) => self.verdict.call.body = Some(Arc::new(body.read_for(self.call().identity()))),
            Err(fault) => self.abort(Refusal::new(Code::BadRequest, fault.to_string())),
        }
    }

    /// Refuses, unless the endpoint is in `Audit` mode.
    pub(super) fn refuse(&mut self, refusal: Refusal) {
        self.verdict.record(refusal, self.verdict.mode());
    }

    /// Refuses in any mode.
    pub(super) fn abort(&mut self, refusal: Refusal) {
        self.verdict.record(refusal, Mode::Enforce);
    }

    /// Runs the endpoint's guards and rules.
    pub(super) async fn decide(mut self) -> Verdict {
        if self.is_open() {
            let runtime = self.verdict.runtime.clone();
            match self.verdict.endpoint_index().map(|index| &runtime.endpoints[index]) {
                Some(Endpoint { name, links: Some(_), .. }) if self.verdict.matched.is_some_and(|it| it.is_closed) => {
                    let cause = format!("EndpointRule {name} has `data`, which closes other methods and longer paths");
                    self.refuse(access_denied(cause));
                }
                Some(endpoint @ Endpoint { links: Some(links), .. }) => {
                    self.run_rules(endpoint, links).await;
                    // Drop the body unless a filter reads it. Parsed JSON can be dozens of times the size of its text,
                    // and the memory budget does not count it.
                    if !links.filters.iter().any(|filter| filter.reads.body) {
                        self.verdict.call.body = None;
                    }
                }
                Some(Endpoint { name, .. }) => {
                    self.refuse(access_denied(format!("EndpointRule {name} or something that it names is broken")));
                }
                None => self.apply_default("no endpoint matches"),
            }
        }
        self.verdict
    }

    /// Whether anything is left to decide.
    pub(super) fn is_open(&self) -> bool {
        self.verdict.settings().enabled && !self.verdict.is_exempt && !self.is_refused()
    }

    pub(super) fn require_credentials(&mut self) {
        let (call, settings) = (self.call(), self.verdict.settings());
        let by_endpoint = self.verdict.endpoint().and_then(|endpoint| endpoint.spec.allow_anonymous);
        let allowed = settings.authentication.is_none() || by_endpoint.unwrap_or(settings.allow_anonymous);
        if call.identity().is_anonymous() && !allowed {
            self.abort(Refusal::new(Code::Unauthenticated, "Credentials are required"));
        }
    }

    fn check_policy_acls(&mut self) {
        if self.verdict.runtime.acls.as_ref().is_some_and(Vec::is_empty) {
            return;
        }
        let runtime = self.verdict.runtime.clone();
        match &runtime.acls {
            Some(acls) => self.check_acls(acls, runtime.settings.mode),
            None if self.is_open() => {
                self.verdict
                    .record(access_denied("an AclPolicy in `acls` is missing or invalid"), runtime.settings.mode);
            }
            None => {}
        }
    }

    pub(super) fn check_endpoint_acls(&mut self) {
        if let Some(acls) = self.verdict.links().map(|links| links.acls.clone()) {
            self.check_acls(&acls, self.verdict.mode());
        }
    }

    fn check_acls(&mut self, acls: &[Arc<Acl>], mode: Mode) {
        for acl in acls {
            if !self.is_open() {
                return;
            }
            let checked = acl.check(&self.verdict.call, &mut self.verdict.acl_hits);
            self.verdict.note(|| Step::Acl { name: acl.name.clone(), outcome: Outcome::of_acl(&checked) });
            if let Err(refusal) = checked {
                self.verdict.record(refusal, mode);
            }
        }
    }

    async fn run_rules(&mut self, endpoint: &Endpoint, links: &Links) {
        for rule in &links.guards {
            match (self.evaluate(endpoint, rule).await, &rule.guard) {
                (Ok(()), Some(Guard::SetContext(entries))) => self.verdict.call.set_context(entries),
                (Ok(()), Some(Guard::Deny { status, code, message })) => {
                    self.refuse(Refusal::custom(*status, code.clone(), message).by(&rule.name));
                }
                (Err(denial @ (Denial::Failure(_) | Denial::Outage(_))), Some(Guard::Deny { .. })) => {
                    self.refuse(refusal_by(rule, denial));
                }
                _ => {}
            }
            // In Audit mode the other guards still run, since they may route the request.
            if self.is_refused() {
                return;
            }
        }
        if links.grants.is_empty() && links.acls.is_empty() && links.data.is_none() {
            return self.apply_default("the endpoint has no ACL and no rule that can grant");
        }
        let logic = endpoint.spec.access_rule_logic.unwrap_or(self.verdict.settings().logic);
        let mut answer: Option<(&AccessRule, Denial)> = None;
        for rule in &links.grants {
            let outcome = self.evaluate(endpoint, rule).await;
            match (outcome, logic) {
                (Ok(()), RuleLogic::Any) => return self.verdict.granted_by = Some(rule.name.clone()),
                (Ok(()), RuleLogic::All) => self.verdict.granted_by = Some(rule.name.clone()),
                (Err(denial), RuleLogic::All) => return self.refuse(refusal_by(rule, denial)),
                (Err(denial), RuleLogic::Any) => {
                    let failed = |denial: &Denial| !matches!(denial, Denial::Refusal(_));
                    if answer.as_ref().is_none_or(|(_, earlier)| failed(&denial) && !failed(earlier)) {
                        answer = Some((rule, denial));
                    }
                }
            }
        }
        if let Some((rule, denial)) = answer {
            self.refuse(refusal_by(rule, denial));
        }
    }

    /// Whether the rule's condition holds and its actions pass.
    async fn evaluate(&mut self, endpoint: &Endpoint, rule: &AccessRule) -> Result<(), Denial> {
        let decision = match self.decision_without_evaluating(rule) {
            Some(decision) => decision,
            None if self.call().unknown.is_some() => {
                mcp::evaluate_without_arguments(&mut self.verdict.call, rule).await
            }
            None => languages::evaluate(&*rule.engine, self.call()).await,
        };
        let call = &self.verdict.call;
        let lacks_role = rule.checks_role && !call.identity().roles().iter().any(|role| endpoint.roles.contains(role));
        self.verdict.note(|| Step::of_rule(rule, &decision, lacks_role));
        match decision {
            Decision::Deny(denial) => {
                if let Denial::Failure(cause) | Denial::Outage(cause) = &denial {
                    let (rule, language) = (rule.name.clone(), rule.language.clone());
                    self.verdict.failures.push(RuleFailure { rule, language, cause: cause.clone() });
                }
                Err(denial)
            }
            _ if lacks_role => Err(Denial::Refusal(None)),
            Decision::Mutate(mutation) => {
                self.verdict.mutation.get_or_insert_default().merge(mutation);
                Ok(())
            }
            Decision::Allow => Ok(()),
        }
    }

    /// The decision of a rule that must not be evaluated.
    fn decision_without_evaluating(&self, rule: &AccessRule) -> Option<Decision> {
        let body = self.call().body();
        let denies = matches!(rule.guard, Some(Guard::Deny { .. }));
        if denies && rule.reads.body_json && !body.bytes().is_empty() && body.typed_json().is_none() {
            return Some(Decision::fail("the guard reads the body's JSON, and the body was not parsed as JSON"));
        }
        let assumed = self.rehearsal.as_ref().filter(|_| rule.engine.is_external())?.assumed.get(&*rule.name);
        Some(match assumed {
            Some(true) => Decision::Allow,
            Some(false) => Decision::Deny(Denial::Refusal(rule.engine.deny_message().map(String::from))),
            None => {
                Decision::unavailable(format!("{} needs the network or a mounted file: give it in `assume`", rule.name))
            }
        })
    }

    pub(super) fn apply_default(&mut self, situation: &'static str) {
        let deny = self.verdict.settings().default_deny;
        self.verdict.note(|| Step::Default { situation, deny });
        if deny {
            self.refuse(access_denied(format!("{situation}, and `defaultDeny` is true")));
        }
    }
}

fn access_denied(cause: impl ToString) -> Refusal {
    Refusal::new(Code::AccessDenied, DEFAULT_DENY_MESSAGE).because(cause)
}

fn refusal_by(rule: &AccessRule, denial: Denial) -> Refusal {
    let AccessRule { name, language, .. } = rule;
    let refusal = match denial {
        Denial::Refusal(reason) => {
            let told = reason.as_deref().map(|reason| rule.engine.deny_message().unwrap_or(reason));
            let detail = rule.deny_message.as_deref().or(told).unwrap_or(DEFAULT_DENY_MESSAGE);
            let mut refusal = Refusal::custom(StatusCode::FORBIDDEN, format!("{language}-denied"), detail);
            refusal.cause = reason;
            refusal
        }
        Denial::Failure(cause) => {
            let detail = format!("engine_error: rule {name} could not be evaluated");
            Refusal::custom(rule.error_status, format!("{language}-evaluation"), detail).because(cause)
        }
        Denial::Outage(cause) => {
            let detail = format!("What rule {name} depends on is unavailable");
            Refusal::custom(StatusCode::SERVICE_UNAVAILABLE, format!("{language}-unavailable"), detail).because(cause)
        }
    };
    refusal.by(name)
}

impl Step {
    fn of_rule(rule: &AccessRule, decision: &Decision, lacks_role: bool) -> Self {
        let outcome = match decision {
            Decision::Deny(Denial::Refusal(reason)) => {
                Outcome::Refused(reason.as_deref().unwrap_or("the condition is false").into())
            }
            Decision::Deny(Denial::Failure(cause) | Denial::Outage(cause)) => Outcome::Failed(cause.clone()),
            _ if lacks_role => Outcome::Refused("no role of the caller is in `permission.roles`".into()),
            Decision::Allow | Decision::Mutate(_) => Outcome::Passed,
        };
        let name = rule.name.clone();
        if rule.guard.is_some() { Self::Guard { name, outcome } } else { Self::Rule { name, outcome } }
    }
}

impl Outcome {
    fn of_acl(checked: &Result<(), Refusal>) -> Self {
        match checked {
            Ok(()) => Self::Passed,
            Err(refusal) => Self::Refused(refusal.cause.clone().unwrap_or_default()),
        }
    }
}
