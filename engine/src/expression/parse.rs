//! From source text to a tree of bounded size.

use std::{ops::Range, panic::catch_unwind};

use cel::{IdedExpr, ParseError, common::ast::SourceInfo};

use super::{functions, tree};
use crate::base::finding::Findings;

const MAX_BYTES: usize = 16 * 1024;
const MAX_LEVELS: u16 = 64;

/// Runs `work` on a stack that the deepest tree of `source` fits. Only the pages that it touches cost anything.
///
/// The parser limits nesting, but recurses once for each operator of a chain, and so does dropping its tree.
pub(super) fn with_stack_for<T>(source: &str, work: impl FnOnce() -> T) -> T {
    let bytes = (1 << 20) + source.len().min(128) * (256 << 10) + source.len().min(MAX_BYTES) * (8 << 10);
    stacker::maybe_grow(bytes, bytes, work)
}

pub(super) fn parse(source: &str, field: &str, findings: &mut Findings) -> Option<(IdedExpr, SourceInfo)> {
    if source.trim().is_empty() {
        findings.error(field, "the expression is empty");
        return None;
    }
    if source.len() > MAX_BYTES {
        findings.error(field, format!("the expression is {} bytes long, over the limit of 16 KiB", source.len()));
        return None;
    }
    let parsed = catch_unwind(|| {
        let parser = functions::environment().parser().max_recursion_depth(MAX_LEVELS);
        parser.enable_ident_escape_syntax(true).parse_with_source_info(source)
    });
    let errors = match parsed {
        Ok(Ok((tree, places))) if tree::levels(&tree) <= MAX_LEVELS.into() => return Some((tree, places)),
        Ok(Ok(_)) => {
            report_too_deep(field, findings);
            return None;
        }
        Ok(Err(errors)) => errors.errors,
        Err(_) => Vec::new(),
    };
    // The errors after the first mostly come from the parser's attempts to go on.
    match errors.first() {
        _ if errors.iter().any(is_too_deep) => report_too_deep(field, findings),
        Some(error) => report(error, source, field, findings),
        None => _ = findings.error(field, "the expression does not parse"),
    }
    None
}

fn is_too_deep(error: &ParseError) -> bool {
    let cause = error.source.as_ref().map(ToString::to_string).unwrap_or_default();
    [&error.msg, &cause].iter().any(|message| message.contains("Recursion limit"))
}

fn report_too_deep(field: &str, findings: &mut Findings) {
    findings
        .error(field, format!("the expression is nested more than {MAX_LEVELS} levels deep"))
        .help("each operator of a chain is a level; write many alternatives as `x in [a, b, c]`");
}

fn report(error: &ParseError, source: &str, field: &str, findings: &mut Findings) {
    let place = place(source, error.pos);
    let message = error.msg.trim_start_matches("Syntax error: ");
    let rest = &source[place.start..];
    let (cause, help) = match rest.chars().next() {
        None => ("it ends too soon".to_owned(), None),
        Some('\'' | '"') if message.starts_with("token recognition") => (
            "this string is not closed, or has an unknown escape".to_owned(),
            Some("in a raw string, r'\\d', a backslash is itself"),
        ),
        Some(lone @ ('=' | '&' | '|')) if message.starts_with("token recognition") => {
            (format!("`{lone}` is no operator"), Some("the operators are `==`, `&&` and `||`"))
        }
        // What follows "expecting" is the grammar's list of tokens, which is of little use to an author.
        Some(_) => (message.split(" expecting ").next().unwrap_or(message).chars().take(120).collect(), None),
    };
    let finding = findings.error(field, format!("syntax error: {cause}")).at(source, place);
    if let Some(help) = help {
        finding.help(help);
    }
}

/// The character at a line and column, both counted from 1.
fn place(source: &str, (line, column): (isize, isize)) -> Range<usize> {
    let from_zero = |number: isize| usize::try_from(number - 1).unwrap_or_default();
    let line_start: usize = source.split_inclusive('\n').take(from_zero(line)).map(str::len).sum();
    match source[line_start..].char_indices().nth(from_zero(column)) {
        Some((offset, character)) => line_start + offset..line_start + offset + character.len_utf8(),
        None => source.len()..source.len(),
    }
}
