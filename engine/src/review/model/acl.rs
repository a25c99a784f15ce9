//! When an AclPolicy lets a request by.

use std::sync::Arc;

use http::Method;
use sluicegate_crds::{AclAction, AclCondition, AclPolicySpec, MatchStrategy, RuleLogic};

use super::{Model, Request, cel::call_by, operations::Tail};
use crate::{
    policy::runtime::acl::{self, Acl, Field, Test},
    request::path::fold_case,
    review::logic::{ALWAYS, Caller, Condition, Formula, Logic, NEVER, Topic, Variable},
};

/// What a `roles` condition sees of a caller who has none.
const NO_ROLE: [&str; 2] = ["anonymous", "guest"];

impl<'r> Model<'r> {
    /// `subject` tells a lookup's request from the caller's own.
    pub(super) fn passes_acls(
        &mut self,
        logic: &mut Logic<'r>,
        acls: &'r [Arc<Acl>],
        request: &Request,
        subject: &str,
    ) -> Formula {
        let mut passes = Vec::new();
        for acl in acls {
            let formula = self.acls.get(&*acl.name).copied().unwrap_or_else(|| {
                let lists = if acl.has_lists() { passes_lists(logic, &acl.spec) } else { ALWAYS };
                let rules = if acl.has_rules() { passes_rules(logic, acl, request, subject) } else { ALWAYS };
                let formula = logic.all([lists, rules]);
                let mut conditions = acl.rules.iter().flat_map(|rule| &rule.conditions);
                if !conditions.any(|condition| matches!(condition.field, Field::Method | Field::Path)) {
                    self.acls.insert(&acl.name, formula);
                }
                formula
            });
            passes.push(formula);
        }
        logic.all(passes)
    }
}

fn passes_lists(logic: &mut Logic, spec: &AclPolicySpec) -> Formula {
    let [denied, allowed] = [&spec.deny_consumers, &spec.allow_consumers].map(|names| is_any_consumer(logic, names));
    let [in_deny, in_allow] = [&spec.deny, &spec.allow].map(|names| {
        let added = spec.consumer_groups.iter().filter(|(_, groups)| groups.iter().any(|group| names.contains(group)));
        let ways = [holds_any(logic, names), is_any_consumer(logic, added.map(|(consumer, _)| consumer))];
        logic.any(ways)
    });
    let by_groups = logic.unless(if spec.allow.is_empty() { ALWAYS } else { in_allow }, in_deny);
    let parts = [logic.is(Variable::HasConsumer), logic.not(denied), logic.any([allowed, by_groups])];
    logic.all(parts)
}

fn is_any_consumer<'n>(logic: &mut Logic, names: impl IntoIterator<Item = &'n String>) -> Formula {
    let is = |name: &String| {
        let condition = Condition::new(Topic::Request, format!("the consumer is {name:?}"));
        let condition = || condition.or_else(format!("the consumer is not {name:?}")).needing_credentials();
        logic.condition(format!("consumer {name}"), condition)
    };
    let consumers: Vec<_> = names.into_iter().map(is).collect();
    logic.any(consumers)
}

/// An ACL takes a group for the role of its name.
fn holds_any(logic: &mut Logic, names: &[String]) -> Formula {
    let held: Vec<_> =
        names.iter().flat_map(|name| [logic.role(name), logic.is(Variable::Group(name.clone()))]).collect();
    logic.any(held)
}

fn passes_rules<'r>(logic: &mut Logic<'r>, acl: &'r Acl, request: &Request, subject: &str) -> Formula {
    // Whether a `deny` has ended the run, or an `allow` has, and whether any `allow` has matched.
    let (mut denied, mut stopped) = (NEVER, NEVER);
    let mut allowed = Formula::from(acl.spec.default_action == Some(AclAction::Allow));
    for (spec, rule) in acl.spec.rules.iter().zip(&acl.rules) {
        let tests = spec.conditions.iter().zip(&rule.conditions);
        let tests = tests.map(|(written, condition)| Tested { written, condition, action: spec.action });
        let holding: Vec<_> = tests.map(|test| test.holds(logic, request, subject)).collect();
        let needs_one = spec.r#match == Some(RuleLogic::Any) && !holding.is_empty();
        let matches = if needs_one { logic.any(holding) } else { logic.all(holding) };
        if spec.action == AclAction::Deny {
            let denies = logic.unless(matches, stopped);
            denied = logic.any([denied, denies]);
        } else {
            allowed = logic.any([allowed, matches]);
            stopped = logic.any([stopped, if spec.stop == Some(true) { matches } else { NEVER }]);
        }
    }
    logic.unless(allowed, denied)
}

/// One condition of an ordered rule.
#[derive(Clone, Copy)]
struct Tested<'r> {
    written: &'r AclCondition,
    condition: &'r acl::Condition,
    action: AclAction,
}

