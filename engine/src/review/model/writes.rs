//! The fields that a DataPolicy's grants let a caller write.

use super::{
    DataModel, Leaf,
    grants::{Changes, GrantModel},
};
use crate::{
    data::{CREATE, Field, READ, UPDATE},
    review::logic::{ALWAYS, Condition, Formula, Logic, NEVER, Topic},
};

/// The creates or the updates of one DataPolicy.
#[derive(Clone, Copy)]
pub(in crate::review) struct Writing<'m, 'r> {
    pub(in crate::review) action: &'static str,
    pub(in crate::review) writers: &'m DataModel<'r>,
    /// The same DataPolicy, as a GET would bind it.
    pub(in crate::review) readers: &'m DataModel<'r>,
    /// `omitOnWrite`. These fields are neither judged nor sent.
    pub(in crate::review) omitted: &'m [String],
}

impl DataModel<'_> {
    /// That a `create` grant accepts the new row.
    pub(super) fn accepts_new_row(&self, logic: &mut Logic) -> Formula {
        let fitting: Vec<_> = self.giving(CREATE).map(|grant| grant.fits(logic, &Changes::default())).collect();
        logic.any(fitting)
    }

    /// That an `update` grant holds on the stored row, and its `check` on the resulting one.
    ///
    /// With `as_far_as_written`, a term that reads no field that its grant can write is evaluated on the stored row.
    pub(super) fn accepts_result(&self, logic: &mut Logic, as_far_as_written: bool) -> Formula {
        let mut fitting = Vec::new();
        for grant in self.giving(UPDATE) {
            let written = grant.grant.write.iter().map(|field| (&*field.keys()[0], ALWAYS));
            let of_result = grant.check.1.iter().map(|term| term.of_result);
            fitting.push(match as_far_as_written {
                true => grant.fits(logic, &written.collect()),
                false => logic.all(of_result.chain([grant.holds, grant.check.0])),
            });
        }
        logic.any(fitting)
    }

    /// The fields that the pins of its `create` grants set.
    pub(in crate::review) fn pinned(&self) -> impl Iterator<Item = &[String]> {
        self.giving(CREATE).flat_map(GrantModel::pinned)
    }

    /// Where no `read` grant holds, those that apply count. Where none applies, every field counts as clear.
    fn counts_as_clear(&self, logic: &mut Logic, leaf: &Leaf, holding: &[Formula]) -> Formula {
        let applying: Vec<_> = self.giving(READ).map(|grant| grant.applies).collect();
        let mut is_clear = ALWAYS;
        for counts in [&applying[..], holding] {
            let some_counts = logic.any(counts.iter().copied());
            let ways = [self.shows_when(logic, leaf, counts), logic.unless(is_clear, some_counts)];
            is_clear = logic.any(ways);
        }
        is_clear
    }
}

impl Writing<'_, '_> {
    /// That it may give this one field a value of the caller's choice.
    pub(in crate::review) fn writes(self, logic: &mut Logic, leaf: &Leaf, all: &[Leaf]) -> Formula {
        if leaf.is_within(self.omitted) { NEVER } else { self.writes_together(logic, &[(leaf, ALWAYS)], all, false) }
    }

    /// That it may set this field, if only to the value of a pin.
    pub(in crate::review) fn sets(self, logic: &mut Logic, leaf: &Leaf, all: &[Leaf]) -> Formula {
        if leaf.is_within(self.omitted) { NEVER } else { self.writes_together(logic, &[(leaf, ALWAYS)], all, true) }
    }

    /// That one grant allows all the fields that a single request sets, including those that pins set.
    pub(in crate::review) fn writes_at_once(self, logic: &mut Logic, all: &[Leaf]) -> Formula {
        let sets = |leaf| {
            let text = format!("it sets {leaf}");
            (leaf, logic.condition(format!("sets {leaf:?}"), || Condition::new(Topic::Data, text)))
        };
        let set: Vec<_> = all.iter().filter(|leaf| !leaf.is_within(self.omitted)).map(sets).collect();
        self.writes_together(logic, &set, all, true)
    }

