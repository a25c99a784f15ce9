//! Faults in the text of a model or policy.

use std::ops::Range;

use crate::base::finding::{Finding, Findings, Span};

/// What is wrong with the text of a model or policy, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {}, column {}: {message}", span.line, span.column)]
pub struct SourceError {
    /// What is wrong.
    pub message: String,
    /// Where in the text.
    pub span: Span,
}

impl SourceError {
    pub(super) fn new(text: &str, bytes: Range<usize>, message: impl ToString) -> Self {
        Self { message: message.to_string(), span: Span::new(text, bytes) }
    }

    pub(super) fn report(self, field: &str, findings: &mut Findings) {
        self.place(|message| findings.error(field, message));
    }

    pub(super) fn warn(self, field: &str, findings: &mut Findings) {
        self.place(|message| findings.warning(field, message));
    }

    fn place<'f>(self, add: impl FnOnce(String) -> &'f mut Finding) {
        add(self.message).span = Some(self.span);
    }
}

/// The lines of `text` that are not blank, trimmed, each with its offset. A line ends at LF, CRLF or a lone CR.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut offset = 0;
    text.split_inclusive(['\n', '\r']).filter_map(move |line| {
        offset += line.len();
        let rest = line.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        (!rest.is_empty()).then(|| (offset - rest.len(), rest.trim_end()))
    })
}

/// The offset of a line and a byte column, both from 1, as `serde_json` reports them.
pub(super) fn offset_of(text: &str, line: usize, column: usize) -> usize {
    let line_start: usize = text.split_inclusive('\n').take(line.saturating_sub(1)).map(str::len).sum();
    line_start + column.saturating_sub(1)
}

/// `message`, with a "did you mean" if one of `candidates` is close to `word`.
pub(super) fn suggesting<'c>(message: String, word: &str, candidates: impl IntoIterator<Item = &'c str>) -> String {
    match crate::base::finding::closest(word, candidates) {
        Some(meant) => format!("{message}; did you mean `{meant}`?"),
        None => message,
    }
}
