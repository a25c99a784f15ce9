//! An import in the making: its resources, and what must be said about them.

use std::{collections::HashSet, fmt};

use sluicegate_crds::{
    AccessControlPolicySpec, Authentication, EndpointRuleSpec, JwtProvider, Kind, PolicyRef, RuleBodySpec,
};
use sluicegate_engine::Compiler;
use sluicegate_manifest::{
    Diagnostic, Manifests, Place,
    foreign::{Converted, Names, Reporter},
};

use super::Args;
use crate::terminal;

/// The key that covers every request.
pub(super) const EVERY_REQUEST: &str = "/@*";

pub(super) struct Draft<'a> {
    pub(super) args: &'a Args,
    pub(super) names: Names,
    policy_names: Names,
    resources: Vec<Converted>,
    messages: Vec<Message>,
}

/// A line of stderr.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Message {
    level: Level,
    text: String,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Level {
    /// Something was left out.
    Warning,
    /// Something to know or to do before the manifests are used.
    Note,
    /// Nothing may be printed.
    Error,
}

impl<'a> Draft<'a> {
    pub(super) fn new(args: &'a Args) -> Self {
        Self {
            args,
            names: Names::default(),
            policy_names: Names::default(),
            resources: Vec::new(),
            messages: Vec::new(),
        }
    }

    pub(super) fn note(&mut self, text: impl fmt::Display) {
        self.say(Level::Note, text);
    }

    pub(super) fn fail(&mut self, cause: impl fmt::Display) {
        self.say(Level::Error, format_args!("{cause:#}"));
    }

    fn say(&mut self, level: Level, text: impl fmt::Display) {
        self.messages.push(Message { level, text: text.to_string() });
    }

    /// `--name`, else `own`, as a valid name.
    pub(super) fn policy_name(&mut self, own: &str) -> String {
        self.policy_names.claim(self.args.name.as_deref().unwrap_or(own))
    }

    /// A member's name. It starts with its policy's, so that two imports into one namespace do not collide.
    pub(super) fn member_name(&mut self, policy: &str, role: &str) -> String {
        self.names.claim(&format!("{policy} {role}"))
    }

    /// A policy with the upstreams and the authentication that the flags give.
    pub(super) fn policy_from_flags(&mut self) -> AccessControlPolicySpec {
        let Args { issuer, audiences, anonymous, upstreams, .. } = self.args;
        if issuer.is_none() && !anonymous {
            self.fail(
                "the files do not say how callers are authenticated: give `--issuer URL [--audience NAME]`, \
                 or `--anonymous` to let everyone reach the rules",
            );
        } else if issuer.is_none() && !audiences.is_empty() {
            self.fail("`--audience` needs `--issuer`");
        }
        let authentication = issuer.clone().map(|issuer| Authentication {
            allow_anonymous: anonymous.then_some(true),
            jwt: vec![JwtProvider { issuer, audiences: audiences.clone(), ..JwtProvider::default() }],
            ..Authentication::default()
        });
        AccessControlPolicySpec { upstreams: upstreams.clone(), authentication, ..AccessControlPolicySpec::default() }
    }

    /// For products whose rules also see callers without credentials.
    pub(super) fn note_credentials_are_required(&mut self, product: &str) {
        if !self.args.anonymous {
            self.note(format!(
                "stricter than {product}: a caller without a token gets 401; with `--anonymous` too, the rules decide"
            ));
        }
    }

    /// Lets `rule` see a path's final slash, as it did in the other product.
    pub(super) fn keep_final_slash(&mut self, rule: &mut RuleBodySpec) {
        rule.keep_final_slash = Some(true);
        self.note("a rule tells paths apart by a final slash, so it has `keepFinalSlash`: `/a/` is not `/a` to it");
    }

    pub(super) fn add(&mut self, resource: Converted) {
        self.resources.push(resource);
    }

    /// Adds a policy's only rule. Returns an endpoint that uses it for every request, which the caller may narrow.
    pub(super) fn add_sole_rule(&mut self, policy: &str, rule: RuleBodySpec, place: Place) -> EndpointRuleSpec {
        let name = self.member_name(policy, "rule");
        self.add(Converted::new(&name, rule, place));
        EndpointRuleSpec { req_acc: vec![name], ..endpoint(policy, EVERY_REQUEST) }
    }

    /// Checks the resources, and returns them in reading order. `None` if anything failed.
    pub(super) fn finish(mut self) -> (Option<Vec<Converted>>, Vec<Message>) {
        if !self.has_failed() {
            let checked = Manifests::from_converted(&self.resources).check(&Compiler::default());
            checked.diagnostics.into_iter().for_each(|diagnostic| self.report(diagnostic));
        }
        if self.args.upstreams.is_empty() {
            self.note(
                "the policy has no upstream: give `--upstream URL`, unless it only answers another proxy's checks",
            );
        }
        let failed = self.has_failed();
        let mut seen = HashSet::new();
        self.messages.retain(|message| !(failed && message.level == Level::Note) && seen.insert(message.clone()));
        self.messages.sort_by_key(|message| message.level);
        let order = [Kind::AccessControlPolicy, Kind::AclPolicy, Kind::RuleBody, Kind::EndpointRule];
        self.resources.sort_by_key(|resource| order.iter().position(|kind| *kind == resource.spec.kind()));
        ((!failed).then_some(self.resources), self.messages)
    }

    fn has_failed(&self) -> bool {
        self.messages.iter().any(|message| message.level == Level::Error)
    }
}

impl Reporter for Draft<'_> {
    fn report(&mut self, mut diagnostic: Diagnostic) {
        diagnostic.refuse_if_tolerated();
        self.say(if diagnostic.is_error() { Level::Error } else { Level::Warning }, diagnostic);
    }
}

pub(super) fn endpoint(policy: &str, key: &str) -> EndpointRuleSpec {
    EndpointRuleSpec { policy_ref: PolicyRef { name: policy.into() }, endpoint: Some(key.into()), ..<_>::default() }
}

/// A claim's name as our fields take it, where a leading slash would make it a JSON pointer.
pub(super) fn claim(name: &str) -> String {
    if name.starts_with('/') { jsonptr::PointerBuf::from_tokens([name]).to_string() } else { name.into() }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let label = match self.level {
            Level::Warning => "warning",
            Level::Note => "note",
            Level::Error => "error",
        };
        write!(f, "{label}: {}", terminal::printable(&self.text))
    }
}
