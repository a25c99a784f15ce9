//! Finds the callers for whom a formula can be true.

use std::rc::Rc;

use super::{Caller, Formula, Logic, Topic, Variable, VariableId, solve::TooHard};

/// After this many sets of roles for one formula, the rest are given as one unknown set.
const MAX_SETS: usize = 64;

impl Logic<'_> {
    /// Each role that the policy names, any other role, and an anonymous caller.
    pub(in crate::review) fn plain_callers(&self) -> Vec<Caller> {
        let named = self.roles.iter().map(|role| Caller::with_role(role));
        named.chain([Caller::other_role(), Caller::anonymous()]).collect()
    }

    /// The plain callers for whom `formula` is possible, then the smallest other sets of roles and groups that are
    /// enough.
    ///
    /// It is empty only if the formula is false for everyone. Every role must have been named by now.
    pub(in crate::review) fn callers_of(&mut self, formula: Formula) -> Rc<[Caller]> {
        if let Some(known) = self.callers.get(&formula) {
            return known.clone();
        }
        let mut found = Vec::new();
        if self.is_possible(formula) {
            found = self.plain_callers_of(formula);
            // What any other role gets needs no role at all, so larger sets would only repeat it.
            if !found.iter().any(Caller::has_other_role) {
                let odd =
                    [Caller::default(), Caller::other_role().without_consumer(), Caller::default().without_consumer()];
                found.extend(odd.into_iter().find(|caller| self.is_possible_for(formula, caller)));
                if self.add_sets(formula, &mut found).is_err() {
                    found.push(Caller::unknown());
                }
            }
        }
        self.callers.entry(formula).or_insert(found.into()).clone()
    }

    /// A role that the formula does not ask about fares as any other does, so it need not be tried.
    fn plain_callers_of(&mut self, formula: Formula) -> Vec<Caller> {
        let (mut asked, mut tests_roles) = (Vec::new(), false);
        for id in self.variables_of(formula) {
            match &self.variables[id] {
                (Variable::Role(name), _) if self.roles.contains(name) => asked.push(Caller::with_role(name)),
                (_, condition) => tests_roles |= condition.as_ref().is_some_and(|it| it.topic == Topic::Roles),
            }
        }
        asked.sort();
        let is_for_others = self.is_possible_for(formula, &Caller::other_role());
        let mut found = if is_for_others || tests_roles {
            self.plain_callers()
        } else {
            [&asked[..], &[Caller::anonymous()]].concat()
        };
        found.retain(|caller| match tests_roles || caller.is_anonymous() || asked.binary_search(caller).is_ok() {
            true => self.is_possible_for(formula, caller),
            false => is_for_others,
        });
        found
    }

    fn is_possible_for(&mut self, formula: Formula, caller: &Caller) -> bool {
        let rest = self.for_caller(formula, caller);
        self.is_possible(rest)
    }

    fn add_sets(&mut self, formula: Formula, found: &mut Vec<Caller>) -> Result<(), TooHard> {
        let is_given = |variable: &Variable| matches!(variable, Variable::Authenticated | Variable::HasRoleOrGroup);
        let mut rest = self.assign(formula, &|_, variable, _| is_given(variable).then_some(true));
        let mut excluded = 0;
        for _ in 0..MAX_SETS {
            let known = found[excluded..].iter().filter(|caller| caller.roles.len() + caller.groups.len() > 0);
            let covered: Vec<_> = known.map(|caller| self.holds_at_least(caller)).collect();
            let covered = self.any(covered);
            (rest, excluded) = (self.unless(rest, covered), found.len());
            let Some(values) = self.solve(rest)? else { return Ok(()) };
            match self.smallest_caller(rest, &values) {
                Some(caller) => found.push(caller),
                // The solution depends on a condition about roles, which the solver treated as independent of them.
                None if found.is_empty() => break,
                None => return Ok(()),
            }
        }
        Err(TooHard)
    }

    /// A role and the group of its name count as one, so that each finding is given once.
    fn holds_at_least(&mut self, caller: &Caller) -> Formula {
        let mut holds = Vec::new();
        for name in caller.roles.iter().chain(&caller.groups) {
            let either = [Variable::Role(name.clone()), Variable::Group(name.clone())].map(|it| self.is(it));
            holds.push(self.any(either));
        }
        self.all(holds)
    }

    /// A caller with as few of the roles and groups in `values` as `formula` needs. A role is preferred to a group.
    fn smallest_caller(&mut self, formula: Formula, values: &[VariableId]) -> Option<Caller> {
        let mut caller = Caller::default().without_consumer();
        for id in values {
            match &self.variables[*id].0 {
                Variable::Role(name) => caller.roles.push(name.clone()),
                Variable::Group(name) => caller.groups.push(name.clone()),
                Variable::HasConsumer => caller.lacks_consumer = false,
                _ => {}
            }
        }
        let mut try_change = |caller: &mut Caller, change: &dyn Fn(&mut Caller)| {
            let mut changed = caller.clone();
            change(&mut changed);
            changed.roles.sort();
            changed.roles.dedup();
            let holds_something = changed.roles.len() + changed.groups.len() > 0;
            let is_possible = holds_something && self.is_possible_for(formula, &changed);
            if is_possible {
                *caller = changed;
            }
            is_possible
        };
        if !try_change(&mut caller, &|it| it.lacks_consumer = false) && !try_change(&mut caller, &|_| {}) {
            return None;
        }
        for name in caller.groups.clone() {
            try_change(&mut caller, &|it| {
                it.groups.retain(|group| *group != name);
                it.roles.push(name.clone());
            });
            try_change(&mut caller, &|it| it.groups.retain(|group| *group != name));
        }
        for name in caller.roles.clone() {
            try_change(&mut caller, &|it| it.roles.retain(|role| *role != name));
        }
        Some(caller)
    }
}
