//! A compiled AclPolicy.

use std::{borrow::Cow, sync::Arc};

use http::Method;
use regex::Regex;
use serde_json::Value;
use sluicegate_crds::{AclAction, AclPolicySpec, AclRule, LogLevel, MatchStrategy, RuleLogic};
use smallvec::{SmallVec, smallvec};

use crate::{
    base::refusal::{Code, DEFAULT_ACL_MESSAGE, Refusal},
    request::{
        call::Call,
        identity::{Identity, scalar_text},
        path::fold_case,
    },
};

pub(crate) struct Acl {
    pub(crate) name: Arc<str>,
    pub(crate) spec: Arc<AclPolicySpec>,
    /// One for each of the spec's rules.
    pub(crate) rules: Vec<OrderedRule>,
}

pub(crate) struct OrderedRule {
    /// Its `tag`, else its index.
    pub(crate) label: Arc<str>,
    pub(crate) conditions: Vec<Condition>,
}

pub(crate) struct Condition {
    pub(crate) field: Field,
    pub(crate) test: Test,
    pub(crate) negate: bool,
    /// Whether the field is folded before it is compared. The values already are.
    pub(crate) ignore_case: bool,
}

pub(crate) enum Field {
    Method,
    Path,
    Roles,
    Claim(String),
}

pub(crate) enum Test {
    Exists(bool),
    Text(MatchStrategy, Vec<String>),
    Regex(Vec<Regex>),
}

/// A match of an ACL rule that has `counter` set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AclHit {
    /// The AclPolicy's name.
    pub acl: Arc<str>,
    /// The rule's `tag`, else its index.
    pub rule: Arc<str>,
}

/// Why an ACL refuses. Only the log is told.
#[derive(Debug, thiserror::Error)]
enum AclDenial {
    #[error("the caller has no consumer")]
    NoConsumer,
    #[error("the consumer is in `denyConsumers`")]
    Consumer,
    #[error("a role or group of the caller is in `deny`")]
    Group,
    #[error("no role or group of the caller is in `allow`")]
    NotAllowed,
    #[error("rule {0} denies")]
    Rule(Arc<str>),
    #[error("no rule matches, and `defaultAction` is deny")]
    Default,
}

impl Acl {
    pub(crate) fn check(&self, call: &Call, hits: &mut Vec<AclHit>) -> Result<(), Refusal> {
        if self.has_lists() {
            self.check_lists(call.identity()).map_err(|cause| self.refusal(call, cause))?;
        }
        if self.has_rules() {
            self.check_rules(call, hits).map_err(|cause| self.refusal(call, cause))?;
        }
        Ok(())
    }

    pub(crate) fn has_rules(&self) -> bool {
        !self.spec.rules.is_empty() || self.spec.default_action.is_some()
    }

    /// With no rules, even empty lists count: they let in any consumer.
    pub(crate) fn has_lists(&self) -> bool {
        let spec = &*self.spec;
        let lists = [&spec.allow, &spec.deny, &spec.allow_consumers, &spec.deny_consumers];
        lists.iter().any(|list| !list.is_empty()) || !spec.consumer_groups.is_empty() || !self.has_rules()
    }

    fn check_lists(&self, identity: &Identity) -> Result<(), AclDenial> {
        let spec = &*self.spec;
        let consumer = identity.consumer().ok_or(AclDenial::NoConsumer)?;
        let names_consumer = |list: &[String]| list.iter().any(|name| name == consumer);
        let groups = || identity.roles_and_groups().chain(spec.consumer_groups.get(consumer).into_iter().flatten());
        let names_group = |list: &[String]| groups().any(|group| list.contains(group));
        if names_consumer(&spec.deny_consumers) {
            Err(AclDenial::Consumer)
        } else if names_consumer(&spec.allow_consumers) {
            Ok(())
        } else if names_group(&spec.deny) {
            Err(AclDenial::Group)
        } else if spec.allow.is_empty() || names_group(&spec.allow) {
            Ok(())
        } else {
            Err(AclDenial::NotAllowed)
        }
    }

