//! The rows and fields that an endpoint's `resFil` rules leave.

use super::{Conditions, Environment, Leaf, Model, cel::Subject};
use crate::{
    expression::Phase,
    filter::{ConditionOutline, EntryOutline, FieldsOutline, FilterAction},
    policy::runtime::endpoint::{Endpoint, Links},
    review::logic::{ALWAYS, Condition, Formula, Logic, NEVER, Topic},
};

#[derive(PartialEq)]
pub(in crate::review) struct FilterModel<'r> {
    /// That the response is not withheld.
    pub(super) delivered: Formula,
    pub(super) rows: Formula,
    /// That `failOpen` delivers it unfiltered.
    pub(in crate::review) fails_open: Formula,
    /// Each entry of `permission.col`, with when it applies.
    columns: Vec<(Formula, Option<FieldsOutline>)>,
    one_is_enough: bool,
    /// Without `rowsAt`, a removal applies at every depth.
    removes_anywhere: bool,
    /// The label of each entry, with when it applies.
    pub(in crate::review) entries: Vec<(&'r str, Formula)>,
}

impl<'r> Model<'r> {
    pub(super) fn filter(
        &mut self,
        conditions: &mut Conditions<'r>,
        (endpoint, links): (&'r Endpoint, &'r Links),
        environment: &Environment<'r>,
    ) -> FilterModel<'r> {
        let (settings, plan) = (&self.runtime.settings, &endpoint.plan);
        let (row_entries, column_entries) = (plan.row_entries(), plan.column_entries());
        let (row_applies, column_applies) =
            (applying(&mut conditions.logic, &row_entries), applying(&mut conditions.logic, &column_entries));
        let labels = row_entries.iter().map(|it| it.label).chain(column_entries.iter().map(|it| it.label));
        let mut model = FilterModel {
            delivered: ALWAYS,
            rows: ALWAYS,
            fails_open: NEVER,
            columns: Vec::new(),
            one_is_enough: plan.one_entry_is_enough(),
            removes_anywhere: plan.rows_at().is_none(),
            entries: labels.zip(row_applies.iter().chain(&column_applies).copied()).collect(),
        };
        let columns: Vec<_> =
            column_applies.into_iter().zip(column_entries.into_iter().map(|it| it.restriction)).collect();
        for rule in &links.filters {
            let Some((spec, environment)) = self.rule_in(conditions, &rule.name, true, environment) else { continue };
            let holds =
                conditions.truth(spec.expression.as_deref().unwrap_or_default(), Phase::Response, &environment).holds;
            model.delivered = conditions.logic.all([model.delivered, holds]);
            for (action, written) in rule.actions.iter().zip(&spec.actions) {
                let keeps = match action {
                    FilterAction::Columns => {
                        model.columns.clone_from(&columns);
                        continue;
                    }
                    FilterAction::Rows => {
                        let logic = &mut conditions.logic;
                        let passing = row_entries.iter().map(|entry| model.passes(logic, entry, endpoint));
                        let passing: Vec<_> = row_applies.iter().copied().zip(passing).collect();
                        model.combine(logic, &passing, settings.default_include)
                    }
                    FilterAction::CelRows(_) => {
                        let source = written.action_values.as_ref().and_then(|it| it.row_expression.as_deref());
                        // After the column action, it judges what that has left of a row.
                        let key = if model.columns.is_empty() { String::new() } else { model.columns_key() };
                        let environment =
                            Environment { row: Subject { key, suffix: String::new() }, ..environment.clone() };
                        conditions.truth(source.unwrap_or_default(), Phase::Row, &environment).holds
                    }
                };
                model.rows = conditions.logic.all([model.rows, keeps]);
            }
        }
        if settings.fail_open {
            const TEXT: &str = "the body cannot be filtered (failOpen)";
            let logic = &mut conditions.logic;
            let ways = [logic.not(model.delivered), logic.condition(TEXT.into(), || Condition::new(Topic::Data, TEXT))];
            model.fails_open = logic.any(ways);
            (model.delivered, model.rows) = (ALWAYS, logic.any([model.rows, model.fails_open]));
        }
        model
    }
}

