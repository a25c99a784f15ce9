//! A failing policy test, as a diff of what it expects and what came.

use serde_json::Value;
use similar::{Algorithm, ChangeTag};
use sluicegate_engine::Difference;

use crate::terminal::{BAD, FAINT, GOOD, Palette, printable};

const CONTEXT_LINES: usize = 3;

/// A row that fits in this many bytes stays on one line, so that a missing row is one line of the diff.
const SHORT_ROW: usize = 100;

pub(crate) fn lines(differences: &[Difference], palette: Palette) -> Vec<String> {
    let mut shown = vec![format!("{} {}", palette.paint(BAD, "- expected"), palette.paint(GOOD, "+ actual"))];
    for Difference { key, expected, actual } in differences {
        let (expected, actual) = (spell(key, expected), spell(key, actual));
        let edits = similar::capture_diff_slices(Algorithm::Myers, &expected, &actual);
        for (index, hunk) in similar::group_diff_ops(edits, CONTEXT_LINES).iter().enumerate() {
            if index > 0 || hunk.first().is_some_and(|edit| edit.old_range().start > 0) {
                shown.push(palette.paint(FAINT, format_args!("  {key}: ...")));
            }
            let changes = hunk.iter().flat_map(|edit| edit.iter_changes(&expected, &actual));
            shown.extend(changes.map(|change| match change.tag() {
                ChangeTag::Equal => printable(format_args!("  {}", change.value())),
                ChangeTag::Delete => palette.paint(BAD, format_args!("- {}", change.value())),
                ChangeTag::Insert => palette.paint(GOOD, format_args!("+ {}", change.value())),
            }));
        }
    }
    shown
}

/// The lines of `key: value`. Keys are sorted and commas left out, since neither makes a test fail.
fn spell(key: &str, value: &Value) -> Vec<String> {
    fn add(lines: &mut Vec<String>, depth: usize, label: &str, value: &Value) {
        let indent = "  ".repeat(depth);
        let has_rows = |value: &Value| value.as_array().is_some_and(|items| items.iter().any(Value::is_object));
        let is_long = value.to_string().len() > SHORT_ROW;
        match value {
            Value::Array(items) if is_long || has_rows(value) || depth == 0 => {
                lines.push(format!("{indent}{label}["));
                items.iter().for_each(|item| add(lines, depth + 1, "", item));
                lines.push(format!("{indent}]"));
            }
            Value::Object(members) if is_long || members.values().any(has_rows) => {
                lines.push(format!("{indent}{label}{{"));
                members.iter().for_each(|(name, member)| add(lines, depth + 1, &format!("{name:?}: "), member));
                lines.push(format!("{indent}}}"));
            }
            _ => lines.push(format!("{indent}{label}{value}")),
        }
    }

    let (mut lines, mut sorted) = (Vec::new(), value.clone());
    sorted.sort_all_objects();
    add(&mut lines, 0, &format!("{key}: "), &sorted);
    lines
}
