//! When an endpoint's guards and `reqAcc` rules let a request by.

use std::{fmt::Write, rc::Rc};

use sluicegate_crds::{RuleBodySpec, RuleLogic};

use super::{
    Conditions, Environment, Model,
    cel::{Subject, Truth},
    role_order::RoleOrder,
    upstream,
};
use crate::{
    expression::Phase,
    policy::runtime::rule::{AccessRule, Guard},
    review::logic::{ALWAYS, Condition, Formula, NEVER, Topic},
};

pub(super) struct Rules<'r> {
    pub(super) pass: Formula,
    /// That a rule takes fields out of the response.
    pub(super) redact: Formula,
    /// The environment after the guards have run.
    pub(super) environment: Environment<'r>,
}

impl<'r> Model<'r> {
    pub(super) fn rules(&mut self, conditions: &mut Conditions<'r>, index: usize, request: &Subject) -> Rc<Rules<'r>> {
        let key = (index, request.key.clone());
        if let Some(known) = self.rules.get(&key) {
            return known.clone();
        }
        let rules = Rc::new(self.work_out_rules(conditions, index, request));
        self.rules.insert(key, rules.clone());
        rules
    }

    /// The spec of a rule, and `environment` as that rule sees it.
    pub(super) fn rule_in(
        &mut self,
        conditions: &mut Conditions,
        name: &'r str,
        is_cel: bool,
        environment: &Environment<'r>,
    ) -> Option<(&'r RuleBodySpec, Environment<'r>)> {
        let spec = &**self.runtime.bundle.content.rule_bodies.get(name)?;
        // Any field that is not cleared below may change the condition's meaning. That includes fields added later.
        let options = *self.rule_options.entry(name).or_insert_with(|| {
            let rest = RuleBodySpec {
                rule_name: None,
                rule_type: None,
                condition_language: spec.condition_language.clone().filter(|_| !is_cel),
                condition_security_profile: None,
                expression: spec.expression.clone().filter(|_| !is_cel),
                actions: Vec::new(),
                deny_message: None,
                error_status: None,
                on_match: None,
                ..spec.clone()
            };
            conditions.number(serde_json::json!(rest).to_string())
        });
        Some((spec, Environment { options, ..environment.clone() }))
    }

    fn work_out_rules(&mut self, conditions: &mut Conditions<'r>, index: usize, request: &Subject) -> Rules<'r> {
        let (settings, endpoint) = (&self.runtime.settings, &self.runtime.endpoints[index]);
        let mut environment =
            Environment { endpoint: Some(endpoint), request: request.clone(), ..Environment::default() };
        let Some(links) = &endpoint.links else { return Rules { pass: NEVER, redact: NEVER, environment } };
        let has_role = conditions.logic.any_role(&endpoint.roles);
        let role_if_asked = |rule: &AccessRule| if rule.checks_role { has_role } else { ALWAYS };

        let mut needed = Vec::new();
        for rule in &links.guards {
            let (Truth { holds, is_false }, _) = self.condition(conditions, rule, &environment);
            let logic = &mut conditions.logic;
            if let Some(Guard::SetContext(entries)) = &rule.guard {
                let routes_to = entries.get(&settings.upstream_context_key).and_then(|it| settings.upstream_named(it));
                let target = routes_to.map(|it| upstream::describe(&settings.upstreams[it]));
                let sets = logic.all([holds, role_if_asked(rule)]);
                _ = write!(environment.context, "{sets:?} {entries:?} {target:?};");
                continue;
            }
            // A guard that denies also denies when its condition fails to evaluate.
            let is_not_meant = logic.unless(holds, role_if_asked(rule));
            needed.push(logic.any([is_false, is_not_meant]));
            if rule.reads.body_json && request.key.is_empty() {
                const TEXT: &str = "the body is JSON or empty";
                needed.push(logic.condition(TEXT.into(), || Condition::new(Topic::Request, TEXT)));
            }
        }

        let needs_all = endpoint.spec.access_rule_logic.unwrap_or(settings.logic) == RuleLogic::All;
        let (mut passing, mut redacting) = (Vec::new(), Vec::new());
        for rule in &links.grants {
            let (Truth { holds, .. }, redacts) = self.condition(conditions, rule, &environment);
            let logic = &mut conditions.logic;
            let passes = logic.all([holds, role_if_asked(rule)]);
            if redacts != NEVER {
                let is_too_late = if needs_all { NEVER } else { logic.any(passing.clone()) };
                let applies = logic.unless(passes, is_too_late);
                redacting.push(logic.all([applies, redacts]));
            }
            passing.push(passes);
        }
        let decides_otherwise = !links.acls.is_empty() || links.data.is_some();
        let logic = &mut conditions.logic;
        needed.push(match passing.is_empty() {
            true => (decides_otherwise || !settings.default_deny).into(),
            false if needs_all => logic.all(passing),
            false => logic.any(passing),
        });
        Rules { pass: logic.all(needed), redact: logic.any(redacting), environment }
    }

    /// A rule's condition, and that the rule redacts.
    fn condition(
        &mut self,
        conditions: &mut Conditions<'r>,
        rule: &'r AccessRule,
        environment: &Environment<'r>,
    ) -> (Truth, Formula) {
        let is_cel = rule.engine.is_cel_expression();
        let Some((spec, environment)) = self.rule_in(conditions, &rule.name, is_cel, environment) else {
            return (Truth::FAILING, NEVER);
        };
        if let Some(source) = spec.expression.as_ref().filter(|_| is_cel) {
            return (conditions.truth(source, Phase::Request, &environment), NEVER);
        }
        let key = if rule.engine.may_read_endpoint() {
            environment.of_everything(RoleOrder::Kept)
        } else {
            environment.of_call()
        };
        let name = format!("the {} rule {}", rule.language, rule.name);
        let suffix = &environment.request.suffix;
        let truth = conditions.opaque(&key, format!("{name} holds{suffix}"), format!("{name} does not hold{suffix}"));
        if !rule.engine.may_change_body() {
            return (truth, NEVER);
        }
        let redacts = || Condition::new(Topic::Data, format!("{name} redacts it")).or_else(format!("{name} leaves it"));
        (truth, conditions.logic.condition(format!("redacts {key}"), redacts))
    }
}
