//! One pass over one body: down to the rows, through them, and out again.
//!
//! A row is written as it is read, and taken back if its cells then fail a check.

use super::{
    Filtered, Withheld,
    cells::Cells,
    checks::{Check, EntryCheck, Predicate, View},
    plan::Plan,
    recorder::Recorder,
    selection::{FieldSelection, Fields, Visibility},
    shortcut::Shortcut,
    walker::{Place, Walker},
};
use crate::{
    base::{
        json::{self, ScanError, Scanner, unescape},
        trace::Removal,
    },
    request::identity::Identity,
};

/// The member that holds the rows when `rowsAt` does not say.
const ITEMS: &str = "items";

/// An action of a rule that has passed.
pub(crate) enum Action<'p> {
    Rows,
    Columns,
    Predicate {
        label: String,
        keeps: Predicate<'p>,
        /// It asks a row only for these paths and their prefixes.
        paths: &'p [Vec<String>],
        /// The members of a row that it reads, or `None` if it may read any.
        members: Option<&'p [String]>,
    },
}

/// All that is to be done to one response.
pub(crate) struct Job<'p> {
    pub(crate) plan: &'p Plan,
    pub(crate) identity: &'p Identity,
    pub(crate) default_include: bool,
    pub(crate) actions: Vec<Action<'p>>,
    /// Fields to remove once the actions have run.
    pub(crate) redact: Option<&'p Fields>,
}

impl Job<'_> {
    /// Filters `body`, and adds what was taken out to `removals`.
    pub(crate) fn run(self, body: &[u8], removals: Option<&mut Vec<Removal>>) -> Result<Filtered, Withheld> {
        let text = json::text(body)?;
        let mut json = Scanner::new(text, Vec::new());
        if self.actions.is_empty() && self.redact.is_none() && self.plan.keep.is_none() {
            json.value()?;
            return Ok(Filtered { body: json.finish()?, rows_in: 0, rows_out: 0 });
        }
        let guess;
        let rows_path = match &self.plan.rows_at {
            Some(tokens) => tokens,
            None => {
                guess = Vec::from_iter(has_items(&mut json)?.then(|| ITEMS.to_owned()));
                json = Scanner::new(text, json.into_buffer());
                &guess
            }
        };
        let mut filter = BodyFilter::new(self, json, rows_path, removals.is_some());
        let top = filter.walker.top();
        filter.follow(rows_path, top)?;

        let body = filter.json.finish()?;
        if let Some((removals, recorder)) = removals.zip(filter.walker.recorder) {
            removals.extend(recorder.finish());
        }
        match filter.lost_single_row {
            true => Err(Withheld::NotFound),
            false => Ok(Filtered { body, rows_in: filter.rows_in, rows_out: filter.rows_out }),
        }
    }
}

/// Whether the document is an object with an array under `items`. It reads no further than the start of that array.
fn has_items(json: &mut Scanner) -> Result<bool, ScanError> {
    if json.peek() != b'{' {
        return Ok(false);
    }
    let (mut members, mut buffer) = (json.open()?, Vec::new());
    while json.next_item(&mut members)? {
        if unescape(json.key()?, &mut buffer) == ITEMS.as_bytes() && json.peek() == b'[' {
            return Ok(true);
        }
        json.value()?;
    }
    Ok(false)
}

struct BodyFilter<'p, 'j> {
    plan: &'p Plan,
    json: Scanner<'j>,
    walker: Walker<'p, 'j>,
    shortcut: Shortcut<'j>,
    /// The keys that lead to the rows, and the place of a row.
    rows_path: &'p [String],
    row: Place,
    checks: Vec<Check<'p, 'j>>,
    /// The `members` of each predicate.
    read_members: Vec<Option<&'p [String]>>,
    rows_in: usize,
    rows_out: usize,
    lost_single_row: bool,
}

impl<'p, 'j> BodyFilter<'p, 'j> {
    fn new(job: Job<'p>, json: Scanner<'j>, rows_path: &'p [String], records: bool) -> Self {
        let Job { plan, identity, default_include, actions, redact } = job;
        let (mut selection, mut cells) = (FieldSelection::default(), Cells::default());
        let (mut checks, mut read_members) = (Vec::new(), Vec::new());
        // Each check sees a row through the selection as it stands when its action's turn comes.
        for action in actions {
            match action {
                Action::Columns => selection = plan.column_selection(identity),
                Action::Rows => {
                    let row = selection.row(rows_path);
                    let is_visible = |path: &[String]| selection.shows(&row, path);
                    let check = EntryCheck::new(plan, identity, default_include, &mut cells, is_visible);
                    checks.push(Check::Entries(check));
                }
                Action::Predicate { label, keeps, paths, members } => {
                    let view =
                        (!selection.layers.is_empty()).then(|| Box::new(View::new(selection.clone(), rows_path)));
                    if view.is_none() {
                        paths.iter().for_each(|path| _ = cells.watch(path));
                    }
                    checks.push(Check::Predicate { label, keeps, view });
                    read_members.push(members);
                }
            }
        }
        selection.layers.extend(redact.map(|fields| plan.layer("@redact", fields)));
        selection.layers.extend(plan.keep_layer());
        let mut walker = Walker::new(selection, cells, records.then(Recorder::default));
        let row = walker.row(rows_path);
        let shortcut = Shortcut::default();
        Self {
            plan,
            json,
            walker,
            shortcut,
            rows_path,
            row,
            checks,
            read_members,
            rows_in: 0,
            rows_out: 0,
            lost_single_row: false,
        }
    }

