//! The promise of a DataPolicy, as a test.
//!
//! Two databases differ only in what the caller may not see. The caller must get the same answers from both, and no
//! request may change what they may not write. The only exceptions are those that the manual lists under "What remains".

use std::{collections::BTreeMap, ops::RangeInclusive, sync::Arc};

use bytes::Bytes;
use http::{Method, Request, Response, header};
use serde_json::{Value, json};
use sluicegate_crds::Kind;

use super::{
    api::{OMITTED, Rows, Site},
    model::{CALLER, Grant, Model, TENANT, are_true},
};
use crate::{
    filter::reference::{Dice, Json},
    fuzzing::build,
};

const KEYS: RangeInclusive<u64> = 1..=4;

#[derive(Clone)]
pub(super) struct Twins {
    pub(super) model: Model,
    pub(super) sites: [Site; 2],
}

/// What came of one request.
#[cfg_attr(not(test), expect(dead_code, reason = "only the seeded test counts what it has tried"))]
pub(super) struct Outcome {
    pub(super) response: Response<Bytes>,
    /// Whether the two answers were held to be the same, while the rows behind them were not.
    pub(super) was_telling: bool,
}

impl Twins {
    pub(super) fn new(dice: &mut Dice) -> Self {
        let model = dice.model();
        let query = json!({
            "pin": {"tenant": "tenant", "owner": "owner", "state": "state"}, "allow": ["page"],
            "filter": {"pay": "pay", "info_pay": "info.pay", "boss_pay": "boss.pay", "q": "mail,owner"},
            "sort": "sort", "sortBy": ["pay", "mail", "level", "owner"],
        });
        let omits = dice.below(2) == 1;
        let data = json!({
            "omitOnWrite": Vec::from_iter(omits.then(|| OMITTED.join("."))),
            "policy": "d0", "rowsAt": "/results", "keep": ["next"], "totals": ["count"], "query": query,
            "totalHeaders": ["x-total-count"], "passErrors": [400], "references": {"boss_id": "rows"},
        });
        let runtime = build([
            (Kind::AccessControlPolicy, "p", json!({"upstreams": [{"name": "api", "url": "http://api"}]})),
            (Kind::EndpointRule, "rows", json!({"policyRef": {"name": "p"}, "collection": "/rows/{id}", "data": data})),
            (Kind::DataPolicy, "d0", model.spec(0)),
            (Kind::DataPolicy, "d1", model.spec(1)),
        ]);
        assert!(runtime.endpoints[0].links.is_some(), "{}", model.spec(0));
        let claims = json!({"sub": CALLER, "tenant": TENANT, "roles": model.roles});
        let identity = Arc::new(runtime.identify(claims.as_object().unwrap().clone()));
        let rows: Rows = KEYS.map(|key| (key, dice.row(key, 1))).collect();
        let twins = rows.iter().filter_map(|(key, row)| Some((*key, twin_of(row, &model, dice)?))).collect();
        Self { sites: [rows, twins].map(|rows| Site::new(&runtime, &identity, rows, omits)), model }
    }

    /// Sends a request to both, and panics if that breaks the promise.
    pub(super) fn send(&mut self, request: &Request<Bytes>) -> Outcome {
        let before = self.sites.each_ref().map(|site| site.rows.clone());
        let [one, other] = self.sites.each_mut().map(|site| site.send(request));
        let context = || format!("{request:?}\nto {} and {}", self.model.spec(0), self.model.spec(1));
        for ((site, before), response) in self.sites.iter().zip(&before).zip([&one, &other]) {
            assert!(
                response.status().is_success() || site.rows == *before,
                "a refused write took effect: {}",
                context()
            );
            for key in before.keys().chain(site.rows.keys()).filter(|key| before.get(key) != site.rows.get(key)) {
                let (old, new) = (before.get(key), site.rows.get(key));
                assert!(self.may_write(old, new, before), "{old:?} became {new:?} by {}", context());
            }
        }
        let key = written_key(request);
        let [row, twin] = before.each_ref().map(|rows| rows.get(&key?));
        let is_excepted = self.is_excepted(request, [&one, &other], row, twin);
        let parts = |it: &Response<Bytes>| (it.status(), it.headers().clone(), it.body().clone());
        assert!(
            is_excepted || parts(&one) == parts(&other),
            "{one:?}\nand {other:?}\nfor {}\nof {before:?}",
            context()
        );
        // After a write that may have gone two ways, the twins start again from one row.
        let [site, twin_site] = &mut self.sites;
        if is_excepted && request.method() != Method::GET {
            for key in key.into_iter().chain([site.next_key]) {
                twin_site.rows.remove(&key);
                twin_site.rows.extend(site.rows.get(&key).map(|row| (key, row.clone())));
            }
        }
        if let Some(key) = key.filter(|_| request.method() != Method::GET) {
            let [seen, twin_seen] = self.sites.each_ref().map(|site| see(&self.model, site.rows.get(&key)?));
            assert_eq!(seen, twin_seen, "{row:?}\nand {twin:?}\nno longer look alike after {}", context());
        }
        self.sites.iter_mut().for_each(|site| site.next_key += 1);
        Outcome {
            response: one,
            was_telling: !is_excepted && if key.is_some() { row != twin } else { before[0] != before[1] },
        }
    }

