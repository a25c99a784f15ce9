//! Takes rows and columns out of a JSON response.
//!
//! An EndpointRule is compiled once into a [`Plan`]. For each response, the entries that apply to the caller become
//! a `selection` over fields and `checks` on rows. The `body_filter` then reads the body once, with the `walker` copying each
//! row through the selection and picking up the `cells` that the checks need. A row that is built like an earlier
//! one takes a `shortcut` past the walker.

mod advice;
mod body_filter;
mod cells;
mod checks;
mod compile;
mod condition;
mod entries;
mod plan;
mod recorder;
#[cfg(any(test, fuzzing))]
pub(crate) mod reference;
mod selection;
mod shortcut;
#[cfg(test)]
mod tests;
mod walker;

use std::sync::Arc;

use self::{
    body_filter::{Action, Job},
    selection::Fields,
};
use crate::{
    base::{
        json,
        trace::{Outcome, Step, Trace},
    },
    expression::{Expression, Scope},
    flow::verdict::Verdict,
    policy::runtime::rule::FilterRule,
};
pub(crate) use compile::{unmarked, warn_of_literal_name};
pub(crate) use plan::Plan;

/// One action of a `res-fil` rule.
pub(crate) enum FilterAction {
    Rows,
    Columns,
    CelRows(Expression),
}

/// A body that the caller may see.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Filtered {
    /// What is left of it.
    pub body: Vec<u8>,
    /// How many rows the upstream sent.
    pub rows_in: usize,
    /// How many of them are left.
    pub rows_out: usize,
}

/// Why the caller may see nothing of a body.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Withheld {
    /// A `res-fil` rule did not pass.
    Rule {
        /// The RuleBody's name.
        rule: Arc<str>,
        /// Why it could not be evaluated. `None` if its condition is false.
        cause: Option<String>,
    },
    /// The body cannot be filtered, for a reason that quotes none of it.
    Unfilterable(String),
    /// The body is a single row, and that was dropped.
    NotFound,
}

impl From<json::ScanError> for Withheld {
    fn from(fault: json::ScanError) -> Self {
        Self::Unfilterable(fault.to_string())
    }
}

impl Verdict {
    /// Runs the endpoint's `resFil` rules on a decoded response body, and then the changes that engines asked for.
    pub fn filter(&self, status: u16, body: &[u8], mut trace: Option<&mut Trace>) -> Result<Filtered, Withheld> {
        let endpoint = self.call.endpoint_rule().filter(|_| !body.is_empty() && self.filters_response());
        let Some(endpoint) = endpoint else {
            return Ok(Filtered { body: body.to_vec(), ..Filtered::default() });
        };
        let rules = self.filter_rules();
        let replacement = self.mutation().and_then(|mutation| mutation.body.as_ref());
        if let (Some(replacement), []) = (replacement, rules) {
            return Ok(Filtered { body: replacement.to_vec(), ..Filtered::default() });
        }

        let scope = Scope::response(&self.call, status, body);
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
            default_include: self.call.runtime.settings.default_include,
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
    let holds = rule.condition.test(scope);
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
            let mut test = expression.row_test(scope);
            let withhold = |cause: String| Withheld::Rule { rule: rule.name.clone(), cause: Some(cause) };
            Action::Predicate {
                label: format!("the rowExpression of {}", rule.name),
                keeps: Box::new(move |row| test.keeps(row).map_err(|error| withhold(error.to_string()))),
                members: Some(&*expression.reads().row_fields).filter(|_| !expression.reads().whole_row),
            }
        }
    }
}