    /// Passes a value that has the rows at `rows_path` below it.
    fn follow(&mut self, rows_path: &[String], place: Place) -> Result<(), Withheld> {
        match (rows_path, self.json.peek()) {
            ([], b'[') => self.rows(),
            ([], b'{') if !self.guessed_items() => {
                self.lost_single_row |= !self.row()?;
                Ok(())
            }
            ([key, rest @ ..], b'{') => self.object_on_the_way(key, rest, place),
            ([index, rest @ ..], b'[') => self.array_on_the_way(index, rest, place),
            _ => {
                self.json.value()?;
                Err(self.no_rows())
            }
        }
    }

    fn object_on_the_way(&mut self, wanted: &str, rest: &[String], place: Place) -> Result<(), Withheld> {
        let (mut members, mut buffer) = (self.json.open()?, Vec::new());
        let mut found = false;
        while self.json.next_item(&mut members)? {
            let key = self.json.key()?;
            let name = unescape(key, &mut buffer);
            let level = self.walker.enter(key);
            let member = self.walker.member(place, key);
            let (is_kept, decided_at) = if name == wanted.as_bytes() {
                found = true;
                self.follow(rest, member)?;
                (self.row.visibility > Visibility::Hidden, self.row)
            } else {
                self.check_guess(name)?;
                (self.walker.value(&mut self.json, member)?, member)
            };
            if !is_kept {
                self.json.drop_item(&mut members);
            }
            if let Some(level) = level {
                self.walker.leave(level, decided_at, is_kept);
            }
        }
        if found { Ok(()) } else { Err(self.no_rows()) }
    }

    fn array_on_the_way(&mut self, token: &str, rest: &[String], place: Place) -> Result<(), Withheld> {
        // A JSON pointer has one spelling for each index.
        let wanted = token.parse::<usize>().ok().filter(|index| index.to_string() == token);
        let mut elements = self.json.open()?;
        let mut found = false;
        while self.json.next_item(&mut elements)? {
            if Some(elements.index()) == wanted {
                found = true;
                self.follow(rest, place)?;
            } else if !self.walker.value(&mut self.json, place)? {
                self.json.drop_item(&mut elements);
            }
        }
        if found { Ok(()) } else { Err(self.no_rows()) }
    }

    fn rows(&mut self) -> Result<(), Withheld> {
        let mut rows = self.json.open()?;
        while self.json.next_item(&mut rows)? {
            if !self.row()? {
                self.json.drop_item(&mut rows);
            }
        }
        Ok(())
    }

    /// Passes a row, and says whether it is to be kept.
    fn row(&mut self) -> Result<bool, Withheld> {
        let (start, is_object) = (self.json.rest(), self.json.peek() == b'{');
        if let Some(recorder) = &mut self.walker.recorder {
            recorder.begin_row();
        }
        let fits = self.shortcut.pass(&mut self.json, &mut self.walker.cells);
        if !fits {
            self.walker.cells.clear();
            self.walker.value(&mut self.json, self.row)?;
        }
        let row = self.json.since(start);

        let mut objection = (!is_object).then_some("the filter, since it is no object");
        for check in &mut self.checks {
            if objection.is_none() {
                objection = check.objection(row, &self.walker.cells)?;
            }
        }
        if let Some(recorder) = &mut self.walker.recorder {
            recorder.end_row(self.rows_in, objection);
        } else if is_object && !fits {
            self.shortcut.miss(row, &self.walker, self.rows_path);
        }
        if fits && objection.is_none() {
            self.shortcut.rewrite(&mut self.json, row);
        }
        self.rows_in += 1;
        self.rows_out += usize::from(objection.is_none());
        Ok(objection.is_none())
    }

    /// Whether the walk is inside an `items` that was guessed to hold the rows. A repeated `items` must be an array
    /// too.
    fn guessed_items(&self) -> bool {
        self.plan.rows_at.is_none() && self.json.depth() > 0
    }

    /// Refuses a member beside `items` that a row would have: the object may be an order with its line items.
    fn check_guess(&self, name: &[u8]) -> Result<(), Withheld> {
        let is_of_a_row = |name: &str| {
            let reads = |members: &Option<&[String]>| members.is_none_or(|read| read.iter().any(|read| read == name));
            self.plan.row_members.contains(name) || self.read_members.iter().any(reads)
        };
        if self.plan.rows_at.is_none() && str::from_utf8(name).is_ok_and(is_of_a_row) {
            let why = "it has `items` beside a field of a row, so `response.rowsAt` must say where the rows are";
            return Err(Withheld::Unfilterable(why.into()));
        }
        Ok(())
    }

    fn no_rows(&self) -> Withheld {
        let why = match self.plan.rows_at {
            Some(_) => "it has no array or object at `response.rowsAt`",
            None => "it has no rows",
        };
        Withheld::Unfilterable(why.into())
    }
}