impl<'r> Tested<'r> {
    fn holds(self, logic: &mut Logic<'r>, request: &Request, subject: &str) -> Formula {
        let acl::Condition { field, test, negate, .. } = self.condition;
        let matches = match (field, test) {
            (Field::Method | Field::Path, Test::Exists(wanted)) => (*wanted).into(),
            (Field::Roles, Test::Exists(wanted)) => {
                let exists = logic.is(Variable::HasRoleOrGroup);
                if *wanted { exists } else { logic.not(exists) }
            }
            (Field::Roles, Test::Text(MatchStrategy::Exact, names)) => {
                let for_none = names.iter().any(|name| NO_ROLE.contains(&&**name));
                let names: Vec<_> = names.iter().filter(|name| *name != NO_ROLE[0]).cloned().collect();
                let has_some = logic.is(Variable::HasRoleOrGroup);
                let ways = [
                    holds_any(logic, &names),
                    logic.unless(for_none.into(), has_some),
                    self.literally_anonymous(logic),
                ];
                logic.any(ways)
            }
            (Field::Method, _) => match &request.method {
                Some(Method::HEAD) => ["HEAD", "GET"].iter().any(|method| self.condition.accepts(method)).into(),
                Some(method) => self.condition.accepts(method.as_str()).into(),
                None => self.matches(logic, subject),
            },
            (Field::Path, _) => self.matches_path(request).map_or_else(|| self.matches(logic, subject), Formula::from),
            (Field::Roles | Field::Claim(_), _) => self.matches(logic, ""),
        };
        let is_values_of_claim = matches!(field, Field::Claim(_)) && !matches!(test, Test::Exists(_));
        match (negate, self.action) {
            (false, _) => matches,
            // A missing claim fails a negated condition too, unless the rule denies.
            (true, AclAction::Allow) if is_values_of_claim => {
                let text = format!("the claim {} has a value", self.written.field);
                let has_value =
                    logic.condition(text.clone(), || Condition::new(Topic::Request, text).needing_credentials());
                logic.unless(has_value, matches)
            }
            (true, _) => logic.not(matches),
        }
    }

    /// A token may hold a role that is literally called `anonymous`. It gets no column, since no author means that
    /// role.
    fn literally_anonymous(self, logic: &mut Logic) -> Formula {
        if !self.written.values.iter().any(|name| name == NO_ROLE[0]) {
            return NEVER;
        }
        let held = [Variable::Role(NO_ROLE[0].into()), Variable::Group(NO_ROLE[0].into())].map(|it| logic.is(it));
        logic.any(held)
    }

    /// That a value of the field matches, leaving `negate` aside.
    fn matches(self, logic: &mut Logic<'r>, subject: &str) -> Formula {
        let AclCondition { field, values, strategy, exists, .. } = self.written;
        let mut sorted: Vec<_> = values.iter().collect();
        sorted.sort();
        let strategy = strategy.unwrap_or_default();
        let key = format!("acl {subject} {field:?} {strategy:?} {exists:?} {} {sorted:?}", self.condition.ignore_case);
        logic.condition(key, || {
            let name = if matches!(self.condition.field, Field::Claim(_)) { "the claim " } else { "the " };
            let verb = match strategy {
                MatchStrategy::Exact => "is",
                MatchStrategy::Partial => "contains",
                MatchStrategy::Prefix => "starts with",
                MatchStrategy::Suffix => "ends with",
                MatchStrategy::Regex => "matches",
            };
            let values = Vec::from_iter(values.iter().map(|value| format!("{value:?}"))).join(" or ");
            let text = match exists {
                Some(exists) => format!("{name}{field} is {}", if *exists { "there" } else { "missing" }),
                None if field == "roles" => format!("a role {verb} {values}"),
                None => format!("{name}{field} {verb} {values}"),
            };
            let topic = if field == "roles" { Topic::Roles } else { Topic::Request };
            Condition::new(topic, text).settled_by(move |caller| self.matches_for(caller))
        })
    }

    fn matches_for(self, caller: &Caller) -> Option<bool> {
        let is_known = match self.condition.field {
            Field::Roles => !caller.has_other_role(),
            Field::Claim(_) => caller.is_anonymous(),
            Field::Method | Field::Path => false,
        };
        // With `Deny`, `negate` only inverts the result, so it can be undone here.
        let call = is_known.then(|| call_by(caller, None))??;
        Some(self.condition.holds(&call, AclAction::Deny) != self.condition.negate)
    }

    /// `None` if it depends on a part of the path that is not spelt out.
    fn matches_path(self, request: &Request) -> Option<bool> {
        let (start, tail) = request.literal_start();
        let bare = start.strip_suffix('/').filter(|bare| !bare.is_empty()).unwrap_or(&start);
        let matches_start = self.condition.accepts(bare) || self.condition.accepts(&start);
        match tail {
            Tail::Never => Some(matches_start),
            Tail::Maybe => self.matches_paths_below(&start).filter(|matches| *matches == matches_start),
            Tail::Always => self.matches_paths_below(&start),
        }
    }

    fn matches_paths_below(self, start: &str) -> Option<bool> {
        let start = if self.condition.ignore_case { fold_case(start) } else { start.into() };
        let Test::Text(strategy @ (MatchStrategy::Exact | MatchStrategy::Prefix), texts) = &self.condition.test else {
            return None;
        };
        if *strategy == MatchStrategy::Prefix && texts.iter().any(|text| start.starts_with(text)) {
            return Some(true);
        }
        (!texts.iter().any(|text| text.len() > start.len() && text.starts_with(&*start))).then_some(false)
    }
}
