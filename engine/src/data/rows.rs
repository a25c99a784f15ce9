//! Copies a row as the caller may see it: judged first, and then field by field by the grants that hold.

use std::{collections::BTreeSet, ops::Range};

use sluicegate_crds::Mask;

use super::{
    field::Tree,
    grants::{Grants, Miss, Test},
    mask::write_masked,
    notes::Notes,
    output::Output,
    policy::{DataPolicies, DataPolicy, Grant, READ},
    view::{Cursor, Stop},
};
use crate::{
    base::{
        json::{KeyFilter, Node},
        trace::Removal,
    },
    expression::OutOfBudget,
    request::call::Call,
};

/// A trace names no more fields than this, however many keys a response has.
const MAX_TRACED_FIELDS: usize = 200;

/// Who reads.
#[derive(Clone, Copy)]
pub(crate) struct Caller<'a> {
    pub(crate) call: &'a Call,
    /// The `read` grants that apply to them.
    pub(crate) readers: &'a Grants,
    /// Where the DataPolicies of nested rows are found.
    pub(crate) policies: &'a DataPolicies,
}

/// Filters the rows of one document.
pub(super) struct RowFilter<'a, 'n> {
    caller: Caller<'a>,
    /// The size of the document.
    bytes: usize,
    /// The endpoint's DataPolicy, and each other that a nested row has needed so far.
    by_policy: Vec<ReadTests<'a>>,
    /// The layers of each container that is open, innermost last.
    layers: Vec<Layer<'a>>,
    /// The grants that did not hold on the last row, by their index among those that apply.
    misses: Vec<(usize, Miss<'a>)>,
    pub(super) notes: &'n mut Notes,
    /// For a trace: the keys that lead to the current place, and the fields that it has named.
    path: Vec<String>,
    traced: BTreeSet<(String, Option<Mask>)>,
}

/// A DataPolicy, with a test for each of its `read` grants that applies.
struct ReadTests<'a> {
    policy: &'a DataPolicy,
    tests: Vec<Test<'a>>,
}

/// One view's place in a row.
#[derive(Clone, Copy)]
struct Layer<'a> {
    cursor: Cursor<'a>,
    /// The grants that hold on one row are a group. A field is shown if one layer of every group shows it.
    group: usize,
    label: &'a str,
}

/// The group of what a rule redacts, which also reaches into nested rows.
const REDACTION: usize = usize::MAX;

/// All that decides what is shown at one place.
#[derive(Clone)]
pub(super) struct Place<'a> {
    layers: Range<usize>,
    /// This place among the `nested` fields of the row's DataPolicy.
    nested: Option<&'a Tree<Option<String>>>,
}

impl<'a, 'n> RowFilter<'a, 'n> {
    pub(super) fn new(caller: Caller<'a>, bytes: usize, notes: &'n mut Notes) -> Self {
        let policy = &*caller.readers.policy;
        let by_policy = vec![ReadTests { policy, tests: caller.readers.tests(policy, bytes, caller.call) }];
        let (layers, misses, path, traced) = Default::default();
        Self { caller, bytes, by_policy, layers, misses, notes, path, traced }
    }

