//! Globs as `doublestar` reads them, which is what Go's Casbin uses.

use std::str::Chars;

#[derive(Debug, thiserror::Error)]
pub(crate) enum GlobError {
    #[error("a `[` is empty or never closed")]
    OpenClass,
    #[error("a `{{` is never closed")]
    OpenBrace,
    #[error("it ends in a backslash")]
    FinalBackslash,
}

/// The regex that matches what `glob` does.
pub(super) fn translate(glob: &str) -> Result<String, GlobError> {
    let mut out = String::from("(?s)^");
    let mut chars = glob.chars();
    let (mut open_braces, mut starts_segment) = (0_usize, true);
    while let Some(c) = chars.next() {
        let rest = chars.as_str();
        let ends_pattern = |rest: &str| rest.is_empty() || (open_braces > 0 && rest.starts_with([',', '}']));
        match c {
            // `/a/**` also matches `/a`.
            '/' if rest.strip_prefix("**").is_some_and(ends_pattern) => {
                out.push_str("(?:/.*)?");
                chars.nth(1);
            }
            '*' if starts_segment && rest.starts_with("*/") => {
                out.push_str("(?:.*/)?");
                chars.nth(1);
                continue;
            }
            '*' if starts_segment && rest.strip_prefix('*').is_some_and(ends_pattern) => out.push_str(".*"),
            '*' => out.push_str("[^/]*"),
            '?' => out.push_str("[^/]"),
            '[' => class(&mut chars, &mut out).ok_or(GlobError::OpenClass)?,
            '{' => {
                open_braces += 1;
                out.push_str("(?:");
            }
            ',' if open_braces > 0 => out.push('|'),
            '}' if open_braces > 0 => {
                open_braces -= 1;
                out.push(')');
            }
            '\\' => literal(chars.next().ok_or(GlobError::FinalBackslash)?, &mut out),
            _ => literal(c, &mut out),
        }
        starts_segment = c == '/' || (open_braces > 0 && matches!(c, '{' | ','));
    }
    if open_braces > 0 { Err(GlobError::OpenBrace) } else { Ok(out + "$") }
}

fn class(chars: &mut Chars, out: &mut String) -> Option<()> {
    out.push('[');
    if chars.as_str().starts_with(['!', '^']) {
        chars.next();
        out.push('^');
    }
    let start = out.len();
    loop {
        match chars.next()? {
            ']' => return (out.len() > start).then(|| out.push(']')),
            '-' if out.len() > start && !out.ends_with('-') => out.push('-'),
            '\\' => literal(chars.next()?, out),
            c => literal(c, out),
        }
    }
}

fn literal(c: char, out: &mut String) {
    out.push_str(&regex::escape(c.encode_utf8(&mut [0; 4])));
}