    /// Whether "What remains" lets the two answers differ.
    fn is_excepted(
        &self,
        request: &Request<Bytes>,
        answers: [&Response<Bytes>; 2],
        row: Option<&Value>,
        twin: Option<&Value>,
    ) -> bool {
        match (request.method(), row.zip(twin)) {
            // Without a covering grant, short pages tell where hidden rows are.
            (&Method::GET, _) => {
                let is_uncovered = |it: &Response<_>| it.status() == 200 && !it.headers().contains_key("x-total-count");
                let mut parameters = form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
                parameters.any(|(name, _)| name == "page") && answers.into_iter().all(is_uncovered)
            }
            // A key is unique.
            (&Method::POST, _) => row.is_some() != twin.is_some(),
            // A `where` or `check` may read a hidden field, and what is sent may have a hidden part.
            (_, Some((row, twin))) if see(&self.model, row).is_some() => {
                let grants = self.model.policies[0].grants.iter();
                let mut terms = grants.flat_map(|grant| grant.terms.iter().chain(grant.check.iter().flatten()));
                terms.any(|term| row.get(term.1) != twin.get(term.1)) || shape(row) != shape(twin)
            }
            _ => false,
        }
    }

    /// Whether some grant lets the caller turn the row `old` into `new`, among `rows`.
    fn may_write(&self, old: Option<&Value>, new: Option<&Value>, rows: &Rows) -> bool {
        let texts = [old, new].map(|row| row.map(Value::to_string));
        let [old_tree, new_tree] = texts.each_ref().map(|text| Json::parse(text.as_ref()?.as_bytes()));
        let (model, [old_leaves, new_leaves]) = (&self.model, [old, new].map(leaves));
        let changed =
            || old_leaves.keys().chain(new_leaves.keys()).filter(|it| old_leaves.get(*it) != new_leaves.get(*it));
        let names = |grant: &Grant, is_it: &dyn Fn(&[&str]) -> bool| {
            grant.write.iter().any(|field| is_it(&field.split('.').collect::<Vec<_>>()))
        };
        let is_above = |field: &[&str], path: &[String]| path.get(..field.len()).is_some_and(|start| start == field);
        let seen = old.and_then(|old| serde_json::from_str(&see(model, old)?).ok());
        let is_seen = |old: &Json, path: &Vec<String>| match old_leaves.get(path) {
            Some(values) => leaves(seen.as_ref()).get(path) == Some(values),
            None => model.is_clear(old, path),
        };
        let passes_check = |grant: &Grant, row: &Json| are_true(grant.check.as_ref().unwrap_or(&grant.terms), row);
        let boss = new.map(|row| &row["boss_id"]).filter(|boss| old.is_none_or(|old| old["boss_id"] != **boss));
        if boss.and_then(Value::as_u64).is_some_and(|key| rows.get(&key).is_none_or(|boss| see(model, boss).is_none()))
        {
            return false;
        }
        match (&old_tree, &new_tree) {
            (Some(old), _) if model.see(old).is_none() => false,
            (Some(old), None) => !model.holding(0, "delete", old).is_empty(),
            (Some(old), Some(new)) => model.holding(0, "update", old).into_iter().any(|grant| {
                let is_writable = |path: &Vec<String>| {
                    names(grant, &|field| path == field)
                        || (names(grant, &|field| is_above(field, path)) && is_seen(old, path))
                };
                passes_check(grant, new) && changed().all(is_writable)
            }),
            (None, new) => new.iter().any(|new| {
                model.holding(0, "create", new).into_iter().any(|grant| {
                    let terms = || grant.terms.iter().chain(grant.check.iter().flatten());
                    let is_set_for_them = |path: &[String]| path == ["id"] || terms().any(|term| path == [term.1]);
                    let is_writable =
                        |path: &Vec<String>| is_set_for_them(path) || names(grant, &|it| is_above(it, path));
                    passes_check(grant, new) && changed().all(is_writable)
                })
            }),
        }
    }
}