    /// Judges a row of the endpoint's own type. `None` if no grant holds on it.
    pub(super) fn admit(&mut self, row: Node) -> Result<Option<Place<'a>>, OutOfBudget> {
        self.layers.clear();
        let redacted = self.caller.readers.redacted.as_deref();
        self.layers.extend(redacted.map(|view| Layer { cursor: view.top(), group: REDACTION, label: "a rule" }));
        self.judge(0, row, 0)
    }

    /// The grants that hold on the row that was just [admitted](Self::admit).
    pub(super) fn holding(&self) -> impl Iterator<Item = &'a Grant> {
        let tests = self.by_policy[0].tests.iter().enumerate();
        tests.filter(|(place, _)| self.misses.iter().all(|(missed, _)| missed != place)).map(|(_, test)| test.grant)
    }

    /// Why the grants do not hold on the row that was just [admitted](Self::admit). `is_wanted` picks them by index.
    pub(super) fn objections(&self, row: Node, is_wanted: impl Fn(usize) -> bool) -> Option<String> {
        let describe = |&(place, miss): &(usize, Miss)| {
            let test = &self.by_policy[0].tests[place];
            format!("{}: {}", test.grant.label, test.describe(miss, row))
        };
        self.misses.iter().filter(|(place, _)| is_wanted(*place)).map(describe).reduce(|all, one| all + "; " + &one)
    }

    /// Appends a row that was admitted at `place`.
    pub(super) fn write_row(&mut self, row: Node, place: &Place<'a>, bytes: &mut Vec<u8>) -> Result<(), OutOfBudget> {
        self.object(row, place, &mut Output::new(row, bytes))
    }

    /// What the caller sees of a row.
    pub(super) fn show(&mut self, row: Node) -> Result<Option<Vec<u8>>, OutOfBudget> {
        let mut bytes = Vec::new();
        self.admit(row)?.map(|place| self.write_row(row, &place, &mut bytes).map(|()| bytes)).transpose()
    }

    /// Appends what one view shows of a value that is no row.
    pub(super) fn write_through(&mut self, cursor: Cursor<'a>, value: Node, bytes: &mut Vec<u8>) {
        self.layers.clear();
        self.layers.push(Layer { cursor, group: 0, label: "`data.keep`" });
        let written = self.value(value, &Place { layers: 0..1, nested: None }, &mut Output::new(value, bytes));
        written.expect("only a nested row runs CEL");
    }

    /// Adds a layer for each grant that holds, to those from `first_layer` on.
    fn judge(&mut self, index: usize, row: Node, first_layer: usize) -> Result<Option<Place<'a>>, OutOfBudget> {
        let (group, ReadTests { policy, tests }) = (self.layers.len(), &mut self.by_policy[index]);
        self.misses.clear();
        for (place, test) in tests.iter_mut().enumerate() {
            match test.miss(row, self.notes)? {
                Some(miss) => self.misses.push((place, miss)),
                None => {
                    self.notes.serve(&test.grant.label);
                    self.layers.push(Layer { cursor: test.grant.view.top(), group, label: &test.grant.label });
                }
            }
        }
        if self.layers.len() == group {
            return Ok(None);
        }
        let nested = Some(&policy.nested).filter(|nested| !nested.is_leaf());
        self.drop_if_whole(group);
        Ok(Some(Place { layers: first_layer..self.layers.len(), nested }))
    }

    /// Judges an object at a `nested` field by the DataPolicy called `name`.
    fn admit_nested(&mut self, name: &str, row: Node, outer: &Place) -> Result<Option<Place<'a>>, OutOfBudget> {
        let known = self.by_policy.iter().position(|known| known.policy.name == name);
        let Some(index) = known.or_else(|| self.add_policy(name)) else { return Ok(None) };
        let first = self.layers.len();
        self.for_each_group(outer, |layer| {
            Ok(if layer.group == REDACTION { layer.cursor } else { layer.cursor.without_names() })
        });
        let place = self.judge(index, row, first)?;
        if place.is_none() && self.notes.trace.is_some() {
            self.trace(None, None, format!("DataPolicy {name}, which has no grant that holds on the nested row"));
        }
        Ok(place)
    }

    fn add_policy(&mut self, name: &str) -> Option<usize> {
        let (policy, call) = (self.caller.policies.get(name)?, self.caller.call);
        let tests = Grants::new(policy, READ, call, self.notes).tests(policy, self.bytes, call);
        self.by_policy.push(ReadTests { policy, tests });
        Some(self.by_policy.len() - 1)
    }

    fn value(&mut self, value: Node, place: &Place<'a>, output: &mut Output) -> Result<(), OutOfBudget> {
        if !value.is_container() || (place.layers.is_empty() && place.nested.is_none() && value.is_compact()) {
            output.copy(value);
            return Ok(());
        }
        match (value.is_array(), place.nested_policy()) {
            (true, _) => self.array(value, place, output),
            (false, None) => self.object(value, place, output),
            (false, Some(name)) => match self.admit_nested(name, value, place)? {
                Some(row) => self.object(value, &row, output),
                None => {
                    output.bytes().extend_from_slice(b"null");
                    Ok(())
                }
            },
        }
    }

    fn array(&mut self, array: Node, place: &Place<'a>, output: &mut Output) -> Result<(), OutOfBudget> {
        let (is_clear, layers, mut is_first) = (self.is_clear(place), self.layers.len(), true);
        output.open(array);
        for element in array.items().filter(|element| is_clear || element.is_container()) {
            if let Some(name) = place.nested_policy().filter(|_| element.is_object()) {
                if let Some(row) = self.admit_nested(name, element, place)? {
                    output.begin_item(element, &mut is_first);
                    self.object(element, &row, output)?;
                }
            } else {
                output.begin_item(element, &mut is_first);
                self.value(element, place, output)?;
            }
            self.layers.truncate(layers);
        }
        output.close(array);
        Ok(())
    }

    fn object(&mut self, object: Node, place: &Place<'a>, output: &mut Output) -> Result<(), OutOfBudget> {
        let layers = &self.layers[place.layers.clone()];
        let nested_keys = place.nested.map(Tree::key_filter).unwrap_or_default();
        let named = layers.iter().map(|layer| layer.cursor.key_filter()).fold(nested_keys, KeyFilter::union);
        let (is_clear, is_settled) = (self.is_clear(place), layers.iter().all(|layer| layer.cursor.is_settled()));
        if is_settled && place.nested.is_none() && object.is_compact() && self.notes.trace.is_none() {
            return self.copy_all_but_named(object, place, named, output);
        }
        let (open_layers, mut is_first) = (self.layers.len(), true);
        output.open(object);
        for member in object.items() {
            let key = member.key();
            let is_unnamed = is_clear && !named.may_have(&key);
            if is_unnamed && !member.is_container() {
                output.begin_item(member, &mut is_first);
                output.copy(member);
                continue;
            }
            let inner = match is_unnamed && is_settled {
                true => Ok(Place { layers: place.layers.clone(), nested: None }),
                false => self.enter(place, &key, member.is_container()),
            };
            match inner {
                Ok(inner) => {
                    output.begin_item(member, &mut is_first);
                    self.path.extend(self.notes.trace.is_some().then(|| String::from_utf8_lossy(&key).into()));
                    self.value(member, &inner, output)?;
                    self.path.pop();
                }
                Err(Stop::Masked(mask)) => {
                    output.begin_item(member, &mut is_first);
                    self.mask(mask, member, place, output)?;
                }
                Err(Stop::Hidden) => self.trace_member(&key, None, place),
            }
            self.layers.truncate(open_layers);
        }
        output.close(object);
        Ok(())
    }

    /// The fast path for an object in which only names that match at any depth can hide anything. The text between such
    /// members is copied in one piece.
    fn copy_all_but_named(
        &mut self,
        object: Node,
        place: &Place<'a>,
        named: KeyFilter,
        output: &mut Output,
    ) -> Result<(), OutOfBudget> {
        let (open_layers, mut from) = (self.layers.len(), object.span().start);
        for member in object.members_within(|key| named.may_have(key)) {
            output.piece(from..member.key_span().start);
            from = member.span().end;
            match self.enter(place, &member.key(), member.is_container()) {
                Ok(inner) => {
                    output.begin_item(member, &mut true);
                    self.value(member, &inner, output)?;
                }
                Err(Stop::Masked(mask)) => {
                    output.begin_item(member, &mut true);
                    self.mask(mask, member, place, output)?;
                }
                // One comma goes with the member: the one after it, or else the one before it.
                Err(Stop::Hidden) if object.source()[from] == b',' => from += 1,
                Err(Stop::Hidden) => _ = output.bytes().pop_if(|byte| *byte == b','),
            }
            self.layers.truncate(open_layers);
        }
        output.piece(from..object.span().end);
        Ok(())
    }

    fn mask(&mut self, mask: Mask, member: Node, holder: &Place<'a>, output: &mut Output) -> Result<(), OutOfBudget> {
        let nested = holder.nested.and_then(|nested| nested.child(&member.key()));
        let inner = Place { layers: 0..0, nested };
        // A hidden nested row becomes null. `****` would reveal that there is a row.
        match inner.nested_policy().filter(|_| member.is_object()) {
            Some(name) if self.admit_nested(name, member, &inner)?.is_none() => output.bytes().extend(b"null"),
            _ => write_masked(mask, member, output.bytes()),
        }
        self.trace_member(&member.key(), Some(mask), holder);
        Ok(())
    }

    /// The place of a member. If any group hides or masks the member, fails with the strictest of those.
    fn enter(&mut self, holder: &Place<'a>, key: &[u8], is_container: bool) -> Result<Place<'a>, Stop> {
        let first = self.layers.len();
        let stop = self.for_each_group(holder, |layer| match layer.cursor.member(key) {
            Ok(member) if !member.is_clear && !is_container => Err(Stop::Hidden),
            member => member,
        });
        let nested = holder.nested.and_then(|nested| nested.child(key));
        stop.map_or(Ok(Place { layers: first..self.layers.len(), nested }), Err)
    }

    /// Adds the layers that `step` makes of those at `from`. Gives what stops a whole group, if anything does.
    fn for_each_group(&mut self, from: &Place, step: impl Fn(Layer<'a>) -> Result<Cursor<'a>, Stop>) -> Option<Stop> {
        let (mut index, mut strictest) = (from.layers.start, None);
        while index < from.layers.end {
            let (group, first, mut first_mask) = (self.layers[index].group, self.layers.len(), None);
            while let Some(&layer) = self.layers[..from.layers.end].get(index).filter(|layer| layer.group == group) {
                match step(layer) {
                    Ok(cursor) => self.layers.push(Layer { cursor, ..layer }),
                    Err(Stop::Masked(mask)) => first_mask = first_mask.or(Some(mask)),
                    Err(Stop::Hidden) => {}
                }
                index += 1;
            }
            if self.layers.len() == first {
                strictest = Some(match (strictest, first_mask) {
                    (Some(Stop::Hidden), _) | (_, None) => Stop::Hidden,
                    // Two different masks each show something that the other hides, so show neither.
                    (Some(Stop::Masked(other)), Some(mask)) if other != mask => Stop::Masked(Mask::Redact),
                    (_, Some(mask)) => Stop::Masked(mask),
                });
            }
            self.drop_if_whole(first);
        }
        strictest
    }

    /// Takes the last group off if one of its layers shows all that lies below, since it then restricts nothing.
    fn drop_if_whole(&mut self, first: usize) {
        if self.layers[first..].iter().any(|layer| layer.cursor.is_whole()) {
            self.layers.truncate(first);
        }
    }

    /// Whether a scalar here is shown.
    fn is_clear(&self, place: &Place) -> bool {
        let mut groups = self.layers[place.layers.clone()].chunk_by(|one, next| one.group == next.group);
        groups.all(|group| group.iter().any(|layer| layer.cursor.is_clear))
    }

    fn trace_member(&mut self, key: &[u8], mask: Option<Mask>, holder: &Place) {
        if self.notes.trace.is_some() {
            let labels: Vec<_> = self.layers[holder.layers.clone()].iter().map(|layer| layer.label).collect();
            self.trace(Some(key), mask, labels.join(", "));
        }
    }

    /// Notes that a field is masked or, with no mask, taken out. With no `key` it is the one at the current place.
    pub(super) fn trace(&mut self, key: Option<&[u8]>, mask: Option<Mask>, by: String) {
        let keys = self.path.iter().map(Into::into).chain(key.map(String::from_utf8_lossy));
        let path = keys.collect::<Vec<_>>().join(".");
        if self.traced.len() < MAX_TRACED_FIELDS && self.traced.insert((path.clone(), mask)) {
            self.notes.remove(|| match mask {
                Some(mask) => Removal::Mask { path, mask: mask.name(), by },
                None => Removal::Column { path, by },
            });
        }
    }
}

impl<'a> Place<'a> {
    /// The name of the DataPolicy that governs the objects here.
    fn nested_policy(&self) -> Option<&'a str> {
        self.nested?.value.as_deref()
    }
}
