//! The filter as the manual describes it: on a tree, one action after another, straight from the uncompiled spec.

use std::cmp::Ordering;

use serde_json::Value;

use super::{
    Case, PREDICATE_READS, Step,
    tree::{Json, unquote},
};
use crate::{base::json::Decimal, filter::Withheld};

type Path = Vec<Vec<u8>>;

pub(super) fn filter(case: &Case, body: &[u8]) -> Result<String, Withheld> {
    let mut document = Json::parse(body).ok_or_else(unfilterable)?;
    if case.steps.is_empty() && case.redact.is_empty() && case.response["keep"].is_null() {
        return Ok(document.write());
    }
    let rows_path: Vec<&str> = match case.response["rowsAt"].as_str() {
        Some(pointer) => pointer.split('/').skip(1).collect(),
        None if document.all("items").iter().any(|items| matches!(items, Json::Array(_))) => {
            let is_ambiguous = row_members(case).iter().any(|name| name != "items" && !document.all(name).is_empty());
            if is_ambiguous || document.all("items").iter().any(|items| !matches!(items, Json::Array(_))) {
                return Err(unfilterable());
            }
            vec!["items"]
        }
        None => Vec::new(),
    };
    match follow(case, &mut document, &rows_path, &Path::new()).ok_or_else(unfilterable)? {
        true => Ok(document.write()),
        false => Err(Withheld::NotFound),
    }
}

pub(super) fn unfilterable() -> Withheld {
    Withheld::Unfilterable(String::new())
}

/// `None` if the rows are not there, and false if a single row was dropped.
fn follow(case: &Case, json: &mut Json, rows_path: &[&str], path: &Path) -> Option<bool> {
    let around = |path: &Path, is_container| {
        let is_kept = case.response.get("keep").is_none_or(|keep| keeps(&names(keep), path, is_container));
        is_kept && survives(case, path, None, is_container)
    };
    let mut outcomes = Vec::new();
    match (rows_path, json) {
        (_, Json::Scalar(_)) => return None,
        ([], Json::Array(rows)) => {
            rows.retain_mut(|row| filter_row(case, row, path));
            return Some(true);
        }
        ([], row) => return Some(filter_row(case, row, path)),
        ([wanted, rest @ ..], Json::Object(members)) => members.retain_mut(|(key, value)| {
            let path = &below(path, key);
            if unquote(key) != wanted.as_bytes() {
                return prune(value, path, &around);
            }
            outcomes.push(follow(case, value, rest, path));
            survives(case, path, Some(&[]), true)
        }),
        ([wanted, rest @ ..], Json::Array(elements)) => {
            let mut indexes = 0..;
            elements.retain_mut(|element| {
                if indexes.next().unwrap().to_string() != *wanted {
                    return prune(element, path, &around);
                }
                outcomes.push(follow(case, element, rest, path));
                true
            });
        }
    }
    outcomes.into_iter().collect::<Option<Vec<_>>>()?.into_iter().min()
}

fn filter_row(case: &Case, row: &mut Json, at: &Path) -> bool {
    let mut is_kept = matches!(row, Json::Object(_));
    for step in &case.steps {
        match step {
            Step::Rows => is_kept &= passes_entries(case, row),
            Step::Predicate => is_kept &= predicate(row),
            Step::Columns => {
                prune(row, at, &|path, is_container| columns_show(case, path, Some(&path[at.len()..]), is_container));
            }
        }
    }
    prune(row, at, &|path, _| !removes(case, &case.redact, path, Some(&path[at.len()..])));
    is_kept
}

/// Stands in for a `rowExpression`.
pub(super) fn predicate(row: &Json) -> bool {
    !row.all(PREDICATE_READS).is_empty()
}

/// Removes what is not shown from inside `json`, and says whether `json` itself is shown.
fn prune(json: &mut Json, path: &Path, shows: &dyn Fn(&Path, bool) -> bool) -> bool {
    match json {
        Json::Scalar(_) => return shows(path, false),
        Json::Array(elements) => elements.retain_mut(|element| prune(element, path, shows)),
        Json::Object(members) => members.retain_mut(|(key, value)| prune(value, &below(path, key), shows)),
    }
    shows(path, true)
}

fn below(path: &Path, key: &str) -> Path {
    [path, &[unquote(key)][..]].concat()
}

fn survives(case: &Case, path: &Path, in_row: Option<&[Vec<u8>]>, is_container: bool) -> bool {
    let is_shown = !case.steps.contains(&Step::Columns) || columns_show(case, path, in_row, is_container);
    is_shown && !removes(case, &case.redact, path, in_row)
}

fn columns_show(case: &Case, path: &Path, in_row: Option<&[Vec<u8>]>, is_container: bool) -> bool {
    let shows = |entry: &Value| match names(entry) {
        _ if entry == "*" => true,
        names if is_removal(entry) => !removes(case, &names, path, in_row),
        names => in_row.is_none_or(|path| path.is_empty() || keeps(&names, path, is_container)),
    };
    combine(case, "col", shows).unwrap_or(true)
}

fn keeps(names: &[&str], path: &[Vec<u8>], is_container: bool) -> bool {
    paths(names).any(|named| path.starts_with(&named) || (is_container && named.starts_with(path)))
}

