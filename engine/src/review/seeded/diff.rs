//! Whenever a request gets more under the new policy, some change widens.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::{Value, json};

use super::{
    policies::{Dice, ROLES},
    requests::{self, Outcome, Request, pick, places},
    seeds,
};
use crate::review::diff;

const OPERATIONS: [&str; 37] = [
    "GET /x",
    "POST /x",
    "HEAD /x",
    "DELETE /x",
    "GET /x/7",
    "POST /x/7",
    "GET /x/y",
    "HEAD /x/y",
    "GET /x/y/z",
    "GET /7/y",
    "GET /w",
    "GET /W",
    "GET /x/Y",
    "PUT /zz",
    "GET /c/y",
    "GET /c",
    "GET /c?page=2",
    "GET /c?page=2=3",
    "GET /c?q=1",
    "GET /c?t=t0",
    "GET /c/7",
    "GET /c/7",
    "POST /c",
    "POST /c",
    "PATCH /c/7",
    "PATCH /c/7",
    "PUT /c/7",
    "DELETE /c/7",
    "DELETE /c/y",
    "GET /c/7/doc",
    "POST /c/7/doc",
    "GET /mcp",
    "DELETE /mcp/v",
    "tool e0",
    "tool e1",
    "tool other",
    "MCP prompts/list",
];
const REQUESTS: usize = 150;

#[test]
fn no_request_gets_more_unless_a_change_widens() {
    let (mut narrowings, mut caught) = (0, 0);
    for seed in seeds(300) {
        let (mut rng, mut dice) = (Rng::with_seed(seed), Dice::new(seed));
        let (old_specs, Some(old)) = dice.policy() else { continue };
        // Most choices are about parts that nothing uses, so it may take a few throws to change what is served.
        let changed = (0..20).find_map(|salt| {
            let names = [(); 2].map(|()| pick(&mut rng, &dice.made));
            let (specs, runtime) = names[..=usize::from(seed % 3 == 0)]
                .iter()
                .fold(dice.clone(), |dice, name| dice.changing(name, salt))
                .policy();
            Some((specs, runtime.filter(|new| new.bundle() != old.bundle())?))
        });
        let Some((new_specs, new)) = changed else { continue };
        let changes = [diff(Some(&old), Some(&new)), diff(Some(&new), Some(&old))];
        let widens = changes.each_ref().map(|changes| changes.iter().any(|change| change.kind.widens()));
        narrowings += usize::from(widens[0] != widens[1]);
        let mut gets_more = [false; 2];
        for request in (0..REQUESTS).filter(|_| widens != [true; 2]).map(|_| request(&mut rng)) {
            let outcomes = [request.play(&old), request.play(&new)];
            for (direction, [from, to]) in [[&old_specs, &new_specs], [&new_specs, &old_specs]].into_iter().enumerate()
            {
                let more = more(&request, &outcomes[direction], &outcomes[1 - direction]);
                assert!(
                    widens[direction] || more.is_none(),
                    "seed {seed}: {more:?} for {request:?}\n{:?}\n{from}\n{to}",
                    changes[direction]
                );
                gets_more[direction] |= more.is_some();
            }
        }
        caught += usize::from(gets_more.contains(&true));
    }
    // Guards against a vacuous pass: a `diff` that calls everything a gain, or requests that never get anything.
    assert!(
        narrowings >= 50 && caught >= 30,
        "{narrowings} changes went one way, and requests showed {caught} of them"
    );
}

fn request(rng: &mut Rng) -> Request {
    let roles: Vec<_> = ROLES.into_iter().chain(["zed"]).filter(|_| rng.u8(..5) < 2).collect();
    let mut claims = requests::claims(rng, &roles);
    match rng.u8(..16) {
        0 => claims = Value::Null,
        1 => claims["sub"] = "".into(),
        2 => claims["groups"] = json!([pick(rng, &ROLES)]),
        _ => {}
    }
    let (operation, mut body) = (pick(rng, &OPERATIONS).to_owned(), Value::Null);
    if operation.starts_with('P') {
        let fields: Vec<_> =
            (0..rng.u8(..3)).map(|_| pick(rng, &["s", "e", "k", "t", "u", "r", "o.s", "o.p", "other"])).collect();
        body = fields
            .into_iter()
            .flat_map(|field| requests::setting(rng, field).as_object().cloned().unwrap_or_default())
            .collect();
    }
    Request { operation, claims, body, row: requests::row(rng) }
}

/// What a caller gets `after` that they did not `before`.
fn more(request: &Request, before: &Outcome, after: &Outcome) -> Option<String> {
    if after.is_allowed && !before.is_allowed {
        return Some("the request is allowed".into());
    }
    // The answer to a write is `{}` if its row is hidden.
    let is_nothing = |answer: &&Value| request.operation.starts_with(['P', 'D']) && **answer == json!({});
    let [before, after] = [before, after].map(|outcome| {
        let mut found = BTreeMap::new();
        outcome.answer.iter().filter(|it| !is_nothing(it)).for_each(|answer| places(String::new(), answer, &mut found));
        found
    });
    let is_masked = |value: &Value| value.as_str().is_some_and(|text| text.contains("***"));
    let tells_more = |(path, value): &(&String, &&Value)| match before.get(*path) {
        None => true,
        Some(known) => {
            known != *value && (is_masked(known) || known.is_null()) && **value != "****" && !value.is_null()
        }
    };
    after.iter().find(tells_more).map(|(path, value)| format!("`{path}` is {value}"))
}
