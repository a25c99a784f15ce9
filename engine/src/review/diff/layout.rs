//! The facts of an EndpointRule's `data`: its query, and what passes around the rows.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::{
    Both,
    facts::{Fact, doubts},
    settings,
};
use crate::{
    data::{Operation, Use},
    review::{
        logic::{ALWAYS, Formula, Logic, NEVER},
        model::DataUse,
    },
};

const USES: &str = "uses the parameter";

pub(super) fn add_facts(logic: &mut Logic, uses: Both<&DataUse>, facts: &mut Vec<Fact>) {
    let extras = uses.map(|data| extras(logic, data));
    for (verb, object) in extras.iter().flat_map(BTreeMap::keys).collect::<BTreeSet<_>>() {
        // A wider entry covers this one: `expand` accepts `expand=manager`, and `links` delivers `links.next`.
        let wider = object
            .match_indices(['=', '.'])
            .filter(|(_, it)| (*it == "=") == (*verb == USES))
            .map(|(at, _)| &object[..at]);
        let names: Vec<_> = wider.chain([&**object]).collect();
        let of_side = |side: &BTreeMap<_, Formula>| {
            logic.any(names.iter().filter_map(|it| side.get(&(*verb, it.to_string())).copied()))
        };
        facts.push(Fact::new(verb, object, extras.each_ref().map(of_side)));
    }
    let [old, mut new] = uses.map(layout_settings);
    // A new pin grants nothing. It only keeps the API from paging over hidden rows.
    if let Some(pins) = new.pointer_mut("/data/query/pin").and_then(Value::as_object_mut) {
        pins.retain(|field, _| old["data"]["query"]["pin"].get(field).is_some());
    }
    facts.extend(doubts([&old, &new]));
}

/// What `data` lets through besides rows, by verb and object.
fn extras(logic: &mut Logic, data: &DataUse) -> BTreeMap<(&'static str, String), Formula> {
    let (spec, model, is_list) = (data.spec, &data.model, data.operation == Operation::List);
    let pins: Vec<_> = data.layout.query.pins().map(|(_, field)| field).collect();
    let covered = if is_list { model.covers(logic, &pins, None) } else { NEVER };
    let lower = |names: &[String]| Vec::from_iter(names.iter().map(|name| name.to_ascii_lowercase()));
    let lists = [
        ("gets", spec.totals.clone(), covered),
        ("gets the header", lower(&spec.total_headers), covered),
        ("gets", spec.keep.iter().filter(|name| !spec.totals.contains(name)).cloned().collect(), ALWAYS),
        ("gets the header", lower(&spec.keep_headers), ALWAYS),
        ("sends the header", lower(&spec.send_headers), ALWAYS),
        ("gets the body of status", spec.pass_errors.iter().map(i32::to_string).collect(), ALWAYS),
    ];
    let mut extras = BTreeMap::new();
    for (verb, names, granted) in lists {
        // Where a row is the whole document, nothing is around it.
        let has_place = verb != "gets" || is_list || spec.row_at.as_ref().is_some_and(|pointer| !pointer.is_empty());
        extras.extend(names.into_iter().filter(|_| has_place).map(|name| ((verb, name), granted)));
    }
    for (name, purpose) in &data.layout.query.parameters {
        let mut sees = |field| model.covers(logic, &pins, Some(field));
        let uses = match purpose {
            Use::Allow(None) => vec![(name.clone(), ALWAYS)],
            Use::Allow(Some(values)) => values.iter().map(|value| (format!("{name}={value}"), ALWAYS)).collect(),
            _ if !is_list => Vec::new(),
            Use::Pin(field) => vec![(name.clone(), sees(field))],
            Use::Sort(names) => names.iter().map(|(value, field)| (format!("{name}={value}"), sees(field))).collect(),
            Use::Filter(fields) => {
                let seen: Vec<_> = fields.iter().map(sees).collect();
                vec![(name.clone(), logic.all(seen))]
            }
        };
        extras.extend(uses.into_iter().map(|(object, granted)| ((USES, object), granted)));
    }
    extras
}

/// What is left of `data` for one operation, once [`extras`] and the grants are taken out.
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
