//! Makes requests, and plays them against a runtime with an API that holds one row.

use std::{collections::BTreeMap, sync::Arc};

use fastrand::Rng;
use serde_json::{Value, from_value, json};

use crate::policy::runtime::Runtime;

#[derive(Clone, Debug)]
pub(super) struct Request {
    /// Such as `GET /x/7`, `tool e0` or `MCP ping`.
    pub(super) operation: String,
    /// A null for an anonymous caller.
    pub(super) claims: Value,
    pub(super) body: Value,
    pub(super) row: Value,
}

#[derive(Debug)]
pub(super) struct Outcome {
    pub(super) is_allowed: bool,
    /// The name of the EndpointRule.
    pub(super) endpoint: Option<String>,
    /// The body that the API gets.
    pub(super) written: Option<Value>,
    /// What the caller gets, unless that is a refusal.
    pub(super) answer: Option<Value>,
    /// What they get of the row.
    pub(super) row: Option<Value>,
}

pub(super) fn pick<T: Clone>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())].clone()
}

/// Claims with these roles, and any others but groups.
pub(super) fn claims(rng: &mut Rng, roles: &[&str]) -> Value {
    let mut claims = json!({"sub": pick(rng, &["ada", "bo"]), "roles": roles});
    for (name, value) in [("tier", json!(rng.u8(..3))), ("t", json!(pick(rng, &["t0", "t0", "t1"])))] {
        if rng.u8(..6) > 0 {
            claims[name] = value;
        }
    }
    claims
}

pub(super) fn row(rng: &mut Rng) -> Value {
    let mut one = |id: u8| {
        json!({
            "id": id, "t": pick(rng, &["t0", "t0", "t1"]), "u": pick(rng, &["ada", "bo"]), "k": rng.u8(..3), "r": 1,
            "s": "secret@example", "e": "email@example", "other": "other@example", "o.s": "dotted@example",
            "o": {"s": "inner@example", "p": "plain@example", "deep": {"e": "deep@example"}},
        })
    };
    let mut row = one(7);
    row["n"] = one(8);
    row
}

/// A body that gives a field a new value.
pub(super) fn setting(rng: &mut Rng, field: &str) -> Value {
    let value = match field {
        "t" => json!(pick(rng, &["t0", "t1"])),
        "u" => json!(pick(rng, &["ada", "bo"])),
        "k" => json!(rng.u8(..3)),
        "r" => json!(pick(rng, &[7, 9])),
        _ => json!("new"),
    };
    field.rsplit('.').fold(value, |inner, key| json!({key: inner}))
}

/// Each place in a value, by its path.
pub(super) fn places<'v>(path: String, value: &'v Value, found: &mut BTreeMap<String, &'v Value>) {
    for (key, member) in value.as_object().into_iter().flatten() {
        places(format!("{path}/{key}"), member, found);
    }
    value.as_array().into_iter().flatten().for_each(|item| places(format!("{path}[]"), item, found));
    found.insert(path, value);
}

impl Request {
    pub(super) fn play(&self, runtime: &Arc<Runtime>) -> Outcome {
        let (mut method, mut path) = self.operation.split_once(' ').expect("an operation has two words");
        let message = |method: &str, params| json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        let (is_tool, mut body) = (method == "tool", self.body.clone());
        if is_tool || method == "MCP" {
            body = if is_tool { message("tools/call", json!({"name": path})) } else { message(path, json!({})) };
            (method, path) = ("POST", "/mcp");
        }
        let request = json!({"method": method, "path": path, "claims": self.claims, "body": body});
        let mut test = json!({"name": "", "request": request, "stored": {"/c/7": self.row}, "expect": {}});
        let decided = runtime.simulate(&from_value(test.clone()).expect("it is a test"));
        let endpoint = decided.endpoint.map(|endpoint| endpoint.name);
        let Some(sent) = decided.sent else {
            return Outcome { is_allowed: false, endpoint, written: None, answer: None, row: None };
        };

        let written = serde_json::from_slice(sent.body()).ok();

        // The API honours the pin.
        let pinned = sent.uri().query().unwrap_or_default().split('&').find_map(|pair| pair.strip_prefix("t="));
        let page = json!({"items": Vec::from_iter(pinned.is_none_or(|it| self.row["t"] == it).then_some(&self.row)), "next": 2, "s": 9});
        let is_row = path.starts_with("/c/7") && !path.starts_with("/c/7/") || (path == "/c" && method == "POST");
        let answer = if is_row { &self.row } else { &page };
        let result = json!({"jsonrpc": "2.0", "id": 1, "result": {"content": [], "structuredContent": answer}});
        test["response"] = json!({"body": if is_tool { &result } else { answer }});
        let answered = runtime.simulate(&from_value(test).expect("it is a test"));
        let answer = answered.body_json().filter(|_| answered.refusal.is_none() && method != "HEAD");
        let answer =
            answer.and_then(|it| if is_tool { it["result"].get("structuredContent").cloned() } else { Some(it) });
        let row =
            answer.as_ref().and_then(|answer| if is_row { Some(answer) } else { answer["items"].get(0) }).cloned();
        Outcome { is_allowed: true, endpoint, written, answer, row }
    }
}