fn removes(case: &Case, names: &[&str], path: &Path, in_row: Option<&[Vec<u8>]>) -> bool {
    paths(names).any(|named| match case.response.get("rowsAt") {
        Some(_) => in_row.is_some_and(|path| path.starts_with(&named)),
        None => path.windows(named.len()).any(|keys| keys == named),
    })
}

fn is_removal(entry: &Value) -> bool {
    entry[0].as_str().is_some_and(|first| first.starts_with('!'))
}

fn names(list: &Value) -> Vec<&str> {
    list.as_array().into_iter().flatten().map(|name| name.as_str().unwrap().trim_start_matches('!')).collect()
}

fn paths(names: &[&str]) -> impl Iterator<Item = Path> {
    names.iter().flat_map(|name| [vec![Vec::from(*name)], name.split('.').map(Vec::from).collect()])
}

/// Each entry of a block, with its dimension and key.
fn entries<'c>(case: &'c Case, block: &str) -> impl Iterator<Item = (&'c String, &'c String, &'c Value)> {
    let members = |value: &'c Value| value.as_object().unwrap();
    members(&case.permission[block]).iter().flat_map(move |(dimension, by_value)| {
        members(by_value).iter().map(move |(key, entry)| (dimension, key, entry))
    })
}

/// `None` if no entry applies.
fn combine(case: &Case, block: &str, passes: impl Fn(&Value) -> bool) -> Option<bool> {
    let has = |dimension: &str, key: &str| case.claims[dimension].as_array().unwrap().contains(&key.into());
    let any_matches = entries(case, block).any(|(dimension, key, _)| has(dimension, key));
    let applying =
        entries(case, block).filter(|(dimension, key, _)| if any_matches { has(dimension, key) } else { *key == "*" });
    let verdicts = applying.map(|(.., entry)| passes(entry));
    if case.response["combine"] == "any" { verdicts.max() } else { verdicts.min() }
}

fn row_members(case: &Case) -> Vec<String> {
    let conditions = entries(case, "row").filter_map(|(.., entry)| entry.as_array()).flatten();
    let tested = conditions.map(|condition| condition["colName"].as_str().unwrap());
    let kept = entries(case, "col").filter(|(.., entry)| !is_removal(entry)).flat_map(|(.., entry)| names(entry));
    let read = case.steps.contains(&Step::Predicate).then_some(PREDICATE_READS);
    tested.chain(kept).chain(read).flat_map(|name| [name, name.split('.').next().unwrap()]).map(String::from).collect()
}

fn passes_entries(case: &Case, row: &Json) -> bool {
    let passes = |entry: &Value| match entry.as_array() {
        Some(conditions) => !conditions.is_empty() && conditions.iter().all(|it| holds(case, it, row) == Some(true)),
        None => true,
    };
    combine(case, "row", passes).unwrap_or(case.default_include)
}

fn holds(case: &Case, condition: &Value, row: &Json) -> Option<bool> {
    let name = condition["colName"].as_str().unwrap();
    let keys: Vec<&str> = if row.all(name).is_empty() { name.split('.').collect() } else { vec![name] };
    let cell = keys.iter().try_fold(row, |json, key| <[_; 1]>::try_from(json.all(key)).ok().map(|[only]| only));
    let Json::Scalar(cell) = cell? else {
        return None;
    };
    // Any cell that can pass at all can be compared with zero, or with false.
    order(cell, &0.into()).or(order(cell, &false.into()))?;

    let value = match condition["colValue"].as_str().and_then(|text| text.strip_prefix('@')) {
        Some(claim) => case.claims.get(claim).filter(|claim| !claim.is_null())?,
        None => &condition["colValue"],
    };
    let list = match value {
        Value::Array(items) => items.clone(),
        Value::String(text) => text.split([' ', ',']).filter(|item| !item.is_empty()).map(Value::from).collect(),
        one => vec![one.clone()],
    };
    let orders: Vec<_> = list.iter().map(|item| order(cell, item)).collect();
    Some(match condition["operator"].as_str().unwrap() {
        "in" => orders.contains(&Some(Ordering::Equal)),
        "not in" => orders.iter().all(|order| order.is_some_and(Ordering::is_ne)),
        "range" => orders.len() == 2 && orders[0]?.is_ge() && orders[1]?.is_le(),
        "=" => order(cell, value)?.is_eq(),
        "!=" => order(cell, value)?.is_ne(),
        "<" => order(cell, value)?.is_lt(),
        "<=" => order(cell, value)?.is_le(),
        ">" => order(cell, value)?.is_gt(),
        _ => order(cell, value)?.is_ge(),
    })
}

fn order(cell: &str, value: &Value) -> Option<Ordering> {
    let text = match value {
        Value::String(text) => text.clone(),
        Value::Number(_) | Value::Bool(_) => value.to_string(),
        _ => return None,
    };
    match cell {
        "true" | "false" => Some((cell == "true").cmp(&text.parse().ok()?)),
        _ if cell.starts_with('"') => Some(unquote(cell).cmp(&text.into_bytes())),
        _ => Some(Decimal::parse(cell.as_bytes())?.cmp(&Decimal::parse(text.as_bytes())?)),
    }
}
