//! Judges a create or an update, and makes the body that the API gets.

mod body;
mod create;
mod edits;
mod references;
mod update;
mod value;
mod writable;

use std::sync::Arc;

use serde_json::Value;

use self::writable::Unwritable;
pub(crate) use self::{body::Body, references::Reference};
use super::{
    collection::RowKey,
    grants::{Applying, Bound, Grants, NeverHolds, Test, denied},
    layout::Layout,
    notes::{Notes, quoted},
    rows::{Caller, RowFilter},
    view::View,
};
use crate::{
    base::{
        json::{self, Node, Outline},
        refusal::{Code, Refusal},
        trace::DataStep,
    },
    expression::{OutOfBudget, Scope},
};

/// One write, by a caller to whom a grant of its action applies.
pub(crate) struct Write<'a> {
    pub(crate) layout: &'a Layout,
    pub(crate) scope: Scope<'a>,
    /// The `create` or `update` grants that apply.
    pub(crate) writers: &'a Grants,
    /// The same caller, as a reader.
    pub(crate) reader: Caller<'a>,
}

/// A write that the grants allow, once the flow has checked what it says of other rows.
#[derive(Debug, Default)]
pub(crate) struct Approved {
    pub(crate) body: Vec<u8>,
    /// Each of these rows must be one that the caller can read.
    pub(crate) references: Vec<Reference>,
    /// The key that a create sets, which no row may have yet.
    pub(crate) new_key: Option<RowKey>,
    /// Whether `body` has a stored value that the caller does not see.
    pub(crate) sends_hidden: bool,
}

/// Why each grant that was tried does not allow the write.
#[derive(Default)]
struct Objections {
    causes: Vec<String>,
    /// The first field that was a cause.
    field: Option<String>,
}

impl Objections {
    fn add_field(&mut self, grant: &str, Unwritable(field): Unwritable, notes: &mut Notes) {
        let cause = format!("cannot write {}", quoted(&field));
        self.causes.push(format!("{grant} {cause}"));
        notes.step(DataStep::Grant, grant, false, || cause);
        self.field.get_or_insert(field);
    }

    fn into_refusal(self) -> Refusal {
        self.field.as_deref().map_or_else(denied, denied_field).because(self.causes.join("; "))
    }
}

/// 403 `data-denied`, with the field that is the cause.
fn denied_field(field: &str) -> Refusal {
    Refusal::new(Code::DataDenied, format!("The field {} cannot be written as it is given", quoted(field)))
}

/// The label of a grant whose `check` can hold on no row, and why.
#[derive(Debug, thiserror::Error)]
#[error("{0}: in `check`, {1}")]
struct UnmetCheck(Arc<str>, NeverHolds);

impl<'a> Write<'a> {
    /// A grant's `check`, with the values of its pins. `None` if the grant has no `check`, so that `where` serves as
    /// one.
    fn check_of(&self, writer: Applying<'a>, notes: &mut Notes) -> Option<Result<Bound, UnmetCheck>> {
        let (check, label) = (writer.grant.check.as_ref()?, &writer.grant.label);
        Some(Bound::new(Some(check), label, self.scope, notes).map_err(|cause| UnmetCheck(label.clone(), cause)))
    }

    /// The objection of a grant's `check` to the row that the write would leave.
    fn test_check(
        &self,
        writer: Applying<'a>,
        check: Bound,
        row: Node,
        notes: &mut Notes,
    ) -> Result<Option<String>, Refusal> {
        let test = &mut Test::new(writer.grant, writer.grant.check.as_ref(), check, row.json().len(), self.scope);
        test.explain(row, "resulting", notes)
    }

    /// The views of the `read` grants that hold on `row`. If none holds, those of all the `read` grants that apply.
    fn views_of(&self, row: Node) -> Result<Vec<&'a View>, Refusal> {
        let quiet = &mut Notes::default();
        let mut rows = RowFilter::new(self.reader, row.json().len(), quiet);
        Ok(match rows.admit(row).map_err(out_of_budget)? {
            Some(_) => rows.holding().map(|grant| &grant.view).collect(),
            None => self.reader.readers.iter().map(|reader| &reader.grant.view).collect(),
        })
    }

    /// Whether [`without_omitted`](Self::without_omitted) is sure to give this row as it is.
    fn is_sendable(&self, row: Node) -> bool {
        self.layout.written.top().is_whole() && row.is_compact()
    }

    /// A row without the fields of `omitOnWrite`, and without white space.
    fn without_omitted(&self, row: Node) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(row.json().len());
        RowFilter::new(self.reader, 0, &mut Notes::default()).write_through(self.layout.written.top(), row, &mut bytes);
        bytes
    }
}

fn out_of_budget(out: OutOfBudget) -> Refusal {
    denied().because(out)
}

/// Outlines JSON that is known to be valid. It can fail only by being nested too deeply.
pub(super) fn outline(bytes: &[u8]) -> Result<Outline<'_>, Refusal> {
    let outline = json::text(bytes).and_then(Outline::of);
    outline.map_err(|fault| Refusal::new(Code::BadRequest, format!("The row cannot be judged: {fault}")))
}

/// A field that a create must set, with its value.
type Pinned<'p> = (&'p [String], &'p Value);
