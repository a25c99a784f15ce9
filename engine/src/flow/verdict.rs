//! What was decided about a request, and what that means for its response.

use std::sync::Arc;

use http::StatusCode;
use sluicegate_crds::Mode;

use crate::{
    base::{
        refusal::{Code, Refusal},
        trace::{Step, Trace},
    },
    data::{Notes, Reading},
    filter::Withheld,
    languages::Mutation,
    policy::runtime::{
        Runtime,
        acl::AclHit,
        endpoint::{Endpoint, Links},
        router::Match,
        rule::FilterRule,
        settings::Settings,
    },
    request::call::Call,
};

/// What was decided about a request.
#[derive(Clone, Debug)]
pub struct Verdict {
    pub(crate) runtime: Arc<Runtime>,
    pub(crate) call: Call,
    pub(crate) matched: Option<Match>,
    /// The refusal that takes effect. If there is none, the first that `Audit` mode let by.
    objection: Option<(Box<Refusal>, Mode)>,
    pub(crate) is_exempt: bool,
    pub(crate) granted_by: Option<Arc<str>>,
    pub(crate) mutation: Option<Box<Mutation>>,
    pub(crate) acl_hits: Vec<AclHit>,
    pub(crate) failures: Vec<RuleFailure>,
    pub(crate) trace: Option<Box<Trace>>,
    /// At an endpoint with `data`, what the answer should hold and by which grants it is filtered.
    pub(crate) reading: Option<Arc<Reading>>,
    pub(crate) notes: Option<Box<Notes>>,
}

/// A rule that could not be evaluated, whether or not that decided the request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RuleFailure {
    /// The RuleBody's name.
    pub rule: Arc<str>,
    /// Its `conditionLanguage`.
    pub language: Arc<str>,
    /// What went wrong.
    pub cause: String,
}

impl Verdict {
    pub(crate) fn new(runtime: Arc<Runtime>, call: Call, trace: Option<Trace>) -> Self {
        Self {
            runtime,
            call,
            matched: None,
            objection: None,
            is_exempt: false,
            granted_by: None,
            mutation: None,
            acl_hits: Vec::new(),
            failures: Vec::new(),
            trace: trace.map(Box::new),
            reading: None,
            notes: None,
        }
    }

    /// The request.
    pub fn call(&self) -> &Call {
        &self.call
    }

    /// The runtime that the request began with.
    pub fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    /// That runtime's settings.
    pub fn settings(&self) -> &Settings {
        &self.runtime.settings
    }

    /// The place of the matched endpoint among the runtime's.
    pub fn endpoint_index(&self) -> Option<usize> {
        self.matched.map(|matched| matched.endpoint)
    }

    /// Whether a skip prefix or a preflight let it by unchecked.
    pub fn is_exempt(&self) -> bool {
        self.is_exempt
    }

    /// Refuses in any mode, after the rules have allowed the request.
    pub(crate) fn overrule(&mut self, refusal: Refusal) {
        self.record(refusal, Mode::Enforce);
    }

    /// Why the request must not reach the upstream.
    pub fn refusal(&self) -> Option<&Refusal> {
        self.objection_in(Mode::Enforce)
    }

    /// Why the request would have been refused, but for `Audit` mode.
    pub fn audited(&self) -> Option<&Refusal> {
        self.objection_in(Mode::Audit)
    }

    /// The rule that let it through.
    pub fn granted_by(&self) -> Option<&str> {
        self.granted_by.as_deref()
    }

    /// The matches of ACL rules that count them.
    pub fn acl_hits(&self) -> &[AclHit] {
        &self.acl_hits
    }

    /// The rules that could not be evaluated.
    pub fn failures(&self) -> &[RuleFailure] {
        &self.failures
    }

    /// What a data policy made of the request.
    pub fn notes(&self) -> Option<&Notes> {
        self.notes.as_deref()
    }

    /// The mode of the endpoint, else that of the policy.
    pub fn mode(&self) -> Mode {
        self.endpoint().and_then(|endpoint| endpoint.spec.mode).unwrap_or(self.settings().mode)
    }

    /// The place of the request's upstream among the policy's.
    pub(crate) fn upstream(&self) -> usize {
        let settings = self.settings();
        let by_guard = self.call.context().get(&settings.upstream_context_key);
        by_guard
            .and_then(|name| settings.upstream_named(name))
            .or(self.links().map(|links| links.upstream))
            .unwrap_or(0)
    }

