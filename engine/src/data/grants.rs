//! The grants that apply to a caller, and whether each holds on a row.

use std::sync::Arc;

use serde_json::Value;

use super::{
    field::Field,
    notes::Notes,
    policy::{DataPolicy, Grant},
    query,
    view::View,
    write,
};
use crate::{
    base::{
        json::Node,
        refusal::{Code, DEFAULT_DENY_MESSAGE, Refusal},
        trace::DataStep,
    },
    expression::{Interpreters, OutOfBudget, Prepared, RowCondition, Scope, Term, Truth, Unmet},
    request::call::{Call, Unknown},
};

/// The grants of one DataPolicy that give a caller one action. What does not depend on a row is already worked out.
#[derive(Clone, Debug)]
pub(crate) struct Grants {
    pub(super) policy: Arc<DataPolicy>,
    applying: Vec<(usize, Bound)>,
    /// What a rule of the endpoint redacts, whatever the grants show.
    pub(super) redacted: Option<Arc<View>>,
    /// Why each other grant for the caller's roles does not apply.
    objections: Vec<String>,
}

/// A condition's values for one request.
#[derive(Clone, Debug, Default)]
pub(super) struct Bound {
    prepared: Prepared,
    /// One for each pin, in order.
    pin_values: Vec<Value>,
}

/// One grant that applies.
#[derive(Clone, Copy)]
pub(super) struct Applying<'g> {
    pub(super) grant: &'g Grant,
    bound: &'g Bound,
    among: &'g Grants,
}

impl Grants {
    pub(crate) fn new(policy: &Arc<DataPolicy>, action: &str, call: &Call, notes: &mut Notes) -> Self {
        Self::in_scope(policy, action, Scope::request(call), notes)
    }

    pub(crate) fn in_scope(policy: &Arc<DataPolicy>, action: &str, scope: Scope, notes: &mut Notes) -> Self {
        let mut grants = Self { policy: policy.clone(), applying: Vec::new(), redacted: None, objections: Vec::new() };
        for (index, grant) in policy.grants.iter().enumerate().filter(|(_, grant)| grant.gives(action)) {
            if !grant.is_for(scope.call().identity().roles()) {
                notes.step(DataStep::Grant, &grant.label, false, || {
                    format!("gives `{action}` to roles that the caller lacks: {}", grant.roles.join(", "))
                });
                continue;
            }
            match Bound::new(grant.condition.as_ref(), &grant.label, scope, notes) {
                Ok(bound) => {
                    notes.step(DataStep::Grant, &grant.label, true, || format!("applies, for `{action}`"));
                    grants.applying.push((index, bound));
                }
                Err(cause) => {
                    notes.step(DataStep::Grant, &grant.label, false, || format!("does not apply: {cause}"));
                    grants.objections.push(format!("{}: {cause}", grant.label));
                }
            }
        }
        grants
    }

    /// As [`new`](Self::new), but refuses a caller to whom none applies.
    pub(crate) fn require(
        policy: &Arc<DataPolicy>,
        action: &str,
        call: &Call,
        notes: &mut Notes,
    ) -> Result<Self, Refusal> {
        let grants = Self::new(policy, action, call, notes);
        if grants.is_empty() { Err(grants.refusal(action)) } else { Ok(grants) }
    }

    /// Also hides these fields, as a rule's `redact` asks.
    pub(crate) fn redacting(mut self, names: &[String]) -> Self {
        for name in names {
            Arc::make_mut(self.redacted.get_or_insert_default()).hide(&Field::of(name));
        }
        self
    }

    /// Whether one could apply to a call of a tool whose arguments are not known yet.
    pub(crate) fn may_apply(policy: &DataPolicy, action: &str, call: &Call) -> bool {
        let mut grants =
            policy.grants.iter().filter(|grant| grant.gives(action) && grant.is_for(call.identity().roles()));
        grants.any(|Grant { condition, label, .. }| {
            call.unknown == Some(Unknown::ArgumentsAndContext)
                || condition.as_ref().is_some_and(|condition| condition.reads().tool_arguments)
                || Bound::new(condition.as_ref(), label, Scope::request(call), &mut Notes::default()).is_ok()
        })
    }

    pub(crate) fn policy(&self) -> &Arc<DataPolicy> {
        &self.policy
    }