/// A row that looks the same to the caller. A hidden one may also be gone.
fn twin_of(row: &Value, model: &Model, dice: &mut Dice) -> Option<Value> {
    let (seen, mut twin) = (see(model, row), row.clone());
    // Most twins keep their shape, so that their writes are not among the exceptions.
    let keeps_shape = seen.is_some() && dice.below(4) != 1;
    for _ in 0..dice.pick(&[20, 8, 30]) {
        let mut edited = twin.clone();
        dice.edit(&mut edited);
        if (!keeps_shape || shape(&edited) == shape(row)) && see(model, &edited) == seen {
            twin = edited;
        }
    }
    (seen.is_some() || dice.below(3) != 1).then_some(twin)
}

pub(super) fn see(model: &Model, row: &Value) -> Option<String> {
    model.see(&Json::parse(row.to_string().as_bytes())?)
}

/// The key in a request's path, or the one that a create sets.
fn written_key(request: &Request<Bytes>) -> Option<u64> {
    let in_body = || serde_json::from_slice::<Value>(request.body()).ok()?["id"].as_u64();
    request.uri().path().strip_prefix("/rows/").map_or_else(in_body, |key| key.parse().ok())
}

/// The scalars of a row but for nulls, by the keys that lead to them.
fn leaves(row: Option<&Value>) -> BTreeMap<Vec<String>, Vec<&Value>> {
    let (mut leaves, mut open) = (BTreeMap::<_, Vec<_>>::new(), Vec::from_iter(row.map(|row| (Vec::new(), row))));
    while let Some((path, value)) = open.pop() {
        match value {
            Value::Object(members) => {
                open.extend(members.iter().map(|(key, it)| ([&path[..], std::slice::from_ref(key)].concat(), it)))
            }
            Value::Array(elements) => open.extend(elements.iter().map(|element| (path.clone(), element))),
            Value::Null => {}
            scalar => leaves.entry(path).or_default().push(scalar),
        }
    }
    leaves
}

/// Which members and elements a value has, whatever they hold.
fn shape(value: &Value) -> Value {
    match value {
        Value::Object(members) => members.iter().map(|(key, member)| (key, shape(member))).collect(),
        Value::Array(elements) => elements.iter().map(shape).collect(),
        _ => Value::Null,
    }
}

pub(super) fn request(method: Method, target: &str, body: impl Into<Bytes>) -> Option<Request<Bytes>> {
    let request = Request::builder().method(method).uri(target).header(header::CONTENT_TYPE, "application/json");
    request.header("x-correlation-id", "1").header(header::HOST, "gateway").body(body.into()).ok()
}

impl Dice<'_> {
    pub(super) fn request(&mut self, twins: &Twins) -> Request<Bytes> {
        let key = 1 + self.below(5) as u64;
        let seen = twins.sites[0].rows.get(&key).and_then(|row| see(&twins.model, row));
        let (row, seen) = (format!("/rows/{key}"), seen.map(|seen| serde_json::from_str(&seen).unwrap()));
        let (method, target, body) = match self.below(16) {
            0..4 => (Method::GET, format!("/rows?{}", self.query()), None),
            4 => (Method::GET, row, None),
            5..11 => (Method::PATCH, row, Some(self.written(seen))),
            11..14 => (Method::PUT, row, Some(self.written(seen))),
            14 => (Method::POST, "/rows".into(), Some(self.written(None))),
            _ => (Method::DELETE, row, None),
        };
        request(method, &target, body.map(|body| body.to_string()).unwrap_or_default()).unwrap()
    }
}
