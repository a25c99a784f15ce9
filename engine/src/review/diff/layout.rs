//! The facts of an EndpointRule's `data`: its query, and what passes around the rows.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::{
    Both,
    facts::{Fact, doubts},
    settings,
};
use crate::{
    data::{Field, Operation, Use},
    review::{
        logic::{ALWAYS, Formula, Logic, NEVER},
        model::{DataUse, Leaf},
    },
};

/// The name of a parameter, and one value of it. `None` is any value.
type Parameter<'d> = (&'d str, Option<&'d str>);

pub(super) fn add_facts(logic: &mut Logic, uses: Both<&DataUse>, facts: &mut Vec<Fact>) {
    add_members_and_headers(logic, uses, facts);
    let sent = uses.map(|data| lower_case(&data.spec.send_headers).collect());
    add_listed("sends the header", sent, facts);
    let passed = uses.map(|data| data.spec.pass_errors.iter().map(i32::to_string).collect());
    add_listed("gets the body of status", passed, facts);
    add_parameters(logic, uses, facts);
    let [old, mut new] = uses.map(layout_settings);
    // A new pin grants nothing. It only keeps the API from paging over hidden rows.
    if let Some(pins) = new.pointer_mut("/data/query/pin").and_then(Value::as_object_mut) {
        pins.retain(|field, _| old["data"]["query"]["pin"].get(field).is_some());
    }
    facts.extend(doubts([&old, &new]));
}

/// What the caller gets besides rows. A total needs a covered list, even where `keep` or `keepHeaders` names it too.
fn add_members_and_headers(logic: &mut Logic, uses: Both<&DataUse>, facts: &mut Vec<Fact>) {
    let may_cover = uses.map(|data| covers(logic, data, None));
    // Whether a grant with pins covers a list depends on the request, so only one without them is sure to.
    let is_list = uses[0].operation == Operation::List;
    let always_covers = uses[0].model.covers(logic, &[], None);
    let may_not_cover = logic.unless(is_list.into(), always_covers);
    let mut add = |fact: Fact, delivers: &dyn Fn(&DataUse, bool) -> bool| {
        let [uncovered, covered] = [false, true].map(|is_covered| uses.map(|data| delivers(data, is_covered)));
        let granted = [0, 1].map(|side| match (uncovered[side], covered[side]) {
            (true, _) => ALWAYS,
            (false, true) => may_cover[side],
            (false, false) => NEVER,
        });
        if covered == [true; 2] {
            let object = format!("{} of a list that is not covered", fact.object);
            let when_uncovered = Fact::new(fact.verb, object, uncovered.map(Formula::from));
            facts.push(Fact { given: may_not_cover, ..when_uncovered.remote() });
        }
        facts.push(Fact { granted, ..fact });
    };
    let names = uses.iter().flat_map(|data| data.spec.keep.iter().chain(&data.spec.totals));
    for member in BTreeSet::from_iter(names.flat_map(|name| Leaf::spellings(name))) {
        add(Fact::of_field("gets", &member, [NEVER; 2]), &|data, is_covered| {
            delivers_member(data, &member, is_covered)
        });
    }
    let names =
        uses.iter().flat_map(|data| lower_case(&data.spec.keep_headers).chain(lower_case(&data.spec.total_headers)));
    for name in BTreeSet::from_iter(names) {
        add(Fact::new("gets the header", &name, [NEVER; 2]), &|data, is_covered| {
            data.delivers_header(&name, is_covered)
        });
    }
}

fn delivers_member(data: &DataUse, member: &Leaf, is_covered: bool) -> bool {
    let spec = data.spec;
    // Where a row is the whole document, nothing is around it.
    let has_place = data.operation == Operation::List || spec.row_at.as_ref().is_some_and(|it| !it.is_empty());
    has_place && if member.is_within(&spec.totals) { is_covered } else { member.is_within(&spec.keep) }
}

