//! Judges a create.

use serde_json::json;

use super::{
    Approved, Body, Objections, Pinned, Write, denied_field, outline,
    references::{self, Written},
    writable::Writable,
};
use crate::{
    base::{
        json::{Absent, Node},
        refusal::Refusal,
        trace::DataStep,
    },
    data::{collection::RowKey, grants::Applying, notes::Notes},
};

impl<'a> Write<'a> {
    /// Uses the first `create` grant that fits.
    pub(crate) fn create(&self, body: &Body, notes: &mut Notes) -> Result<Approved, Refusal> {
        let given = self.without_omitted(outline(body.row())?.top());
        let mut objections = Objections::default();
        for writer in self.writers.iter() {
            if let Some(row) = self.row_under(writer, &given, &mut objections, notes)? {
                notes.serve(&writer.grant.label);
                return self.approve_new(outline(&row)?.top(), body);
            }
        }
        Err(objections.into_refusal())
    }

    /// The given row with the grant's pins filled in, or `None` if the grant does not allow it.
    fn row_under(
        &self,
        writer: Applying<'a>,
        given: &[u8],
        objections: &mut Objections,
        notes: &mut Notes,
    ) -> Result<Option<Vec<u8>>, Refusal> {
        let Ok(check) =
            self.check_of(writer, notes).transpose().map_err(|cause| objections.causes.push(cause.to_string()))
        else {
            return Ok(None);
        };
        let pins: Vec<_> =
            writer.pins().chain(check.iter().flat_map(|it| it.pins(writer.grant.check.as_ref()))).collect();
        let json = pins.iter().try_fold(given.to_vec(), |row, pin| with_pin(row, *pin, notes))?;
        let outline = outline(&json)?;
        let row = outline.top();

        let views = [self.views_of(row)?];
        let writable =
            Writable { grant: writer.grant, readers: self.reader.readers, views: &views, pins: &pins, key: None };
        if let Err(field) = writable.check_new_row(row) {
            objections.add_field(&writer.grant.label, field, notes);
            return Ok(None);
        }
        let objection = match (writer.test(row, self.scope).explain(row, "new", notes)?, check.clone()) {
            (None, Some(check)) => self.test_check(writer, check, row, notes)?,
            (objection, _) => objection,
        };
        let fits = objection.is_none();
        objections.causes.extend(objection);
        Ok(fits.then(|| json.clone()))
    }

    fn approve_new(&self, row: Node, body: &Body) -> Result<Approved, Refusal> {
        let key = self.layout.key.as_ref().and_then(|field| Some((field, row.at(field.keys()).ok()?)));
        let new_key = key.filter(|(_, key)| !key.is_null()).map(|(field, key)| {
            RowKey::of_node(key).ok_or_else(|| denied_field(&field.to_string()).because("its value cannot be a key"))
        });
        Ok(Approved {
            references: references::collect(self.layout, |keys| Written::Value(row, keys))?,
            new_key: new_key.transpose()?,
            body: body.with_row(&self.without_omitted(row)),
            sends_hidden: false,
        })
    }
}

/// Adds a pin's field to a compact row that lacks it. A row that has something else there is left to fail the pin.
fn with_pin(mut json: Vec<u8>, (path, value): Pinned, notes: &mut Notes) -> Result<Vec<u8>, Refusal> {
    let outline = outline(&json)?;
    let Err(Absent::Missing(place)) = outline.top().at(path) else { return Ok(json) };
    let Some(holder) = outline.top().at(&path[..place]).ok().filter(|holder| holder.is_object()) else {
        return Ok(json);
    };
    let object = path[place..].iter().rfold(value.clone(), |inner, key| json!({ key: inner })).to_string();
    let separator = if holder.items().next().is_some() { "," } else { "" };
    let end = holder.span().end - 1;
    json.splice(end..end, separator.bytes().chain(object[1..object.len() - 1].bytes()));
    notes.step(DataStep::Pin, path.join("."), true, || format!("the gateway sets it to {value}"));
    Ok(json)
}