    fn check_rules(&self, call: &Call, hits: &mut Vec<AclHit>) -> Result<(), AclDenial> {
        let mut allowed = self.spec.default_action == Some(AclAction::Allow);
        for (spec, rule) in self.spec.rules.iter().zip(&self.rules).filter(|(spec, rule)| rule.matches(spec, call)) {
            if spec.counter == Some(true) {
                hits.push(AclHit { acl: self.name.clone(), rule: rule.label.clone() });
            }
            if let Some(level) = spec.log {
                self.log(level, rule, spec.action, call);
            }
            match spec.action {
                AclAction::Deny => return Err(AclDenial::Rule(rule.label.clone())),
                AclAction::Allow if spec.stop == Some(true) => return Ok(()),
                AclAction::Allow => allowed = true,
            }
        }
        allowed.then_some(()).ok_or(AclDenial::Default)
    }

    fn log(&self, level: LogLevel, rule: &OrderedRule, action: AclAction, call: &Call) {
        let (acl, tag, consumer, path) = (&*self.name, &*rule.label, call.identity().consumer(), call.path());
        match level {
            LogLevel::Error => tracing::error!(acl, tag, ?action, consumer, path, "ACL rule matched"),
            LogLevel::Warn => tracing::warn!(acl, tag, ?action, consumer, path, "ACL rule matched"),
            LogLevel::Info => tracing::info!(acl, tag, ?action, consumer, path, "ACL rule matched"),
            LogLevel::Debug => tracing::debug!(acl, tag, ?action, consumer, path, "ACL rule matched"),
        }
    }

    fn refusal(&self, call: &Call, cause: AclDenial) -> Refusal {
        let message = self.spec.message.as_deref().unwrap_or(DEFAULT_ACL_MESSAGE);
        let consumer = call.identity().consumer().filter(|_| self.spec.hide_consumer_in_errors != Some(true));
        Refusal::new(Code::AclDenied, message).by(&self.name).because(cause).naming(consumer)
    }
}

impl OrderedRule {
    fn matches(&self, spec: &AclRule, call: &Call) -> bool {
        let holds = |condition: &Condition| condition.holds(call, spec.action);
        match spec.r#match {
            Some(RuleLogic::Any) if !self.conditions.is_empty() => self.conditions.iter().any(holds),
            _ => self.conditions.iter().all(holds),
        }
    }
}

impl Condition {
    pub(crate) fn holds(&self, call: &Call, action: AclAction) -> bool {
        if let Test::Exists(wanted) = self.test {
            return (self.field.exists(call.identity()) == wanted) != self.negate;
        }
        let values = self.field.values(call);
        if values.is_empty() {
            // Leaving a claim out must not be a way past "deny unless".
            return self.negate && action == AclAction::Deny;
        }
        values.iter().any(|value| self.accepts(value)) != self.negate
    }

    pub(crate) fn accepts(&self, given: &str) -> bool {
        let value = if self.ignore_case { fold_case(given) } else { given.into() };
        match &self.test {
            // A pattern is not folded, and folding turns `ß` into `ss`.
            Test::Regex(patterns) => {
                patterns.iter().any(|pattern| pattern.is_match(&value) || (value != given && pattern.is_match(given)))
            }
            Test::Text(strategy, texts) => texts.iter().any(|text| match strategy {
                MatchStrategy::Partial => value.contains(text),
                MatchStrategy::Prefix => value.starts_with(text),
                MatchStrategy::Suffix => value.ends_with(text),
                MatchStrategy::Exact | MatchStrategy::Regex => value == *text,
            }),
            Test::Exists(_) => false,
        }
    }
}

impl Field {
    fn exists(&self, identity: &Identity) -> bool {
        match self {
            Self::Method | Self::Path => true,
            Self::Roles => identity.roles_and_groups().next().is_some(),
            Self::Claim(name) => identity.claim(name).is_some_and(|claim| !claim.is_null()),
        }
    }

    fn values<'c>(&self, call: &'c Call) -> SmallVec<[Cow<'c, str>; 4]> {
        let identity = call.identity();
        match self {
            Self::Method if call.method() == Method::HEAD => smallvec!["HEAD".into(), "GET".into()],
            Self::Method => smallvec![call.method().as_str().into()],
            Self::Path if call.path() == "/" => smallvec!["/".into()],
            Self::Path => smallvec![call.path().into(), format!("{}/", call.path()).into()],
            Self::Roles if !self.exists(identity) => smallvec!["anonymous".into(), "guest".into()],
            Self::Roles => identity.roles_and_groups().map(Cow::from).collect(),
            Self::Claim(name) => match identity.claim(name) {
                Some(Value::Array(items)) => items.iter().filter_map(scalar_text).collect(),
                claim => claim.and_then(scalar_text).into_iter().collect(),
            },
        }
    }
}