    /// That a grant holds which writes or pins this field, something inside it, or an object that has it.
    pub(in crate::review) fn touches(self, logic: &mut Logic, field: &Field) -> Formula {
        let touches = |grant: &&GrantModel| {
            let pinned = grant.pinned().filter(|_| self.action == CREATE);
            let mut set = grant.grant.write.iter().map(Field::keys).chain(pinned);
            set.any(|keys| keys.starts_with(field.keys()) || field.keys().starts_with(keys))
        };
        logic.any(self.writers.giving(self.action).filter(touches).map(|grant| grant.holds))
    }

    /// `set` has each field with when the write sets it. One grant must allow them all.
    fn writes_together(self, logic: &mut Logic, set: &[(&Leaf, Formula)], all: &[Leaf], with_pins: bool) -> Formula {
        let Self { action, writers, readers, .. } = self;
        let is_allowed =
            |grant: &GrantModel, leaf: &Leaf| grant.grant.write.iter().any(|it| leaf.keys.starts_with(it.keys()));
        if !with_pins && !writers.giving(action).any(|grant| set.iter().all(|(leaf, _)| is_allowed(grant, leaf))) {
            return NEVER;
        }
        // A create has one row, so nothing in it counts as changed.
        let mut changes = Changes::default();
        for (leaf, when) in set.iter().filter(|_| action == UPDATE) {
            let known = changes.entry(&leaf.keys[0]).or_insert(NEVER);
            *known = logic.any([*known, *when]);
        }
        let stored: Vec<_> = readers.giving(READ).map(|grant| grant.holds).collect();
        let resulting: Vec<_> = readers.giving(READ).map(|grant| grant.holds_after(logic, &changes)).collect();
        let mut ways = Vec::new();
        for grant in writers.giving(action) {
            let mut needs = vec![grant.fits(logic, &changes)];
            for (leaf, when) in set {
                let is_named = |field: &Field| field.keys() == leaf.keys;
                let is_pinned = with_pins && action == CREATE && grant.pinned().any(|path| path == leaf.keys);
                let is_writable = match () {
                    _ if writers.policy.is_in_nested(&leaf.keys[..leaf.keys.len() - 1]) => NEVER,
                    _ if is_pinned || grant.grant.write.iter().any(is_named) => ALWAYS,
                    _ if !is_allowed(grant, leaf) => NEVER,
                    _ => {
                        let is_clear =
                            [&stored, &resulting].map(|holding| readers.counts_as_clear(logic, leaf, holding));
                        logic.all(is_clear)
                    }
                };
                needs.push(logic.implies(*when, is_writable));
            }
            ways.push(logic.all(needs));
        }
        let mut needs = vec![logic.any(ways)];
        // The resulting row may show no stored value that was not shown before.
        for leaf in all.iter().filter(|_| stored != resulting) {
            let is_new = set.iter().find(|(other, _)| *other == leaf).map_or(NEVER, |(_, when)| *when);
            let [before, after] = [&stored, &resulting].map(|holding| {
                let clear = readers.shows_when(logic, leaf, holding);
                let masked = readers.masks_when(logic, leaf, holding, |_| true);
                [clear, logic.any([clear, masked])]
            });
            for (before, after) in before.into_iter().zip(after) {
                let reveals = logic.unless(after, before);
                needs.push(logic.implies(reveals, is_new));
            }
        }
        logic.all(needs)
    }
}

impl GrantModel<'_> {
    /// That it holds on the row, and its `check` on what `changes` make of that.
    fn fits(&self, logic: &mut Logic, changes: &Changes) -> Formula {
        let checked: Vec<_> = self.check.1.iter().map(|term| term.after(logic, changes)).collect();
        logic.all(checked.into_iter().chain([self.holds, self.check.0]))
    }

    fn holds_after(&self, logic: &mut Logic, changes: &Changes) -> Formula {
        let terms: Vec<_> = self.terms.iter().map(|term| term.after(logic, changes)).collect();
        logic.all(terms.into_iter().chain([self.applies]))
    }

    fn pinned(&self) -> impl Iterator<Item = &[String]> {
        self.terms.iter().chain(&self.check.1).filter_map(|it| Some(&it.term.pin.as_ref()?.path[..]))
    }
}
