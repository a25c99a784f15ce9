//! The rows and fields that a DataPolicy's grants let a caller read.

use std::rc::Rc;

use foldhash::HashMap;
use sluicegate_crds::Mask;

use super::{Conditions, Environment, Leaf, Model, cel::Subject};
use crate::{
    data::{DataPolicy, Field, Grant, READ, Sight},
    expression::{Phase, RowCondition, Term},
    review::logic::{ALWAYS, Formula, Logic, NEVER},
};

pub(in crate::review) struct DataModel<'r> {
    pub(in crate::review) policy: &'r DataPolicy,
    pub(in crate::review) grants: Vec<GrantModel<'r>>,
    /// The fields that its grants show, hide, mask or write, and its `nested` ones.
    named: Vec<Field>,
}

pub(in crate::review) struct GrantModel<'r> {
    pub(in crate::review) grant: &'r Grant,
    pub(in crate::review) applies: Formula,
    /// That it applies, and `where` is true of the row.
    pub(in crate::review) holds: Formula,
    /// The terms of `where` that read the row.
    pub(super) terms: Vec<RowTerm<'r>>,
    /// What `check` needs of the request, and its terms that read the row.
    pub(super) check: (Formula, Vec<RowTerm<'r>>),
    /// The names that it hides or masks at any depth.
    at_any_depth: Vec<(&'r String, Option<Mask>)>,
}

#[derive(Clone)]
pub(super) struct RowTerm<'r> {
    pub(super) term: &'r Term,
    pub(super) of_row: Formula,
    /// That it is true of the row that an update leaves.
    pub(super) of_result: Formula,
}

/// For each top-level field, the condition under which a write changes it. A field that is absent keeps its value.
pub(super) type Changes<'k> = HashMap<&'k str, Formula>;

impl<'r> Model<'r> {
    /// `None` for a name that no DataPolicy has.
    pub(in crate::review) fn data(
        &mut self,
        conditions: &mut Conditions<'r>,
        name: &str,
        environment: &Environment<'r>,
    ) -> Option<Rc<DataModel<'r>>> {
        let policy = &**self.runtime.data_policies.get(name)?;
        let key = |endpoint| (&*policy.name, format!("{}\0{}", environment.request.key, environment.row.key), endpoint);
        let own = environment.endpoint.map_or("", |endpoint| &*endpoint.name);
        if let Some(known) = self.policies.get(&key(None)).or_else(|| self.policies.get(&key(Some(own)))) {
            return Some(known.clone());
        }
        conditions.read_endpoint = false;
        let model = Rc::new(DataModel::new(conditions, policy, environment));
        self.policies.insert(key(conditions.read_endpoint.then_some(own)), model.clone());
        Some(model)
    }
}

impl<'r> DataModel<'r> {
    fn new(conditions: &mut Conditions<'r>, policy: &'r DataPolicy, environment: &Environment<'r>) -> Self {
        let mut named: Vec<_> = policy.spec.nested.keys().map(|name| Field::of(name)).collect();
        let mut grants = Vec::new();
        for (grant, spec) in policy.grants.iter().zip(&policy.spec.grants) {
            let (needs, terms) = split(conditions, grant.condition.as_ref(), environment);
            let check = grant.check.as_ref().map(|check| split(conditions, Some(check), environment));
            let logic = &mut conditions.logic;
            let has_role = if grant.is_for(&[]) { ALWAYS } else { logic.any_role(&grant.roles) };
            let applies = logic.all([has_role, needs]);
            let hidden = spec.hide.iter().flatten().map(|name| (name, None));
            let limited: Vec<_> = hidden.chain(spec.mask.iter().map(|(name, mask)| (name, Some(*mask)))).collect();
            let names = limited.iter().map(|(name, _)| *name).chain(spec.show.iter().flatten()).chain(&spec.write);
            named.extend(names.map(|name| Field::of(name)));
            grants.push(GrantModel {
                grant,
                applies,
                holds: logic.all(terms.iter().map(|term| term.of_row).chain([applies])),
                check: check.unwrap_or_else(|| (ALWAYS, terms.clone())),
                terms,
                at_any_depth: limited.into_iter().filter(|(name, _)| !name.contains('.')).collect(),
            });
        }
        Self { policy, grants, named }
    }

    pub(in crate::review) fn named(&self) -> impl Iterator<Item = &[String]> {
        self.named.iter().map(Field::keys)
    }

    /// Whether the two have the same spec and formulas. The DataPolicies that they name in `nested` may still differ.
    pub(in crate::review) fn has_grants_of(&self, other: &Self) -> bool {
        let formulas = |it: &GrantModel| (it.holds, it.check.0, Vec::from_iter(it.check.1.iter().map(|it| it.of_row)));
        self.policy.spec == other.policy.spec && self.grants.iter().map(formulas).eq(other.grants.iter().map(formulas))
    }