    /// Prepares a test of each grant, for rows of `bytes` in total. `policy` must be `self.policy`. It is passed in so
    /// that the tests can outlive `self`.
    pub(super) fn tests<'a>(&self, policy: &'a DataPolicy, bytes: usize, call: &'a Call) -> Vec<Test<'a>> {
        let test = |(index, bound): &(usize, Bound)| {
            let grant = &policy.grants[*index];
            Test::new(grant, grant.condition.as_ref(), bound.clone(), bytes, Scope::request(call))
        };
        self.applying.iter().map(test).collect()
    }

    fn is_empty(&self) -> bool {
        self.applying.is_empty()
    }

    pub(super) fn get(&self, place: usize) -> Applying<'_> {
        let (index, bound) = &self.applying[place];
        Applying { grant: &self.policy.grants[*index], bound, among: self }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Applying<'_>> {
        (0..self.applying.len()).map(|place| self.get(place))
    }

    /// Refuses unless one of them holds on the stored `row`.
    pub(crate) fn require_one_to_hold(
        &self,
        action: &str,
        row: &[u8],
        scope: Scope,
        notes: &mut Notes,
    ) -> Result<(), Refusal> {
        let outline = write::outline(row)?;
        let (row, mut objections) = (outline.top(), Vec::new());
        for applying in self.iter() {
            match applying.test(row, scope).explain(row, "stored", notes)? {
                None => {
                    notes.serve(&applying.grant.label);
                    return Ok(());
                }
                Some(objection) => objections.push(objection),
            }
        }
        Err(if objections.is_empty() { self.refusal(action) } else { denied().because(objections.join("; ")) })
    }

    fn refusal(&self, action: &str) -> Refusal {
        denied().because(match self.objections.is_empty() {
            true => format!("no grant of DataPolicy {} gives `{action}` to a role of the caller", self.policy.name),
            false => format!("no grant of `{action}` applies. {}", self.objections.join("; ")),
        })
    }
}

/// Why a condition can hold on no row. Each variant has the text of the term that is the cause.
#[derive(Debug, thiserror::Error)]
pub(super) enum NeverHolds {
    #[error("`{0}` is false")]
    False(String),
    #[error("the pin `{0}` has no value")]
    PinIsBlank(String),
    #[error("the pin `{0}` has no value: {1}")]
    PinFailed(String, String),
    #[error("`{0}` failed: {1}")]
    Failed(String, String),
}

impl Bound {
    /// Fails if the condition can hold on no row.
    pub(super) fn new(
        condition: Option<&RowCondition>,
        label: &Arc<str>,
        scope: Scope,
        notes: &mut Notes,
    ) -> Result<Self, NeverHolds> {
        let Some(condition) = condition else { return Ok(Self::default()) };
        let bound = condition.prepare(&scope).and_then(|prepared| {
            let pin_values =
                condition.pins(&prepared).map(|pin| pin.map(|(_, _, value)| value)).collect::<Result<_, _>>()?;
            Ok(Self { prepared, pin_values })
        });
        bound.map_err(|unmet| match unmet {
            Unmet::False(term) => NeverHolds::False(term.text.to_string()),
            Unmet::NoValue(term, None) => NeverHolds::PinIsBlank(term.text.to_string()),
            Unmet::NoValue(term, Some(cause)) => NeverHolds::PinFailed(term.text.to_string(), cause.to_string()),
            Unmet::Failed(term, cause) => {
                let failed = NeverHolds::Failed(term.text.to_string(), cause.to_string());
                notes.fail(label, || failed.to_string());
                failed
            }
        })
    }

    /// The path and the value of each pin of the condition that this was made from.
    pub(super) fn pins<'c>(&'c self, of: Option<&'c RowCondition>) -> impl Iterator<Item = (&'c [String], &'c Value)> {
        let pins = of.into_iter().flat_map(RowCondition::terms).filter_map(|term| term.pin.as_ref());
        pins.map(|pin| &pin.path[..]).zip(&self.pin_values)
    }
}

impl<'g> Applying<'g> {
    pub(super) fn pins(self) -> impl Iterator<Item = (&'g [String], &'g Value)> {
        self.bound.pins(self.grant.condition.as_ref())
    }

