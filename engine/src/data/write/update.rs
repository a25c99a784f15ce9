//! Judges an update of a row that has been looked up.

use std::sync::Arc;

use http::Method;

use super::{
    Approved, Body, Objections, Write, denied_field,
    edits::{Edits, Replaced},
    out_of_budget, outline, references,
    value::repeats_key,
    writable::Writable,
};
use crate::{
    base::{
        json::{Members, Node, is_same},
        refusal::Refusal,
        trace::DataStep,
    },
    data::{
        grants::denied,
        notes::{Notes, quoted},
        rows::RowFilter,
    },
};

/// `explain` names no more changes than this.
const MAX_TRACED_CHANGES: usize = 200;

impl Write<'_> {
    /// `stored` is the row as the API gave it, and `seen` what the caller sees of that.
    pub(crate) fn update(
        &self,
        body: &Body,
        stored: &[u8],
        seen: &[u8],
        notes: &mut Notes,
    ) -> Result<Approved, Refusal> {
        let (given, stored, seen) = (outline(body.row())?, outline(stored)?, outline(seen)?);
        let (stored, seen) = (stored.top(), seen.top());
        if repeats_key(stored) {
            return Err(Refusal::unfilterable("the stored row has a key twice"));
        }
        // What `omitOnWrite` names is neither judged nor sent, so the three are compared without it.
        let rows = [given.top(), stored, seen];
        let (copies, outlines);
        let [given, sendable, sendable_seen] = if rows.iter().all(|row| self.is_sendable(*row)) {
            rows
        } else {
            copies = rows.map(|row| self.without_omitted(row));
            outlines = [outline(&copies[0])?, outline(&copies[1])?, outline(&copies[2])?];
            outlines.each_ref().map(|row| row.top())
        };
        let edits = Edits::between(given, sendable, Some(sendable_seen));
        let apparent = Edits::between(given, sendable_seen, Some(sendable_seen));
        if notes.trace.is_some() {
            for field in edits.fields().take(MAX_TRACED_CHANGES) {
                notes.step(DataStep::Change, field, true, || "differs from what the caller sees".into());
            }
        }
        let mut resulting = Vec::new();
        edits.apply(stored, &|_| true, &mut resulting);
        let resulting = outline(&resulting)?;

        let grant = self.find_update_grant(&edits, &apparent, stored, resulting.top(), notes)?;
        self.check_nothing_is_erased(&edits, stored, seen, resulting.top())?;
        self.check_nothing_is_revealed(&edits, stored, seen, resulting.top())?;
        let references = references::collect(self.layout, |keys| edits.written(keys))?;
        notes.serve(grant);

        let [named, whole, stripped, shown] = [given, stored, sendable, seen].map(|row| Members::of(Some(row)));
        // A field that `omitOnWrite` has cut into would replace the whole one. If the caller does not see all of it and
        // has not changed it, a PATCH leaves it out.
        let is_whole_in =
            |row: &Members, key: &[u8]| whole.get(key).zip(row.get(key)).is_some_and(|(a, b)| is_same(a, b));
        let is_patched = |key: &[u8]| {
            named.get(key).is_some() && (edits.has(key) || is_whole_in(&stripped, key) || is_whole_in(&shown, key))
        };
        let is_sent = |key: &[u8]| self.scope.call().method() == Method::PUT || is_patched(key);
        let mut row = Vec::new();
        edits.apply(sendable, &is_sent, &mut row);
        let sends_hidden = edits.keep_hidden_value(sendable, Some(sendable_seen), &is_sent);
        Ok(Approved { body: body.with_row(&row), references, new_key: None, sends_hidden })
    }

    /// One grant must hold on the stored row, make every change writable, and accept the resulting row.
    ///
    /// The `apparent` edits are those to the row as the caller sees it. They are judged first, so that the field which
    /// a refusal names does not tell whether a hidden one is null, or which keys it has.
    fn find_update_grant(
        &self,
        edits: &Edits,
        apparent: &Edits,
        stored: Node,
        resulting: Node,
        notes: &mut Notes,
    ) -> Result<&Arc<str>, Refusal> {
        let (views, mut objections) = ([self.views_of(stored)?, self.views_of(resulting)?], Objections::default());
        for writer in self.writers.iter() {
            if let Some(objection) = writer.test(stored, self.scope).explain(stored, "stored", notes)? {
                objections.causes.push(objection);
                continue;
            }
            let (readers, key) = (self.reader.readers, self.layout.key.as_ref());
            let writable = Writable { grant: writer.grant, readers, views: &views, pins: &[], key };
            let checked = writable.check_edits(apparent, |_| Replaced::Nothing);
            if let Err(field) = checked.and_then(|()| writable.check_edits(edits, |change| change.replaced())) {
                objections.add_field(&writer.grant.label, field, notes);
                continue;
            }
            let objection = match self.check_of(writer, notes) {
                None => writer.test(resulting, self.scope).explain(resulting, "resulting", notes)?,
                Some(Ok(check)) => self.test_check(writer, check, resulting, notes)?,
                Some(Err(cause)) => Some(cause.to_string()),
            };
            match objection {
                Some(objection) => objections.causes.push(objection),
                None => return Ok(&writer.grant.label),
            }
        }
        Err(objections.into_refusal())
    }

    /// The rows must be whole: a field of `omitOnWrite` goes too when what holds it is replaced.
    fn check_nothing_is_erased(&self, edits: &Edits, stored: Node, seen: Node, resulting: Node) -> Result<(), Refusal> {
        if let Some(field) = edits.first_erasing(stored, Some(seen)) {
            let cause = format!("{} would be replaced, and a part of it is kept from the caller", quoted(&field));
            return Err(denied_field(&field).because(cause));
        }
        // The key may lie inside an object that is replaced.
        let Some(key) = &self.layout.key else { return Ok(()) };
        match (stored.at(key.keys()), resulting.at(key.keys())) {
            (Ok(before), Ok(after)) if is_same(before, after) => Ok(()),
            _ => Err(denied_field(&key.to_string()).because("an update cannot change the row's key")),
        }
    }

    /// A caller could otherwise make a row their own, in order to read the rest of it.
    fn check_nothing_is_revealed(
        &self,
        edits: &Edits,
        stored: Node,
        seen: Node,
        resulting: Node,
    ) -> Result<(), Refusal> {
        let quiet = &mut Notes::default();
        let shown =
            RowFilter::new(self.reader, resulting.json().len(), quiet).show(resulting).map_err(out_of_budget)?;
        let Some(shown) = shown else { return Ok(()) };
        match edits.first_revealed(outline(&shown)?.top(), Some(seen), Some(stored)) {
            Some(field) => {
                Err(denied().because(format!("the resulting row would show {} to the caller", quoted(&field))))
            }
            None => Ok(()),
        }
    }
}
