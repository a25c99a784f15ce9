//! Notes what the filter takes out, for `explain`.

use std::mem;

use foldhash::HashSet;

use crate::base::{json::unescape, trace::Removal};

#[derive(Default)]
pub(super) struct Recorder {
    removals: Vec<Removal>,
    /// The keys that lead here from the row or, outside one, from the top.
    path: Vec<String>,
    /// The keys that lead to the rows, while the walk is among them.
    rows_path: Vec<String>,
    /// Removed fields. They are reported only once it is known that their row or parent is kept.
    held: Vec<(String, String)>,
    reported: HashSet<String>,
}

/// How many fields were held when a field was entered.
pub(super) struct Level(usize);

impl Recorder {
    pub(super) fn enter(&mut self, key: &[u8]) -> Level {
        self.path.push(String::from_utf8_lossy(unescape(key, &mut Vec::new())).into_owned());
        Level(self.held.len())
    }

    /// Leaves a field. `hidden_by` names what hides it, if anything does. Fields inside a hidden one are not reported.
    pub(super) fn leave(&mut self, Level(held): Level, hidden_by: Option<Vec<&str>>) {
        if let Some(by) = hidden_by {
            self.held.truncate(held);
            self.held.push((self.path.join("."), by.join(" and ")));
        }
        self.path.pop();
    }

    pub(super) fn begin_row(&mut self) {
        self.report_fields();
        self.rows_path = mem::take(&mut self.path);
    }

    /// Ends a row, which is kept unless `dropped_by` names what it failed.
    pub(super) fn end_row(&mut self, index: usize, dropped_by: Option<&str>) {
        if let Some(by) = dropped_by {
            self.held.clear();
            self.removals.push(Removal::Row { index, by: by.to_owned() });
        }
        self.report_fields();
        self.path = mem::take(&mut self.rows_path);
    }

    pub(super) fn finish(mut self) -> Vec<Removal> {
        self.report_fields();
        self.removals
    }

    fn report_fields(&mut self) {
        let new = self.held.drain(..).filter(|(path, _)| self.reported.insert(path.clone()));
        self.removals.extend(new.map(|(path, by)| Removal::Column { path, by }));
    }
}