    /// The values that it pins a field to.
    pub(super) fn pinned(self, keys: &[String]) -> impl Iterator<Item = &'g Value> {
        self.pins().filter(move |(path, _)| *path == keys).map(|(_, value)| value)
    }

    /// Whether its `where` tests the row only with pins, all of which were sent to the API.
    pub(super) fn is_covered_by(self, is_sent: impl Fn(&[String], &Value) -> bool) -> bool {
        self.grant.only_pins().is_some() && self.pins().all(|(path, value)| is_sent(path, value))
    }

    pub(super) fn shows_all_of(self, field: &Field) -> bool {
        !self.among.policy.touches_nested(field)
            && self.grant.view.shows_all_of(field)
            && self.among.redacted.as_ref().is_none_or(|view| view.shows_all_of(field))
    }

    /// Prepares to test `where` on this one row.
    pub(super) fn test(self, row: Node, scope: Scope<'g>) -> Test<'g> {
        Test::new(self.grant, self.grant.condition.as_ref(), self.bound.clone(), row.json().len(), scope)
    }
}

/// A grant's `where` or `check`, ready for the rows of one request.
pub(super) struct Test<'a> {
    pub(super) grant: &'a Grant,
    condition: Option<&'a RowCondition>,
    bound: Bound,
    scope: Scope<'a>,
    interpreters: Interpreters<'a>,
}

/// Why a grant does not hold on a row.
#[derive(Clone, Copy)]
pub(super) enum Miss<'a> {
    False(&'a Term),
    Failed(&'a Term),
    Repeated(&'a str),
}

impl<'a> Test<'a> {
    pub(super) fn new(
        grant: &'a Grant,
        condition: Option<&'a RowCondition>,
        bound: Bound,
        bytes: usize,
        scope: Scope<'a>,
    ) -> Self {
        Self { grant, condition, bound, scope, interpreters: Interpreters::new(scope, bytes) }
    }

    /// `None` if it holds.
    pub(super) fn miss(&mut self, row: Node, notes: &mut Notes) -> Result<Option<Miss<'a>>, OutOfBudget> {
        let Some(condition) = self.condition else { return Ok(None) };
        let miss = match condition.first_untrue(row, &self.bound.prepared, &mut self.interpreters)? {
            Some((index, Truth::Failed)) => Some(Miss::Failed(&condition.terms()[index])),
            Some((index, _)) => Some(Miss::False(&condition.terms()[index])),
            None => condition.repeated_key(row).map(Miss::Repeated),
        };
        // A pin of the wrong type hides every row, and its author would not guess why.
        let is_fault = |miss: &Miss| !matches!(miss, Miss::False(term) if !self.differs_only_in_type(term, row));
        if let Some(miss) = miss.filter(is_fault) {
            notes.fail(&self.grant.label, || self.describe(miss, row));
        }
        Ok(miss)
    }

    /// Tests one row of a write or a lookup, and adds a step to the trace. `which` names the row there. Returns the
    /// objection, if there is one.
    pub(super) fn explain(&mut self, row: Node, which: &str, notes: &mut Notes) -> Result<Option<String>, Refusal> {
        let label = &self.grant.label;
        let miss = self.miss(row, notes).map_err(|out| denied().because(format!("{label}: {out}")))?;
        let cause = miss.map(|miss| format!("does not hold on the {which} row: {}", self.describe(miss, row)));
        notes.step(DataStep::Grant, label, cause.is_none(), || {
            cause.clone().unwrap_or(format!("holds on the {which} row"))
        });
        Ok(cause.map(|cause| format!("{label} {cause}")))
    }

    /// Describes a miss without quoting any value of the row.
    pub(super) fn describe(&self, miss: Miss, row: Node) -> String {
        match miss {
            Miss::False(term) if self.differs_only_in_type(term, row) => {
                format!("`{}` is false only because the types differ, as \"42\" and 42 do", term.text)
            }
            Miss::False(term) => format!("`{}` is false", term.text),
            Miss::Failed(term) => format!("`{}` failed: {}", term.text, term.describe_failure(row, &self.scope)),
            Miss::Repeated(key) => format!("the row gives `{key}` twice"),
        }
    }

    fn differs_only_in_type(&self, term: &Term, row: Node) -> bool {
        let Some(pin) = &term.pin else { return false };
        let pinned = self.bound.pins(self.condition).find(|(path, _)| std::ptr::eq(*path, &pin.path[..]));
        pinned.zip(row.at(&pin.path).ok()).is_some_and(|((_, value), found)| {
            value.is_string() != (found.first_byte() == b'"')
                && found.scalar_text().is_some_and(|text| *text == *query::text(value).as_bytes())
        })
    }
}

/// 403 `data-denied`.
pub(crate) fn denied() -> Refusal {
    Refusal::new(Code::DataDenied, DEFAULT_DENY_MESSAGE)
}
