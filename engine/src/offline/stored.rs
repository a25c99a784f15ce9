//! What the API answers to a GET, going by a policy test's `stored`.

use http::Method;
use percent_encoding::percent_decode_str;
use serde_json::Value;
use sluicegate_crds::Object;

use crate::{
    base::json::{Node, Outline},
    data::{Layout, Operation},
    flow::Verdict,
    request::path::segments,
};

/// The body of the answer at `path`, which belongs to the endpoint of `verdict`. `None` is a 404.
pub(super) fn answer(stored: &Object, verdict: &Verdict, path: &str) -> Option<String> {
    let (_, given) = stored.iter().find(|(known, _)| decoded(known).eq(decoded(path)))?;
    let text = given.as_str().map_or_else(|| given.to_string(), str::to_owned);
    let endpoint = verdict.endpoint().filter(|it| it.data_operation(&Method::GET, path) == Some(Operation::Read));
    Some(match endpoint.and_then(|endpoint| endpoint.data.as_ref()) {
        Some(layout) if Outline::of(&text).is_ok_and(|outline| is_bare_row(outline.top(), layout)) => {
            layout.row_at.iter().rfold(text, |inner, key| format!("{{{}:{inner}}}", Value::from(key.as_str())))
        }
        _ => text,
    })
}

fn decoded(path: &str) -> impl Iterator<Item = Vec<u8>> {
    segments(path).map(|segment| percent_decode_str(segment).collect())
}

/// Whether a test gives the row alone, and not the whole answer. A row may have a field that is named like the first
/// token of `rowAt`. Its key then tells the two apart.
fn is_bare_row(given: Node, layout: &Layout) -> bool {
    let Some(first) = layout.row_at.first().filter(|_| given.is_object()) else { return false };
    let has_key = |row: Node| layout.key.as_ref().is_some_and(|key| row.at(key.keys()).is_ok());
    let inner = layout.row_at.iter().try_fold(given, |holder, token| match holder.is_array() {
        true => holder.items().nth(token.parse().ok()?),
        false => holder.at(&[token]).ok(),
    });
    given.at(&[first]).is_err() || (has_key(given) && !inner.is_some_and(has_key))
}
