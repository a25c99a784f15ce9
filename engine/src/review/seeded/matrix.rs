//! `yes` and `no` are promises.

use std::{collections::BTreeMap, sync::Arc};

use fastrand::Rng;
use serde_json::{Value, json};

use super::{
    policies::Dice,
    requests::{self, Outcome, Request, pick},
    seeds,
};
use crate::{
    policy::runtime::Runtime,
    review::{Caller, Cell, DescribedOperation, Line, Matrix, Section},
};

#[test]
fn every_yes_and_no_is_what_the_gateway_does() {
    let described = [("GET", "/x/7"), ("HEAD", "/x/{v}"), ("POST", "/x/y/z"), ("PUT", "/w"), ("GET", "/c/{id}/more")];
    let described = described.map(|(method, path)| DescribedOperation {
        method: method.into(),
        path: path.into(),
        fields: Vec::new(),
    });
    let mut tally = BTreeMap::new();
    for seed in seeds(120) {
        let (policy, Some(runtime)) = Dice::new(seed).policy() else { continue };
        // A promise is about an API that fits the policy, and this one's rows are whole documents.
        if runtime.endpoints.iter().any(|it| it.spec.data.as_ref().is_some_and(|data| data.row_at.is_some())) {
            continue;
        }
        let matrix = Matrix::new(&runtime, &[], &described);
        let mut check =
            Check { runtime: &runtime, matrix: &matrix, rng: Rng::with_seed(seed), tally: &mut tally, broken: None };
        for line in &matrix.operations {
            for (column, caller) in
                matrix.callers.iter().enumerate().filter(|(_, it)| it.is_anonymous() || it.is_one_role())
            {
                check.operation(line, column, caller);
            }
        }
        if let Some(broken) = check.broken {
            panic!("seed {seed}: {broken}\n{policy}");
        }
    }
    for what in ["call", "rows", "clear", "masked", "writable"] {
        for promise in [true, false] {
            assert!(tally.get(&(what, promise)).is_some_and(|count| *count >= 10), "too few to tell: {tally:?}");
        }
    }
}

struct Check<'c> {
    runtime: &'c Arc<Runtime>,
    matrix: &'c Matrix,
    rng: Rng,
    /// How often each kind of cell was `yes`, and how often `no`.
    tally: &'c mut BTreeMap<(&'static str, bool), usize>,
    broken: Option<String>,
}

impl Check<'_> {
    fn expect(&mut self, what: &'static str, name: &str, cell: &Cell, happened: bool, request: &Request) {
        if !matches!(cell, Cell::If(_)) {
            *self.tally.entry((what, happened)).or_default() += 1;
            if happened != (*cell == Cell::Yes) {
                self.broken
                    .get_or_insert_with(|| format!("`{what}` of {name} is {cell:?}, but {happened} for {request:?}"));
            }
        }
    }

    fn operation(&mut self, line: &Line, column: usize, caller: &Caller) {
        let role = caller.roles().first().map_or(pick(&mut self.rng, &["other", "zed"]), String::as_str);
        let claims = if caller.is_anonymous() { Value::Null } else { requests::claims(&mut self.rng, &[role]) };
        let operation = self.instance(&line.name);
        let takes_body = ["POST", "PUT", "PATCH"].iter().any(|method| operation.starts_with(method));
        let body = if takes_body { json!({}) } else { Value::Null };
        let request = Request { operation, claims, body, row: requests::row(&mut self.rng) };
        let outcome = request.play(self.runtime);

        let policy = self
            .runtime
            .bundle
            .content
            .endpoint_rules
            .get("c")
            .and_then(|spec| spec.data.as_ref())
            .map(|it| &it.policy);
        let is_governed = line.decided_by == "c" && outcome.is_allowed;
        let needs_row = is_governed && request.operation.starts_with("GET");
        // The answer to HEAD has no body to tell by.
        if !(is_governed && request.operation.starts_with("HEAD")) {
            self.expect(
                "call",
                &line.name,
                &line.cells[column],
                if needs_row { outcome.row.is_some() } else { outcome.is_allowed },
                &request,
            );
        }
        let resource =
            if is_governed { policy } else { outcome.endpoint.as_ref().filter(|it| **it == line.decided_by) };
        let Some(section) = self.matrix.sections.iter().find(|it| Some(&it.resource.name) == resource) else { return };
        if is_governed && takes_body {
            self.writes(section, column, &request);
        } else if outcome.answer.is_some() && (needs_row || !request.operation.contains(" /c")) {
            self.reads(section, column, &request, &outcome);
        }
    }

    /// One of the requests that a line's name stands for.
    fn instance(&mut self, name: &str) -> String {
        let name = name.replace("/**", pick(&mut self.rng, &["/zz", "/zz/y"])).replace("* /", "TRACE /");
        let name = name.replace("MCP session", "MCP ping").replace(" *", " unknown");
        ["{v}", "{w}", "{id}"].iter().fold(name, |name, variable| name.replace(variable, "7"))
    }

    fn reads(&mut self, section: &Section, column: usize, request: &Request, outcome: &Outcome) {
        // One filter may serve several operations, and its section is for the callers of the first.
        if section.operation.as_ref().is_some_and(|name| self.instance(name) != request.operation) {
            return;
        }
        let rows = section.lines.iter().find(|line| line.name == "rows").expect("every section has its rows");
        self.expect("rows", &section.resource.name, &rows.cells[column], outcome.row.is_some(), request);
        let Some(row) = &outcome.row else { return };
        for field in &section.fields {
            let pointer = format!("/{}", field.name.replace("any other field", "other").replace('.', "/"));
            let Some(stored) = request.row.pointer(&pointer).filter(|stored| !stored.is_object()) else { continue };
            let (seen, cell) = (row.pointer(&pointer), &field.cells[column]);
            self.expect("clear", &field.name, &cell.clear, seen == Some(stored), request);
            if seen != Some(stored) {
                self.expect("masked", &field.name, &cell.masked, seen.is_some(), request);
            }
        }
    }

    /// The request has been allowed with an empty body.
    fn writes(&mut self, section: &Section, column: usize, request: &Request) {
        let is_create = request.operation.starts_with("POST");
        // A pin lets a create set its field to one value, and an update that sets the stored value changes nothing.
        for field in section.fields.iter().filter(|field| !["t", "u", "k", "o", "n"].contains(&&*field.name)) {
            let Some([create, update]) = &field.cells[column].writable else { continue };
            let body = requests::setting(&mut self.rng, &field.name.replace("any other field", "other"));
            let request = Request { body, ..request.clone() };
            let is_written = request.play(self.runtime).written.is_some_and(|row| {
                let pointer = format!("/{}", field.name.replace("any other field", "other").replace('.', "/"));
                row.pointer(&pointer).is_some() && row.pointer(&pointer) == request.body.pointer(&pointer)
            });
            self.expect("writable", &field.name, if is_create { create } else { update }, is_written, &request);
        }
    }
}