    pub(in crate::review) fn giving(&self, action: &str) -> impl Iterator<Item = &GrantModel<'r>> {
        self.grants.iter().filter(move |it| it.grant.gives(action))
    }

    pub(super) fn applies(&self, logic: &mut Logic, action: &str) -> Formula {
        logic.any(self.giving(action).map(|grant| grant.applies))
    }

    pub(in crate::review) fn holds(&self, logic: &mut Logic, action: &str) -> Formula {
        logic.any(self.giving(action).map(|grant| grant.holds))
    }

    /// That a `read` grant holds on the row, and shows this field clear.
    pub(in crate::review) fn shows(&self, logic: &mut Logic, leaf: &Leaf) -> Formula {
        self.shows_when(logic, leaf, &Vec::from_iter(self.giving(READ).map(|grant| grant.holds)))
    }

    /// The same, where each `read` grant counts when its formula among `counts` is true.
    pub(super) fn shows_when(&self, logic: &mut Logic, leaf: &Leaf, counts: &[Formula]) -> Formula {
        let mut ways = Vec::new();
        for (grant, counts) in self.giving(READ).zip(counts) {
            if self.sight(grant, leaf) == Sight::Clear {
                let is_limited = self.deep_limit(logic, grant, leaf, |_| true);
                ways.push(logic.unless(*counts, is_limited));
            }
        }
        logic.any(ways)
    }

    /// That the first `read` grant which holds and masks this field has a mask that `is_wanted`.
    pub(in crate::review) fn masks(&self, logic: &mut Logic, leaf: &Leaf, is_wanted: impl Fn(Mask) -> bool) -> Formula {
        self.masks_when(logic, leaf, &Vec::from_iter(self.giving(READ).map(|grant| grant.holds)), is_wanted)
    }

    pub(super) fn masks_when(
        &self,
        logic: &mut Logic,
        leaf: &Leaf,
        counts: &[Formula],
        is_wanted: impl Fn(Mask) -> bool,
    ) -> Formula {
        let (mut ways, mut masked_otherwise) = (Vec::new(), NEVER);
        for (grant, counts) in self.giving(READ).zip(counts) {
            let [wanted, other] = [true, false].map(|wanted| match self.sight(grant, leaf) {
                Sight::Masked(mask) if is_wanted(mask) == wanted => *counts,
                Sight::Clear if leaf.is_deep => {
                    let is_masked =
                        self.deep_limit(logic, grant, leaf, |it| it.is_some_and(|it| is_wanted(it) == wanted));
                    let is_hidden = self.deep_limit(logic, grant, leaf, |mask| mask.is_none());
                    let is_masked = logic.unless(is_masked, is_hidden);
                    logic.all([*counts, is_masked])
                }
                _ => NEVER,
            });
            ways.push(logic.unless(wanted, masked_otherwise));
            masked_otherwise = logic.any([masked_otherwise, other]);
        }
        logic.any(ways)
    }

    /// That a grant applies which lets the caller as far as this `nested` field.
    pub(in crate::review) fn reaches(&self, logic: &mut Logic, field: &str) -> Formula {
        let reaches =
            |it: &&GrantModel| matches!(it.grant.view.sight(Field::of(field).keys()), Sight::Clear | Sight::Passage);
        logic.any(self.giving(READ).filter(reaches).map(|grant| grant.applies))
    }

    /// That a `read` grant holds which can cover a list with these pins, and which shows all of `field` if one is given.
    pub(in crate::review) fn covers(&self, logic: &mut Logic, pins: &[&Field], field: Option<&Field>) -> Formula {
        let is_sent = |path: &&[String]| pins.iter().any(|pin| pin.keys() == *path);
        let covers = |it: &&GrantModel| {
            it.grant.only_pins().is_some_and(|paths| paths.iter().all(is_sent))
                && field.is_none_or(|field| !self.policy.touches_nested(field) && it.grant.view.shows_all_of(field))
        };
        logic.any(self.giving(READ).filter(covers).map(|grant| grant.holds))
    }

    fn sight(&self, grant: &GrantModel, leaf: &Leaf) -> Sight {
        let nested_at = (1..=leaf.keys.len()).find(|&length| self.policy.is_in_nested(&leaf.keys[..length]));
        grant.grant.view.sight_with_names_to(&leaf.keys, nested_at.unwrap_or(usize::MAX))
    }

    /// That the path to a deep leaf has a name that the grant hides or masks at any depth. `counts` picks among those
    /// names by their mask, which is `None` for a hidden one.
    fn deep_limit(
        &self,
        logic: &mut Logic,
        grant: &GrantModel,
        leaf: &Leaf,
        counts: impl Fn(Option<Mask>) -> bool,
    ) -> Formula {
        if !leaf.is_deep || self.policy.is_in_nested(&leaf.keys) {
            return NEVER;
        }
        let names = grant.at_any_depth.iter().filter(|(_, limit)| counts(*limit));
        let on_the_way: Vec<_> = names.map(|(name, _)| leaf.passes(logic, std::slice::from_ref(name))).collect();
        logic.any(on_the_way)
    }
}

impl RowTerm<'_> {
    /// That it is true of the row that `changes` leave.
    pub(super) fn after(&self, logic: &mut Logic, changes: &Changes) -> Formula {
        let reads = self.term.expression.reads();
        let touching =
            changes.iter().filter(|(name, _)| reads.whole_row || reads.row_fields.iter().any(|it| it == *name));
        let is_touched = logic.any(touching.map(|(_, changes)| *changes));
        let ways = [logic.all([self.of_result, is_touched]), logic.unless(self.of_row, is_touched)];
        logic.any(ways)
    }
}

/// What a condition needs of the request, and its terms that read the row.
fn split<'r>(
    conditions: &mut Conditions<'r>,
    condition: Option<&'r RowCondition>,
    environment: &Environment<'r>,
) -> (Formula, Vec<RowTerm<'r>>) {
    let row = Subject { key: format!("{} changed", environment.row.key), suffix: " (after the change)".into() };
    let after_change = Environment { row, ..environment.clone() };
    let (mut needs, mut terms) = (Vec::new(), Vec::new());
    for term in condition.into_iter().flat_map(RowCondition::terms) {
        let of_row = conditions.truth(&term.text, Phase::Grant, environment).holds;
        if term.reads_row() {
            needs.extend(term.pin.is_some().then(|| conditions.pin_has_value(&term.text, environment)));
            terms.push(RowTerm {
                term,
                of_row,
                of_result: conditions.truth(&term.text, Phase::Grant, &after_change).holds,
            });
        } else {
            needs.push(of_row);
        }
    }
    (conditions.logic.all(needs), terms)
}
