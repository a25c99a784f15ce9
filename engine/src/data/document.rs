//! Filters a whole answer: finds the rows, and keeps of what is around them only what `data` names.

use std::ops::Range;

use super::{
    layout::Layout,
    links::Links,
    notes::Notes,
    reading::Subject,
    rows::{Caller, RowFilter},
    view::Cursor,
};
use crate::{
    base::{
        json::{self, Node, Outline, Scanner, unescape},
        trace::Removal,
    },
    expression::OutOfBudget,
    filter::Withheld,
};

/// A trace names no more rows than this.
const MAX_TRACED_ROWS: usize = 200;

/// What the caller sees of an answer.
#[derive(Debug, Default)]
pub(crate) struct Shown {
    pub(crate) body: Vec<u8>,
    pub(crate) rows_in: usize,
    pub(crate) rows_out: usize,
    /// For one row: where it is in `body`, and where it was in the API's answer.
    pub(crate) row: Range<usize>,
    pub(crate) stored: Range<usize>,
}

struct Document<'a, 'j, 'n> {
    layout: &'a Layout,
    subject: &'a Subject,
    links: &'a Links<'a>,
    rows: RowFilter<'a, 'n>,
    outline: Outline<'j>,
    /// The size of the API's answer.
    bytes: usize,
    shown: Shown,
}

pub(super) fn filter<'a>(
    body: &[u8],
    layout: &'a Layout,
    subject: &'a Subject,
    caller: Caller<'a>,
    links: &'a Links<'a>,
    notes: &mut Notes,
) -> Result<Shown, Withheld> {
    let mut json = Scanner::new(json::text(body)?, Vec::new());
    let pointer = match subject {
        Subject::List { .. } => layout.rows_at.as_deref().unwrap_or_default(),
        _ => &layout.row_at,
    };
    let is_bare = subject.is_list() && json.peek() == b'[' && pointer.first().is_none_or(|it| index(it).is_none());
    let around = if subject.is_covered() { &layout.around_covered } else { &layout.around };
    let (rows, bytes) = (RowFilter::new(caller, body.len(), notes), body.len());
    let mut document =
        Document { layout, subject, links, rows, outline: Outline::default(), bytes, shown: Shown::default() };
    document.follow(&mut json, if is_bare { &[] } else { pointer }, Some(around.top()))?;
    Ok(Shown { body: json.finish()?, ..document.shown })
}

