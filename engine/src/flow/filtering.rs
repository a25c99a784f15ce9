//! Runs an endpoint's `resFil` rules on a response body.

use http::Method;

use super::verdict::Verdict;
use crate::{
    base::trace::{Outcome, Step, Trace},
    expression::Scope,
    filter::{Action, Fields, FilterAction, Filtered, Job, Withheld},
    policy::runtime::rule::FilterRule,
};

impl Verdict {
    /// Runs the endpoint's `resFil` rules on a decoded response body, and then the changes that engines asked for.
    pub(crate) fn filter(&self, status: u16, body: &[u8], mut trace: Option<&mut Trace>) -> Result<Filtered, Withheld> {
        let endpoint = self.endpoint().filter(|_| !body.is_empty() && self.filters_response());
        let Some(endpoint) = endpoint else {
            return Ok(Filtered { body: body.to_vec(), ..Filtered::default() });
        };
        let rules = self.filter_rules();
        let replacement = self.mutation().and_then(|mutation| mutation.body.as_ref());
        if let (Some(replacement), []) = (replacement, rules) {
            return Ok(Filtered { body: replacement.to_vec(), ..Filtered::default() });
        }

        // The upstream was asked with GET, and the caller is answered as a GET would be.
        let as_get = (self.call.method() == Method::HEAD).then(|| self.call.clone().with_method(Method::GET));
        let scope = Scope::response(as_get.as_ref().unwrap_or(&self.call), status, body);
        let mut actions = Vec::new();
        for rule in rules {
            check_condition(rule, &scope, trace.as_deref_mut())?;
            actions.extend(rule.actions.iter().map(|action| prepare(action, rule, &scope)));
        }
        let redacted = self.mutation().map(|mutation| &mutation.redact).filter(|names| !names.is_empty());
        let redact = redacted.map(|names| Fields::new(true, names.iter().map(String::as_str)));
        let job = Job {
            plan: &endpoint.plan,
            identity: self.call.identity(),
            default_include: self.settings().default_include,
            actions,
            redact: redact.as_ref(),
        };
        let filtered = job.run(body, trace.map(|trace| &mut trace.removals))?;
        Ok(match replacement {
            Some(replacement) => Filtered { body: replacement.to_vec(), ..filtered },
            None => filtered,
        })
    }
}

fn check_condition(rule: &FilterRule, scope: &Scope, trace: Option<&mut Trace>) -> Result<(), Withheld> {
    let holds = rule.condition.test(scope).map_err(|error| error.to_string());
    if let Some(trace) = trace {
        let outcome = match &holds {
            Ok(true) => Outcome::Passed,
            Ok(false) => Outcome::Refused("the condition is false".into()),
            Err(cause) => Outcome::Failed(cause.clone()),
        };
        trace.steps.push(Step::Filter { name: rule.name.clone(), outcome });
    }
    if holds == Ok(true) { Ok(()) } else { Err(Withheld::Rule { rule: rule.name.clone(), cause: holds.err() }) }
}

fn prepare<'p>(action: &'p FilterAction, rule: &'p FilterRule, scope: &'p Scope) -> Action<'p> {
    match action {
        FilterAction::Rows => Action::Rows,
        FilterAction::Columns => Action::Columns,
        FilterAction::CelRows(expression) => {
            let mut test = expression.prepare(scope);
            let withhold = |cause: String| Withheld::Rule { rule: rule.name.clone(), cause: Some(cause) };
            Action::Predicate {
                label: format!("the rowExpression of {}", rule.name),
                keeps: Box::new(move |row| test.keeps(row).map_err(|error| withhold(error.to_string()))),
                paths: expression.paths(),
                members: Some(&*expression.reads().row_fields).filter(|_| !expression.reads().whole_row),
            }
        }
    }
}
