//! What a row must pass to be kept.

use std::mem;

use super::{
    Withheld,
    cells::{Cells, WatchedRow},
    condition::{CellTest, Condition},
    plan::Plan,
    selection::FieldSelection,
    walker::{Place, Walker},
};
use crate::{
    base::json::{self, Lookup, Outline, Scanner},
    request::identity::Identity,
};

/// Says whether to keep a row. An error withholds the whole response.
pub(super) type Predicate<'p> = Box<dyn FnMut(&dyn Lookup) -> Result<bool, Withheld> + 'p>;

/// One row action, made ready for one response.
pub(super) enum Check<'p, 'j> {
    Entries(EntryCheck<'p>),
    Predicate {
        label: String,
        keeps: Predicate<'p>,
        /// The columns that were filtered before this action.
        view: Option<Box<View<'p, 'j>>>,
    },
}

impl<'j> Check<'_, 'j> {
    /// What the row fails, if anything.
    pub(super) fn objection(&mut self, row: &'j [u8], cells: &Cells) -> Result<Option<&str>, Withheld> {
        match self {
            Self::Entries(check) => Ok(check.objection(cells)),
            Self::Predicate { label, keeps, view } => {
                let is_kept = match view {
                    Some(view) => keeps(&Outline::of(view.of(json::text(row)?)?)?.top())?,
                    None => keeps(&WatchedRow { json: row, cells })?,
                };
                Ok((!is_kept).then_some(label))
            }
        }
    }
}

/// The entries of `permission.row` that apply to the caller.
pub(super) struct EntryCheck<'p> {
    /// Each entry's label and tests. With `None` for tests, no row passes it.
    entries: Vec<(&'p str, Option<Vec<CellTest<'p>>>)>,
    one_is_enough: bool,
    buffer: Vec<u8>,
}

impl<'p> EntryCheck<'p> {
    /// Adds to `cells` each path that the conditions read, if it `is_visible`. A hidden one counts as missing.
    pub(super) fn new(
        plan: &'p Plan,
        identity: &'p Identity,
        default_include: bool,
        cells: &mut Cells<'p, '_>,
        is_visible: impl Fn(&[String]) -> bool,
    ) -> Self {
        let mut bind = |condition: &'p Condition| {
            let watched = condition.paths().filter(|path| is_visible(path)).map(|path| cells.watch(path));
            condition.bind(identity, watched.collect())
        };
        let mut entries = Vec::new();
        for entry in plan.rows.iter().flat_map(|rows| rows.applying_to(identity)) {
            let tests = match &entry.restriction {
                None => Some(Vec::new()),
                Some(conditions) if conditions.is_empty() => None,
                Some(conditions) => conditions.iter().map(&mut bind).collect(),
            };
            entries.push((entry.label.as_str(), tests));
        }
        if entries.is_empty() {
            entries.push(("permission.row, which has no entry for this caller", default_include.then(Vec::new)));
        }
        Self { entries, one_is_enough: plan.one_is_enough, buffer: Vec::new() }
    }

    fn objection(&mut self, cells: &Cells) -> Option<&'p str> {
        let mut passes = |tests: &Option<Vec<CellTest>>| {
            tests.as_ref().is_some_and(|tests| tests.iter().all(|test| test.passes(cells, &mut self.buffer)))
        };
        if self.one_is_enough && self.entries.len() > 1 {
            let passes_one = self.entries.iter().any(|(_, tests)| passes(tests));
            return (!passes_one).then_some("every entry of permission.row that applies");
        }
        self.entries.iter().find(|(_, tests)| !passes(tests)).map(|(label, _)| *label)
    }
}

/// Rows as a column filter leaves them.
pub(super) struct View<'p, 'j> {
    walker: Walker<'p, 'j>,
    row: Place,
    buffer: Vec<u8>,
}

impl<'p, 'j> View<'p, 'j> {
    pub(super) fn new(columns: FieldSelection<'p>, rows_path: &[String]) -> Self {
        let mut walker = Walker::new(columns, Cells::default(), None);
        Self { row: walker.row(rows_path), walker, buffer: Vec::new() }
    }

    fn of(&mut self, row: &'j str) -> Result<&str, json::ScanError> {
        let mut json = Scanner::new(row, mem::take(&mut self.buffer));
        self.walker.value(&mut json, self.row)?;
        self.buffer = json.finish()?;
        json::text(&self.buffer)
    }
}
