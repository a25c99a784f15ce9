//! A plan as plain data, for reasoning about it without a response.

use super::{
    condition::{Condition, Operator, Term},
    entries::Entries,
    plan::Plan,
    selection::{Fields, dotted_path},
};

/// One entry of `permission.row` or `permission.col`.
#[derive(Debug)]
pub(crate) struct EntryOutline<'p, T> {
    /// Where it is written, such as `permission.row.role.clerk`.
    pub(crate) label: &'p str,
    /// Its dimension and value. `None` for the key `"*"`.
    pub(crate) caller: Option<(&'p str, &'p str)>,
    /// `None` for the value `"*"`.
    pub(crate) restriction: Option<T>,
}

/// One `{colName, operator, colValue}`.
#[derive(Debug)]
pub(crate) struct ConditionOutline<'p> {
    pub(crate) path: &'p [String],
    pub(crate) text: String,
    /// The same for conditions that differ only in the order of a list.
    pub(crate) key: String,
}

/// A list of fields to keep, or to remove.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FieldsOutline {
    pub(crate) removes: bool,
    /// One for each name.
    pub(crate) paths: Vec<Vec<String>>,
    /// Each name with dots again, as the one key that it also means.
    pub(crate) dotted_keys: Vec<Vec<String>>,
}

impl FieldsOutline {
    /// All that it keeps or removes.
    pub(crate) fn spellings(&self) -> impl Iterator<Item = &[String]> {
        self.paths.iter().chain(&self.dotted_keys).map(Vec::as_slice)
    }
}

impl Plan {
    pub(crate) fn row_entries(&self) -> Vec<EntryOutline<'_, Vec<ConditionOutline<'_>>>> {
        outline(self.rows.as_ref(), |conditions| conditions.iter().map(Condition::outline).collect())
    }

    pub(crate) fn column_entries(&self) -> Vec<EntryOutline<'_, FieldsOutline>> {
        outline(self.columns.as_ref(), Fields::outline)
    }

    /// The tokens of `rowsAt`.
    pub(crate) fn rows_at(&self) -> Option<&[String]> {
        self.rows_at.as_deref()
    }

    /// Whether it has `combine: any`.
    pub(crate) fn one_entry_is_enough(&self) -> bool {
        self.one_is_enough
    }
}

fn outline<'p, T, U>(entries: Option<&'p Entries<T>>, of: impl Fn(&'p T) -> U) -> Vec<EntryOutline<'p, U>> {
    let all = entries.into_iter().flat_map(Entries::all).map(|(value, entry)| {
        let label = &*entry.label;
        let caller = value.map(|value| (&label["permission.row.".len()..label.len() - value.len() - 1], value));
        EntryOutline { label, caller, restriction: entry.restriction.as_ref().map(&of) }
    });
    all.collect()
}

impl Condition {
    fn outline(&self) -> ConditionOutline<'_> {
        let name = &self.key[0];
        let symbol = Operator::BY_NAME.iter().find(|(_, it)| *it == self.operator).map_or("", |(symbol, _)| symbol);
        let mut values: Vec<_> = self.terms.iter().map(Term::text).collect();
        let text = match &self.terms[..] {
            [Term::Literal(_) | Term::Claim(_)] if !self.operator.takes_list() => {
                format!("{name} {symbol} {}", values[0])
            }
            [Term::ListClaim(_)] => format!("{name} {symbol} {}", values[0]),
            _ => format!("{name} {symbol} [{}]", values.join(", ")),
        };
        values = self.terms.iter().map(|term| format!("{term:?}")).collect();
        if self.operator != Operator::Range {
            values.sort();
        }
        ConditionOutline {
            path: self.path.as_deref().unwrap_or(&self.key),
            text,
            key: format!("{name:?} {symbol} {values:?}"),
        }
    }
}

impl Term {
    fn text(&self) -> String {
        match self {
            Self::Claim(name) | Self::ListClaim(name) => format!("@{name}"),
            Self::Literal(text) if text.is_empty() || text.contains([' ', ',', '@']) => format!("{text:?}"),
            Self::Literal(text) => text.clone(),
        }
    }
}

impl Fields {
    fn outline(&self) -> FieldsOutline {
        let has_twin = |path: &Vec<String>| dotted_path(&path[0]).is_some_and(|twin| self.paths.contains(&twin));
        let (dotted_keys, mut paths): (Vec<_>, Vec<_>) = self.paths.iter().cloned().partition(has_twin);
        paths.dedup();
        FieldsOutline { removes: self.removes, paths, dotted_keys }
    }
}
