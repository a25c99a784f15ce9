//! Warnings about filters that are valid, but probably not what was meant.

use super::{
    entries::Entries,
    plan::Plan,
    selection::{FieldSelection, Visibility},
};
use crate::{base::finding::Findings, filter::FilterAction};

impl Plan {
    /// Warns of what `actions`, in this order, will do to callers with these `roles`.
    pub(crate) fn advise(&self, actions: &[&FilterAction], roles: &[String], findings: &mut Findings) {
        self.advise_on_order(actions, findings);
        self.advise_on_roles(roles, findings);
    }

    fn advise_on_order(&self, actions: &[&FilterAction], findings: &mut Findings) {
        let after_columns = || actions.iter().skip_while(|action| !matches!(action, FilterAction::Columns));
        for (label, fields) in self.columns.iter().flat_map(Entries::restrictions) {
            let selection = FieldSelection { layers: vec![self.layer(label, fields)] };
            let row = selection.row(&[]);
            let needed = after_columns().find_map(|action| match action {
                FilterAction::Columns => None,
                FilterAction::Rows => {
                    let mut conditions = self.rows.iter().flat_map(Entries::restrictions).flat_map(|(_, all)| all);
                    conditions
                        .find(|condition| !condition.paths().all(|path| selection.shows(&row, path)))
                        .map(|it| &it.key[0])
                }
                FilterAction::CelRows(expression) => {
                    let is_hidden =
                        |key: &str| selection.visibility(&selection.member(&row, Some(key))) == Visibility::Hidden;
                    expression.reads().row_fields.iter().find(|key| is_hidden(key))
                }
            });
            if let Some(column) = needed {
                let message =
                    format!("the column filter runs first, and `{label}` hides `{column}`, which a row filter needs");
                findings.warning("spec.resFil", message).help("list the row filter before the column filter");
            }
        }
    }

    fn advise_on_roles(&self, roles: &[String], findings: &mut Findings) {
        for role in roles {
            let row_entry = self.rows.as_ref().map(|rows| rows.of_role(role));
            if let Some(None) = row_entry {
                findings
                    .warning("spec.permission.row", format!("the role `{role}` has no `row` entry"))
                    .help("it sees no rows, or all with `defaultInclude`; the entry \"*\" gives it all");
            }
            // A role that is explicitly given every row is meant to be unrestricted.
            let is_unrestricted = row_entry.flatten().is_some_and(|entry| entry.restriction.is_none());
            if !is_unrestricted && self.columns.as_ref().is_some_and(|columns| columns.of_role(role).is_none()) {
                findings
                    .warning("spec.permission.col", format!("the role `{role}` has no `col` entry"))
                    .help("it sees every column; if that is meant, give it the entry \"*\"");
            }
        }
    }
}