impl<'a, 'j> Document<'a, 'j, '_> {
    /// Follows `pointer` to the rows. `around` says which members are kept at this level of the envelope.
    fn follow(
        &mut self,
        json: &mut Scanner<'j>,
        pointer: &[String],
        around: Option<Cursor<'a>>,
    ) -> Result<(), Withheld> {
        let (token, rest, is_object) = match (pointer, json.peek()) {
            ([], b'[') if self.subject.is_list() => return self.list(json),
            ([], b'{') if !self.subject.is_list() => return self.one_row(json),
            ([token, rest @ ..], first @ (b'{' | b'[')) => (token, rest, first == b'{'),
            _ => return Err(self.misplaced(json)),
        };
        let (mut items, mut buffer, mut is_found) = (json.open()?, Vec::new(), false);
        while json.next_item(&mut items)? {
            let key = if is_object { Some(unescape(json.key()?, &mut buffer)) } else { None };
            let inner = key.map_or(around, |key| around?.member(key).ok());
            if key.map_or_else(|| index(token) == Some(items.index()), |key| key == token.as_bytes()) {
                if std::mem::replace(&mut is_found, true) {
                    return Err(Withheld::Unfilterable(format!("it has `{token}` twice")));
                }
                self.follow(json, rest, inner)?;
                continue;
            }
            let length = self.outline.read(json.rest(), json.depth())?;
            let (value, output) = (self.outline.top(), json.rewrite(length));
            match inner.filter(|inner| inner.is_clear || value.is_container()) {
                Some(inner) => {
                    let start = output.len();
                    self.rows.write_through(inner, value, output);
                    self.links.rewrite_json(output, start);
                }
                // The rows must stay at their index.
                None if !is_object && !is_found => output.extend_from_slice(b"null"),
                None => {
                    json.drop_item(&mut items);
                    if key.is_some() && self.rows.notes.trace.is_some() {
                        self.rows.trace(
                            key,
                            None,
                            "`data.keep`, or `data.totals` on a list that is not covered".into(),
                        );
                    }
                }
            }
        }
        if is_found { Ok(()) } else { Err(self.no_rows()) }
    }

    fn list(&mut self, json: &mut Scanner<'j>) -> Result<(), Withheld> {
        let mut elements = json.open()?;
        while json.next_item(&mut elements)? {
            let length = self.outline.read(json.rest(), json.depth())?;
            let (row, output) = (self.outline.top(), json.rewrite(length));
            self.shown.rows_in += 1;
            if !row.is_object() {
                json.drop_item(&mut elements);
                continue;
            }
            let place = self.rows.admit(row)?;
            if let Some(objections) = self.rows.objections(row, |grant| self.subject.is_covered_by(grant)) {
                let why = "the API has ignored a pin, or matched it loosely";
                return Err(Withheld::Misconfigured { why: why.into(), cause: format!("{why}. {objections}") });
            }
            if let Some(place) = place {
                self.rows.write_row(row, &place, output)?;
                self.shown.rows_out += 1;
                continue;
            }
            json.drop_item(&mut elements);
            if self.rows.notes.trace.is_some() && self.shown.rows_in - self.shown.rows_out <= MAX_TRACED_ROWS {
                let by = self.rows.objections(row, |_| true).unwrap_or_default();
                self.rows.notes.remove(|| Removal::Row { index: elements.index(), by });
            }
        }
        Ok(())
    }

    fn one_row(&mut self, json: &mut Scanner<'j>) -> Result<(), Withheld> {
        let start = self.bytes - json.rest().len();
        let length = self.outline.read(json.rest(), json.depth())?;
        let (row, output) = (self.outline.top(), json.rewrite(length));
        self.check_key(row)?;
        let Some(place) = self.rows.admit(row)? else {
            let objections = self.rows.objections(row, |_| true).unwrap_or("none applies".into());
            return Err(Withheld::Hidden(format!("no `read` grant holds on the row. {objections}")));
        };
        let written = output.len();
        self.rows.write_row(row, &place, output)?;
        let (row, stored) = (written..output.len(), start..start + length);
        self.shown = Shown { rows_in: 1, rows_out: 1, row, stored, ..Shown::default() };
        Ok(())
    }

    /// An API may answer a path such as `/employees/stats` with an object that is no row.
    fn check_key(&self, row: Node) -> Result<(), Withheld> {
        let (Subject::Row { key: Some(wanted) }, Some(field)) = (self.subject, &self.layout.key) else { return Ok(()) };
        match row.at(field.keys()).ok().and_then(Node::scalar_text) {
            Some(key) if *key == *wanted.as_bytes() => Ok(()),
            _ => Err(Withheld::Hidden(format!(
                "the object's `{field}` is not the last segment of the path. If another field is the key, set `data.key`"
            ))),
        }
    }

    /// The error for a value that is not the expected array or object. Invalid JSON is reported as such.
    fn misplaced(&self, json: &mut Scanner) -> Withheld {
        json.value().map_or_else(Withheld::from, |()| self.no_rows())
    }

    fn no_rows(&self) -> Withheld {
        let (what, pointer) = if self.subject.is_list() { ("array", "rowsAt") } else { ("object", "rowAt") };
        let why = format!("it has no {what} where its rows should be");
        Withheld::Misconfigured { cause: format!("{why}. Set `data.{pointer}` to the JSON pointer of the {what}"), why }
    }
}

fn index(token: &str) -> Option<usize> {
    token.parse().ok()
}

impl From<OutOfBudget> for Withheld {
    fn from(out: OutOfBudget) -> Self {
        Self::Unfilterable(out.to_string())
    }
}