    /// The changes that engines ask for in the response.
    pub(crate) fn mutation(&self) -> Option<&Mutation> {
        self.mutation.as_deref().filter(|_| self.changes_responses())
    }

    /// Whether the response's body must go through [`filter`](Self::filter).
    pub(crate) fn filters_response(&self) -> bool {
        let has_reading = self.reading.is_some() && self.changes_responses();
        has_reading || !self.filter_rules().is_empty() || self.mutation().is_some_and(Mutation::changes_body)
    }

    /// Whether the answer passes untouched, and is filtered only to tell the log what `data` would do to it.
    pub(crate) fn audits_answer(&self) -> bool {
        self.reading.is_some() && self.mode() == Mode::Audit
    }

    /// Whether the answer is a single row under `data`. A missing row must then look like a hidden one.
    pub(crate) fn reads_one_row(&self) -> bool {
        self.reading.as_ref().is_some_and(|reading| !reading.subject.is_list())
    }

    /// What the caller gets in place of a body that did not pass, or `None` if the policy delivers it as it came.
    pub(crate) fn withhold(&self, status: StatusCode, withheld: &Withheld) -> Option<Refusal> {
        let settings = self.settings();
        let refusal = withheld.to_refusal();
        // `failOpen` and `passErrorBodies` do not apply to an endpoint with `data`.
        let may_pass = self.reading.is_none();
        if status.is_success() || status.is_informational() {
            return (!(settings.fail_open && may_pass) || matches!(withheld, Withheld::NotFound)).then_some(refusal);
        }
        let mut relayed = withheld_by_policy().relaying(status).because(refusal.cause.unwrap_or(refusal.detail));
        relayed.rule = refusal.rule;
        (!(settings.pass_error_bodies && may_pass)).then_some(relayed)
    }

    pub(crate) fn endpoint(&self) -> Option<&Endpoint> {
        Some(&self.runtime.endpoints[self.endpoint_index()?])
    }

    pub(crate) fn set_endpoint(&mut self, matched: Option<Match>) {
        self.matched = matched;
        self.call.endpoint = self.endpoint().map(|endpoint| endpoint.view.clone());
    }

    pub(crate) fn filter_rules(&self) -> &[Arc<FilterRule>] {
        self.links().filter(|_| self.changes_responses()).map_or(&[], |links| &links.filters)
    }

    pub(crate) fn record(&mut self, refusal: Refusal, mode: Mode) {
        if self.objection.is_none() || (mode == Mode::Enforce && self.refusal().is_none()) {
            self.objection = Some((Box::new(refusal), mode));
        }
    }

    pub(crate) fn note(&mut self, step: impl FnOnce() -> Step) {
        if let Some(trace) = &mut self.trace {
            trace.steps.push(step());
        }
    }

    fn objection_in(&self, wanted: Mode) -> Option<&Refusal> {
        self.objection.as_ref().filter(|(_, mode)| *mode == wanted).map(|(refusal, _)| &**refusal)
    }

    pub(crate) fn links(&self) -> Option<&Links> {
        self.endpoint()?.links.as_deref()
    }

    fn changes_responses(&self) -> bool {
        self.settings().enabled && self.mode() == Mode::Enforce
    }
}

impl Withheld {
    /// Why, for the log.
    pub(super) fn reason(&self) -> String {
        let refusal = self.to_refusal();
        refusal.cause.unwrap_or(refusal.detail)
    }

    /// What replaces a 2xx body.
    pub(super) fn to_refusal(&self) -> Refusal {
        match self {
            Self::NotFound => Refusal::new(Code::NotFound, "Not found").because("the row did not pass the filter"),
            Self::Rule { rule, cause } => {
                withheld_by_policy().by(rule).because(cause.as_deref().unwrap_or("the rule's condition is false"))
            }
            Self::Unfilterable(why) => Refusal::unfilterable(why),
            Self::Hidden(cause) => Refusal::new(Code::NotFound, "Not found").because(cause),
            Self::Misconfigured { why, cause } => Refusal::unfilterable(why).because(cause),
        }
    }
}

pub(super) fn withheld_by_policy() -> Refusal {
    Refusal::new(Code::ResponseWithheld, "The response was withheld by policy")
}
