//! An ordinary API of employees. It knows nothing of callers, and its PUT replaces the whole row.

use std::{
    cmp::Ordering,
    io,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use bytes::Bytes;
use http::{Method, Request, StatusCode};
use serde_json::{Value, json};
use sluicegate_crds::Object;

use super::loopback::{self, Answer};

const EMPLOYEES: &str = include_str!("employees.json");

pub(super) struct Api {
    pub(super) url: String,
    rows: Mutex<Vec<Object>>,
}

impl Api {
    /// Serves `/employees` and `/employees/ID`.
    pub(super) async fn start() -> io::Result<Arc<Self>> {
        let (listener, url) = loopback::listen().await?;
        let api = Arc::new(Self { url, rows: Mutex::default() });
        let served = api.clone();
        tokio::spawn(loopback::serve(listener, move |request| served.answer(request)));
        Ok(api)
    }

    /// Restores the initial rows, and returns them.
    pub(super) fn reset(&self) -> Vec<Object> {
        let rows: Vec<Object> = serde_json::from_str(EMPLOYEES).expect("employees.json is a list of objects");
        self.rows().clone_from(&rows);
        rows
    }

    pub(super) fn stored(&self, id: u64) -> Option<Object> {
        self.rows().iter().find(|row| id_of(row) == Some(id)).cloned()
    }

    fn rows(&self) -> MutexGuard<'_, Vec<Object>> {
        self.rows.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn answer(&self, request: &Request<Bytes>) -> Answer {
        let (mut rows, path) = (self.rows(), request.uri().path().trim_end_matches('/'));
        let given = serde_json::from_slice::<Object>(request.body()).ok();
        if path == "/employees" {
            return match (request.method(), given) {
                (&Method::GET, _) => (StatusCode::OK, list(&rows, request.uri().query().unwrap_or_default())),
                (&Method::POST, Some(given)) => {
                    let id = rows.iter().filter_map(id_of).max().unwrap_or(0) + 1;
                    let row = with_id(id, given);
                    rows.push(row.clone());
                    (StatusCode::CREATED, row.into())
                }
                _ => error(StatusCode::BAD_REQUEST),
            };
        }
        let id = path.strip_prefix("/employees/").and_then(|id| id.parse().ok());
        let Some((id, place)) = id.zip(rows.iter().position(|row| id_of(row) == id)) else {
            return error(StatusCode::NOT_FOUND);
        };
        match (request.method(), given) {
            (&Method::GET, _) => {}
            (&Method::PUT, Some(given)) => rows[place] = with_id(id, given),
            (&Method::PATCH, Some(given)) => rows[place].extend(with_id(id, given)),
            (&Method::DELETE, _) => return (StatusCode::OK, rows.remove(place).into()),
            _ => return error(StatusCode::BAD_REQUEST),
        }
        (StatusCode::OK, rows[place].clone().into())
    }
}

/// `sort=FIELD` and `sort=-FIELD` order the rows. Any other parameter selects by the field of that name.
fn list(rows: &[Object], query: &str) -> Value {
    let mut rows = rows.to_vec();
    for (name, value) in form_urlencoded::parse(query.as_bytes()) {
        match (&*name, value.strip_prefix('-')) {
            ("sort", None) => rows.sort_by(|left, right| compare(left, right, &value)),
            ("sort", Some(field)) => rows.sort_by(|left, right| compare(right, left, field)),
            _ => rows.retain(|row| row.get(&*name).is_some_and(|cell| text(cell) == value)),
        }
    }
    rows.into()
}

fn compare(left: &Object, right: &Object, field: &str) -> Ordering {
    let key = |row: &Object| row.get(field).map(|cell| (cell.as_i64(), text(cell)));
    key(left).cmp(&key(right))
}

/// A value as a query or a table holds it.
pub(super) fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn id_of(row: &Object) -> Option<u64> {
    row.get("id")?.as_u64()
}

fn with_id(id: u64, given: Object) -> Object {
    let fields = given.into_iter().filter(|(name, _)| name != "id");
    [("id".into(), id.into())].into_iter().chain(fields).collect()
}

fn error(status: StatusCode) -> Answer {
    (status, json!({"error": status.canonical_reason()}))
}
