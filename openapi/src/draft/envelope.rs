//! Where the rows are in an answer, and what around them is delivered.

use http::HeaderName;
use jsonptr::PointerBuf;
use sluicegate_crds::EndpointData;

use super::{collection::Collection, words};
use crate::{description::Description, shape::Shape};

const ROWS: &str = "data items results result records rows content value values entries list";
/// Members that locate a page, and do not reveal how many rows there are.
const PAGING: &str = "next previous prev first self nextpage previouspage prevpage nexturl previousurl nextlink \
    nextpageurl prevpageurl previouspageurl nextpageuri previouspageuri nextcursor prevcursor previouscursor cursor \
    nextpagetoken nexttoken hasmore hasnext hasprevious page currentpage pagenumber size pagesize perpage limit \
    offset skip object";
const TOTALS: &str = "count total totalcount totalitems totalelements totalresults totalrecords totalsize pages \
    totalpages pagecount numpages last lastpage";
const TOTAL_HEADERS: &str = "xtotalcount xtotal xtotalpages";
/// How deep in an answer the rows, and the members around them, are looked for.
const MAX_DEPTH: usize = 2;

pub(super) fn pointer(keys: &[&str]) -> String {
    PointerBuf::from_tokens(keys.iter().copied()).to_string()
}

/// The keys that lead to a list's array, and the shape of its rows. `answer` is what the row's own path gives.
pub(super) fn rows<'d>(page: Shape<'d>, answer: &Shape<'d>) -> Option<(Vec<&'d str>, Shape<'d>)> {
    let (mut arrays, mut level) = (Vec::new(), vec![(Vec::new(), page)]);
    for depth in 0..=MAX_DEPTH {
        let mut next = Vec::new();
        for (keys, shape) in level {
            if shape.is_array {
                arrays.extend(Some((keys, shape.items())).filter(|(_, rows)| rows.is_object));
            } else if depth < MAX_DEPTH {
                next.extend(shape.members().map(|(name, member)| ([&keys[..], &[name]].concat(), member)));
            }
        }
        level = next;
    }
    let only = |fits: &dyn Fn(&[&str], &Shape) -> bool| {
        let mut found = arrays.iter().filter(|(keys, rows)| fits(keys, rows));
        found.next().filter(|_| found.next().is_none()).cloned()
    };
    only(&|_, rows| rows.origin() == answer.origin())
        .or_else(|| only(&|keys, _| keys.last().is_some_and(|key| words::is_among(key, ROWS))))
        .or_else(|| only(&|_, _| true))
}

/// The keys that lead to the row in the answer of its own path, and its shape.
pub(super) fn row<'d>(answer: Shape<'d>, listed: &Shape<'d>) -> (Vec<&'d str>, Shape<'d>) {
    let shared = |shape: &Shape| shape.names().filter(|name| listed.has(name)).count();
    let inner = answer.members().filter(|(_, member)| shared(member) > shared(&answer));
    match inner.max_by_key(|(_, member)| shared(member)) {
        Some((name, member)) if answer.origin() != listed.origin() => (vec![name], member),
        _ => (Vec::new(), answer),
    }
}

pub(super) fn fill(
    description: &Description,
    collection: &Collection,
    data: &mut EndpointData,
    notes: &mut Vec<String>,
) {
    let mut dropped = Vec::new();
    if let Some(page) = description.shape(&collection.list.response).filter(|_| !collection.rows_at.is_empty()) {
        sort_members(&page, &mut Vec::new(), &collection.rows_at, data, &mut dropped);
    }
    for header in collection.list.response_headers.iter().filter(|name| HeaderName::try_from(*name).is_ok()) {
        if header.eq_ignore_ascii_case("link") {
            data.keep_headers.push(header.clone());
        } else if words::is_among(header, TOTAL_HEADERS) {
            data.total_headers.push(header.clone());
        }
    }
    if !dropped.is_empty() {
        let names = words::quoted(dropped.iter().map(String::as_str));
        notes.push(format!("Not delivered with a list: {names}. Add to `keep` what tells nothing of hidden rows."));
    }
}

fn sort_members<'d>(
    object: &Shape<'d>,
    keys: &mut Vec<&'d str>,
    rows_at: &[&str],
    data: &mut EndpointData,
    dropped: &mut Vec<String>,
) {
    for (name, member) in object.members() {
        keys.push(name);
        let is_plain = words::is_nameable(name) && !member.is_array;
        if keys == rows_at {
            // The rows are the DataPolicy's business.
        } else if is_plain && words::is_among(name, PAGING) && member.names().all(|name| name == "href") {
            data.keep.push(keys.join("."));
        } else if is_plain && words::is_among(name, TOTALS) && member.names().all(|name| name == "href") {
            data.totals.push(keys.join("."));
        } else if is_plain && !member.fields.is_empty() && keys.len() < MAX_DEPTH {
            sort_members(&member, keys, rows_at, data, dropped);
        } else {
            dropped.push(keys.join("."));
        }
        keys.pop();
    }
}
