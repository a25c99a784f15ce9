//! Casbin's CSV: an entry a line, `#` comments, and spaces skipped before a value.
//!
//! The `csv` crate cannot read it, since it takes a quote after `, ` for part of the value.

use super::{MAX_VALUES, PolicyEntry, PolicyFault};
use crate::languages::source;

pub(super) fn read(text: &str) -> Result<Vec<PolicyEntry>, PolicyFault> {
    let mut entries = Vec::new();
    for (start, line) in source::lines(text).filter(|(_, line)| !line.starts_with('#')) {
        let at = start..start + line.len();
        let mut values = split(line).map_err(|(rest, message)| (at.end - rest.len()..at.end, message.into()))?;
        let kind = values.remove(0);
        values.truncate(MAX_VALUES);
        let is_header =
            kind.eq_ignore_ascii_case("pType") && entries.iter().all(|entry: &PolicyEntry| entry.kind.is_empty());
        let is_in_place =
            |(index, name): (usize, &String)| name.is_empty() || name.trim().eq_ignore_ascii_case(&format!("v{index}"));
        if is_header && !values.iter().enumerate().all(is_in_place) {
            return Err((at, "a header must be `pType, v0, v1` and so on, in that order".into()));
        }
        if !is_header {
            entries.push(PolicyEntry { kind, values, at });
        }
    }
    Ok(entries)
}

/// The values of a line, of which there is at least one. A fault comes with the rest of the line from there.
fn split(mut rest: &str) -> Result<Vec<String>, (&str, &'static str)> {
    let mut values = Vec::new();
    loop {
        rest = rest.trim_start();
        let (value, after) = match rest.strip_prefix('"') {
            Some(inside) => unquote(inside).ok_or((rest, "this quote is not closed on its line"))?,
            None => {
                let (value, after) = rest.split_at(rest.find(',').unwrap_or(rest.len()));
                (value.to_owned(), after)
            }
        };
        values.push(value);
        match after.strip_prefix(',') {
            Some(next) => rest = next,
            None if after.is_empty() => return Ok(values),
            None => {
                return Err((
                    after,
                    "expected a comma after the closing quote; a quote within quotes is written twice",
                ));
            }
        }
    }
}

fn unquote(mut inside: &str) -> Option<(String, &str)> {
    let mut value = String::new();
    loop {
        let (part, after) = inside.split_once('"')?;
        value.push_str(part);
        let Some(more) = after.strip_prefix('"') else { return Some((value, after.trim_start())) };
        value.push('"');
        inside = more;
    }
}
