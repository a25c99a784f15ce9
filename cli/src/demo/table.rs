//! One caller's answer, as a table.

use http::StatusCode;
use serde_json::Value;
use sluicegate_crds::Object;

use crate::terminal::{BAD, FAINT, GOOD, Palette, STRONG, printable};

/// What `role` got, set against the `offers` that the API sent.
pub(super) fn render(role: &str, status: StatusCode, body: &Value, offers: &[Object], palette: Palette) -> String {
    let style = if status.is_success() { GOOD } else { BAD };
    let caller =
        format!("{} gets {}", palette.paint(STRONG, format_args!("Role {role}")), palette.paint(style, status));
    let Some(rows) = body.as_array() else {
        let reason = body["detail"].as_str().map_or_else(|| body.to_string(), str::to_owned);
        return format!("{caller}: {}", printable(reason));
    };
    let all_columns = offers.first().into_iter().flat_map(Object::keys);
    let columns: Vec<_> = all_columns.clone().filter(|name| rows.iter().any(|row| row.get(name).is_some())).collect();
    let mut text = format!("{caller}: {} of {} rows", rows.len(), offers.len());
    if columns.is_empty() {
        return text;
    }
    text += &format!(", {} of {} columns", columns.len(), all_columns.count());
    // Widths come from the whole answer, so that the tables line up and what is missing stands out.
    let width = |name: &String| offers.iter().map(|offer| cell(offer.get(name)).len()).fold(name.len(), usize::max);
    let line = |content: &dyn Fn(&String) -> String| {
        let cells = columns.iter().map(|name| format!("  {:<1$}", content(name), width(name)));
        String::from_iter(cells).trim_end().to_owned()
    };
    text += &format!("\n{}", palette.paint(FAINT, line(&String::clone)));
    text.extend(rows.iter().map(|row| format!("\n{}", line(&|name| cell(row.get(name))))));
    text
}

fn cell(value: Option<&Value>) -> String {
    match value {
        Some(Value::String(text)) => printable(text),
        other => other.map(Value::to_string).unwrap_or_default(),
    }
}
