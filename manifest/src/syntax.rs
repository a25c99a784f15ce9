//! What is said of text that cannot be parsed.

use std::sync::Arc;

use crate::{
    diagnostic::Diagnostic,
    node::MAX_DEPTH,
    source::{Place, Source},
};

pub(super) const NO_SUCH_COMMENT: &str = "JSON has no comments, and in YAML a comment starts with `#`";

pub(super) fn too_deep(place: Place) -> Diagnostic {
    Diagnostic::error(place, format!("this is nested more than {MAX_DEPTH} levels deep"))
}

pub(super) fn duplicate_key(place: Place, name: &str) -> Diagnostic {
    Diagnostic::error(place, format!("duplicate key `{name}`"))
}

/// The diagnostic for the YAML parser's `complaint` at the byte `at`. The parser says only where it gave up, so this
/// looks nearby for the likely mistake.
pub(super) fn explain(source: &Arc<Source>, at: usize, complaint: &str) -> Diagnostic {
    let text = source.text();
    let mut at = text.floor_char_boundary(at);
    // A tab that follows a plain scalar is reported at the start of the scalar.
    if complaint.ends_with("found a tab") {
        let lines = text[at..].match_indices('\n').map(|(newline, _)| &text[at + newline + 1..]);
        let tab = lines.map(|rest| rest.trim_start_matches(' ')).find(|rest| rest.starts_with('\t'));
        at = tab.map_or(at, |rest| text.len() - rest.len());
    }
    let line_end = text[at..].find('\n').map_or(text.len(), |newline| at + newline);
    // What is taken for a plain scalar runs on, so the cause is often a line or two up.
    let nearby: Vec<_> = text[..line_end].rsplit('\n').take(3).collect();
    let help = if nearby.iter().any(|line| line.contains('\u{A0}')) {
        Some("there is a no-break space here or just above, which YAML does not count as a space")
    } else if nearby.iter().any(|line| ["//", "/*"].iter().any(|start| line.trim_start().starts_with(start))) {
        Some(NO_SUCH_COMMENT)
    } else if complaint.contains("tab") && nearby[0].trim_start_matches(' ').starts_with('\t') {
        Some("this line is indented with a tab, and YAML takes only spaces")
    } else if text[at..].starts_with("```") {
        Some("this is Markdown's fence; remove it")
    } else if text[at..].starts_with(['*', '&', '@', '`', '%', ':']) {
        Some("if this character is part of a value, put quotes around the value")
    } else {
        None
    };
    let error = Diagnostic::error(source.place(at..at + 1), format!("invalid YAML: {complaint}"));
    Diagnostic { help: help.map(String::from), ..error }
}

/// Whether a plain scalar starts like a JavaScript comment. YAML would make that part of the next key.
pub(super) fn starts_with_comment(written: &str) -> bool {
    (written.starts_with("//") && written.contains([' ', '\n']))
        || (written.starts_with("/*") && written.contains("*/ "))
}
