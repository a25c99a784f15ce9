//! Holds data policies to a plain model of them, and to their promise. The first line of an input chooses the
//! DataPolicies and the rows.

mod api;
mod generate;
mod model;
mod promise;
#[cfg(test)]
mod tests;

use std::{cell::RefCell, collections::HashMap};

use bytes::Bytes;
use http::{Method, Response};

use self::promise::{Twins, request};
use super::first_line;
use crate::filter::reference::{Dice, Json};

/// With no limit, the fuzzer spends its time on long first lines and hardly tries a body.
const MAX_EARLIER_REQUESTS: usize = 2;

/// The rest is a list from the API. The filter and the model must make the same of it, byte for byte.
pub fn data_filter(input: &[u8]) {
    let (choices, body) = first_line(input);
    check_list(&mut twins(choices), body);
}

/// The rest is a query. What the API gets has only one reading, and its answer tells nothing hidden.
pub fn data_query(input: &[u8]) {
    let (choices, query) = first_line(input);
    let target = format!("/rows?{}", String::from_utf8_lossy(query));
    let (Some(request), twins) = (request(Method::GET, &target, ""), &mut twins(choices)) else {
        return;
    };
    twins.send(&request);
    for pair in twins.sites[0].forwarded_query.iter().flat_map(|query| query.split_terminator('&')) {
        let (name, value) = pair.split_once('=').expect("every parameter has a value");
        assert!(
            ["tenant", "owner", "state", "page", "pay", "info_pay", "boss_pay", "q", "sort"].contains(&name),
            "{pair}"
        );
        assert!(value.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~%".contains(&byte)), "{pair}");
    }
}

/// The rest is the body of a write, which is tried on some rows with each method. The promise must hold.
pub fn data_write(input: &[u8]) {
    let (choices, body) = first_line(input);
    let (twins, mut dice) = (&mut twins(choices), Dice(choices));
    // The line also makes the requests that come first.
    for _ in 0..MAX_EARLIER_REQUESTS {
        if dice.0.len() <= 1 {
            break;
        }
        let earlier = dice.request(twins);
        twins.send(&earlier);
    }
    for (method, path) in
        [(Method::PATCH, "/rows/1"), (Method::PUT, "/rows/2"), (Method::POST, "/rows"), (Method::GET, "/rows")]
    {
        let body = if method == Method::GET { &[] } else { body };
        twins.send(&request(method, path, body.to_vec()).expect("the path is sound"));
    }
}

/// Compiling a case costs a hundred times as much as a request, so there are only 256 of them, and each is kept.
fn twins(choices: &[u8]) -> Twins {
    thread_local!(static KNOWN: RefCell<HashMap<u8, Twins>> = RefCell::default());
    let seed = choices.first().copied().unwrap_or_default();
    let make = || Twins::new(&mut Dice(&random_choices(seed.into())));
    KNOWN.with_borrow_mut(|known| known.entry(seed).or_insert_with(make).clone())
}

fn random_choices(seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; 20_000];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Gives how many rows the caller got.
fn check_list(Twins { model, sites: [site, _] }: &mut Twins, body: &[u8]) -> usize {
    let list = Json::parse(body);
    let answer = |_: &mut _, _: &_, _: &_| Response::new(Bytes::copy_from_slice(body));
    let response = site.send_to(&request(Method::GET, "/rows", "").expect("the path is sound"), answer);
    let Some(Json::Array(elements)) = list else {
        assert!(list.is_some_and(|it| !it.all("results").is_empty()) || response.status() == 502, "{response:?}");
        return 0;
    };
    let rows = || elements.iter().filter(|element| matches!(element, Json::Object(_)));
    let pinned = site.forwarded_query.as_deref().expect("a grant applies");
    let was_sent = |term: &model::Term| term.0.contains("==") && pinned.contains(term.1);
    let mut covering = model.applying(0, "read").filter(|grant| grant.terms.iter().all(was_sent));
    if covering.any(|grant| rows().any(|row| !model::are_true(&grant.terms, row))) {
        assert_eq!(response.status(), 502, "the API ignored a pin");
        return 0;
    }
    let seen: Vec<_> = rows().filter_map(|row| model.see(row)).collect();
    let context = || format!("{} and {} on {}", model.spec(0), model.spec(1), String::from_utf8_lossy(body));
    assert_eq!(String::from_utf8_lossy(response.body()), format!("[{}]", seen.join(",")), "{}", context());
    seen.len()
}