/// When each entry applies. Those under `"*"` do when no other does.
fn applying<T>(logic: &mut Logic, entries: &[EntryOutline<T>]) -> Vec<Formula> {
    let matches = |entry: &EntryOutline<T>| match entry.caller? {
        ("role", name) => Some(logic.role(name)),
        (dimension, value) => {
            let text = format!("the caller has the {dimension} {value}");
            let condition = Condition::new(Topic::Request, &text).or_else(text.replacen("has", "lacks", 1));
            Some(logic.condition(text, || condition.needing_credentials()))
        }
    };
    let named: Vec<_> = entries.iter().map(matches).collect();
    let some_match = logic.any(named.iter().flatten().copied());
    let none_matches = logic.not(some_match);
    named.into_iter().map(|matches| matches.unwrap_or(none_matches)).collect()
}

impl FilterModel<'_> {
    /// The fields that its entries name.
    pub(in crate::review) fn named(&self) -> impl Iterator<Item = &[String]> {
        self.columns.iter().flat_map(|(_, fields)| fields).flat_map(|fields| &fields.paths).map(Vec::as_slice)
    }

    /// That a row which is delivered has this field.
    pub(in crate::review) fn shows(&self, logic: &mut Logic, leaf: &Leaf) -> Formula {
        let mut passing = Vec::new();
        for (applies, fields) in &self.columns {
            let shows = match fields {
                None => ALWAYS,
                Some(fields) if fields.removes && self.removes_anywhere => {
                    let on_the_way: Vec<_> = fields.spellings().map(|path| leaf.passes(logic, path)).collect();
                    let is_removed = logic.any(on_the_way);
                    logic.not(is_removed)
                }
                Some(_) if leaf.is_around_rows() => ALWAYS,
                Some(fields) => (fields.spellings().any(|it| leaf.keys.starts_with(it)) != fields.removes).into(),
            };
            passing.push((*applies, shows));
        }
        let shown = self.combine(logic, &passing, true);
        logic.any([shown, self.fails_open])
    }

    /// That a row passes one entry. A condition on a column that an earlier action has removed fails.
    fn passes(&self, logic: &mut Logic, entry: &EntryOutline<Vec<ConditionOutline>>, endpoint: &Endpoint) -> Formula {
        let Some(tests) = &entry.restriction else { return ALWAYS };
        let mut parts = vec![(!tests.is_empty()).into()];
        for test in tests {
            // The cell is the first of the column's spellings that the row has, among those that are left.
            let [as_path, as_key] = [test.path.to_vec(), vec![test.path.join(".")]]
                .map(|keys| self.shows(logic, &Leaf { keys, is_named: true, is_deep: false }));
            let left = [
                ("", logic.all([as_path, as_key])),
                (" (as a path)", logic.unless(as_path, as_key)),
                (" (as one key)", logic.unless(as_key, as_path)),
            ];
            let ways = left.map(|(spelling, is_left)| {
                let key = format!("cell{spelling} {} {:?}", test.key, endpoint.spec.dialect);
                let holds = logic.condition(key, || Condition::new(Topic::Data, format!("{}{spelling}", test.text)));
                logic.all([holds, is_left])
            });
            parts.push(logic.any(ways));
        }
        logic.all(parts)
    }

    /// `entries` has when each applies, and when it is passed.
    fn combine(&self, logic: &mut Logic, entries: &[(Formula, Formula)], if_none_applies: bool) -> Formula {
        let some_applies = logic.any(entries.iter().map(|(applies, _)| *applies));
        let by_default = logic.unless(if_none_applies.into(), some_applies);
        let mut parts = Vec::new();
        for (applies, passes) in entries.iter().copied() {
            parts.push(if self.one_is_enough { logic.all([applies, passes]) } else { logic.implies(applies, passes) });
        }
        match (self.one_is_enough, if_none_applies) {
            (true, _) => logic.any(parts.into_iter().chain([by_default])),
            (false, true) => logic.all(parts),
            (false, false) => logic.all(parts.into_iter().chain([some_applies])),
        }
    }

    fn columns_key(&self) -> String {
        format!("{:?} {} {}", self.columns, self.one_is_enough, self.removes_anywhere)
    }
}