fn add_listed(verb: &'static str, lists: Both<BTreeSet<String>>, facts: &mut Vec<Fact>) {
    let fact = |name| Fact::new(verb, name, lists.each_ref().map(|list| list.contains(name).into()));
    facts.extend(lists[0].symmetric_difference(&lists[1]).map(fact));
}

fn add_parameters(logic: &mut Logic, uses: Both<&DataUse>, facts: &mut Vec<Fact>) {
    let accepted = uses.map(|data| parameters(logic, data));
    for &(name, value) in BTreeSet::from_iter(accepted.iter().flat_map(BTreeMap::keys)) {
        // `expand` also accepts `expand=manager`.
        let granted = accepted
            .each_ref()
            .map(|side| logic.any([None, value].iter().filter_map(|it| side.get(&(name, *it)).copied())));
        let object = value.map_or_else(|| name.to_owned(), |value| format!("{name}={value}"));
        facts.push(Fact::new("uses the parameter", object, granted));
    }
}

/// When each parameter is accepted.
fn parameters<'d>(logic: &mut Logic, data: &DataUse<'d>) -> BTreeMap<Parameter<'d>, Formula> {
    let mut accepted = BTreeMap::new();
    for (name, purpose) in &data.layout.query.parameters {
        let mut sees = |field| covers(logic, data, Some(field));
        let values = match purpose {
            Use::Allow(None) => vec![(None, ALWAYS)],
            Use::Allow(Some(values)) => values.iter().map(|value| (Some(&**value), ALWAYS)).collect(),
            Use::Pin(field) => vec![(None, sees(field))],
            Use::Sort(names) => names.iter().map(|(value, field)| (Some(&**value), sees(field))).collect(),
            Use::Filter(fields) => {
                let seen: Vec<_> = fields.iter().map(sees).collect();
                vec![(None, logic.all(seen))]
            }
        };
        accepted.extend(values.into_iter().map(|(value, granted)| ((&**name, value), granted)));
    }
    accepted
}

/// That the operation is a list, and that a grant can cover it which shows all of `field` if one is given.
fn covers(logic: &mut Logic, data: &DataUse, field: Option<&Field>) -> Formula {
    let pins: Vec<_> = data.layout.query.pins().map(|(_, field)| field).collect();
    if data.operation == Operation::List { data.model.covers(logic, &pins, field) } else { NEVER }
}

fn lower_case(names: &[String]) -> impl Iterator<Item = String> {
    names.iter().map(|name| name.to_ascii_lowercase())
}

/// What is left of `data` for one operation, once the facts above and the grants are taken out.
fn layout_settings(data: &DataUse) -> Value {
    const COMPARED: [&str; 12] = [
        "/policy",
        "/listSlash",
        "/keep",
        "/keepHeaders",
        "/totals",
        "/totalHeaders",
        "/sendHeaders",
        "/passErrors",
        "/references",
        "/query/allow",
        "/query/filter",
        "/query/sortBy",
    ];
    let mut spec = json!(data.spec);
    let unused: &[_] = match data.operation {
        Operation::List => &["/key", "/rowAt", "/bodyAt", "/omitOnWrite", "/patchType"],
        Operation::Read | Operation::Delete => &["/rowsAt", "/query", "/bodyAt", "/omitOnWrite", "/patchType"],
        Operation::Create | Operation::Update => &["/rowsAt", "/query"],
    };
    if let Some(key) = &data.layout.key {
        spec["key"] = key.to_string().into();
        let defaults = [("/rowsAt", ""), ("/rowAt", ""), ("/mediaType", "application/json")];
        for (pointer, default) in defaults {
            if spec.pointer(pointer).is_some_and(|value| value == default) {
                settings::remove(&mut spec, pointer);
            }
        }
    }
    COMPARED.iter().chain(unused).chain(&["/query/sort"]).for_each(|pointer| settings::remove(&mut spec, pointer));
    json!({"data": settings::normal(spec)})
}
