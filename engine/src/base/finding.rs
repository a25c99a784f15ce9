//! What validation has to say about a resource, and where.

use std::{fmt, ops::Range};

use sluicegate_crds::Kind;

use super::format::Format;

/// A resource within its namespace.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ResourceId {
    /// Its kind.
    pub kind: Kind,
    /// Its `metadata.name`.
    pub name: String,
}

impl ResourceId {
    /// The resource of this kind and name.
    pub fn new(kind: Kind, name: impl Into<String>) -> Self {
        Self { kind, name: name.into() }
    }
}

impl fmt::Display for ResourceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind, self.name)
    }
}

/// Whether a finding stops a resource from being served as written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// It does.
    Error,
    /// It does not, but the author probably meant something else.
    Warning,
    /// It does not, and may well be meant.
    Note,
}

/// The kind of a finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// The spec is wrong in itself.
    Invalid,
    /// It names something that does not exist.
    RefNotFound,
    /// It names something that is invalid, and has findings of its own. A status calls this `RefInvalid` too.
    RefToInvalid,
    /// It names something that does not fit.
    RefInvalid,
    /// An older EndpointRule has the same key.
    Conflict,
    /// A policy test fails.
    TestsFailed,
    /// A warning.
    Advice,
    /// A fault that an earlier release accepted. For `check` and `import` it is an error. Where policies are served it
    /// is a warning, so that an upgrade closes no endpoint.
    Tolerated,
}

impl Reason {
    /// The reason of a status condition.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Invalid => "Invalid",
            Self::RefNotFound => "RefNotFound",
            Self::RefToInvalid | Self::RefInvalid => "RefInvalid",
            Self::Conflict => "Conflict",
            Self::TestsFailed => "TestsFailed",
            Self::Advice => "Advice",
            Self::Tolerated => "Tolerated",
        }
    }
}

/// A place inside a field's string.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Span {
    /// Its bytes, on character boundaries.
    pub bytes: Range<usize>,
    /// The line on which it starts, from 1.
    pub line: usize,
    /// The character at which it starts in that line, from 1.
    pub column: usize,
}

impl Span {
    /// The place of `bytes` in `text`. A range that overshoots is cut to fit.
    pub fn new(text: &str, bytes: Range<usize>) -> Self {
        let start = text.floor_char_boundary(bytes.start);
        let before = &text[..start];
        let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
        Self {
            bytes: start..text.ceil_char_boundary(bytes.end).max(start),
            line: before.matches('\n').count() + 1,
            column: before[line_start..].chars().count() + 1,
        }
    }
}

/// One thing that is wrong with a resource.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    /// How bad it is.
    pub severity: Severity,
    /// What kind of fault it is.
    pub reason: Reason,
    /// The resource that has it.
    pub resource: ResourceId,
    /// The field that has it, such as `spec.actions[0].actionClassName`.
    pub field: String,
    /// What is wrong.
    pub message: String,
    /// Where in the field's string.
    pub span: Option<Span>,
    /// What to do about it.
    pub help: Option<String>,
}

impl Finding {
    /// Whether this is an error, and not a warning or a note.
    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    pub(crate) fn at(&mut self, text: &str, bytes: Range<usize>) -> &mut Self {
        self.span = Some(Span::new(text, bytes));
        self
    }

    pub(crate) fn help(&mut self, help: impl Into<String>) -> &mut Self {
        self.help = Some(help.into());
        self
    }

    /// Adds a "did you mean" if one of `candidates` is close to `word`.
    pub(crate) fn suggest<'c>(&mut self, word: &str, candidates: impl IntoIterator<Item = &'c str>) -> &mut Self {
        if let Some(meant) = closest(word, candidates) {
            self.help(format!("did you mean `{meant}`?"));
        }
        self
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.field)?;
        if let Some(Span { line, column, .. }) = self.span {
            write!(f, ", line {line}, column {column}")?;
        }
        write!(f, ": {}", self.message)?;
        self.help.as_ref().map_or(Ok(()), |help| write!(f, " ({help})"))
    }
}

/// Collects the findings of one resource.
#[derive(Clone, Debug)]
pub(crate) struct Findings {
    resource: ResourceId,
    found: Vec<Finding>,
    format: Format,
}

impl Findings {
    pub(crate) fn new(kind: Kind, name: &str) -> Self {
        Self { resource: ResourceId::new(kind, name), found: Vec::new(), format: Format::V1 }
    }

    pub(crate) fn error(&mut self, field: impl Into<String>, message: impl Into<String>) -> &mut Finding {
        self.report(Reason::Invalid, field, message)
    }

    pub(crate) fn warning(&mut self, field: impl Into<String>, message: impl Into<String>) -> &mut Finding {
        self.report(Reason::Advice, field, message)
    }

    pub(crate) fn report(
        &mut self,
        reason: Reason,
        field: impl Into<String>,
        message: impl Into<String>,
    ) -> &mut Finding {
        self.found.push_mut(Finding {
            severity: if matches!(reason, Reason::Advice | Reason::Tolerated) {
                Severity::Warning
            } else {
                Severity::Error
            },
            reason,
            resource: self.resource.clone(),
            field: field.into(),
            message: message.into(),
            span: None,
            help: None,
        })
    }

    /// Notes that the resource needs at least this bundle format, for example because it calls a new CEL function. A
    /// new field needs no such note.
    pub(crate) fn needs(&mut self, format: Format) {
        self.format = self.format.max(format);
    }

    pub(crate) fn format(&self) -> Format {
        self.format
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.found.is_empty()
    }

    pub(crate) fn has_errors(&self) -> bool {
        self.found.iter().any(Finding::is_error)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Finding> {
        self.found.iter()
    }

    pub(crate) fn into_vec(self) -> Vec<Finding> {
        self.found
    }
}

/// The candidate that `word` is most likely a typo for.
pub fn closest<'c>(word: &str, candidates: impl IntoIterator<Item = &'c str>) -> Option<&'c str> {
    let word = word.to_lowercase();
    let tolerance = (word.len() / 3).clamp(1, 4);
    candidates
        .into_iter()
        .filter(|candidate| candidate.len().abs_diff(word.len()) <= tolerance)
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= tolerance)
        .min()
        .map(|(_, candidate)| candidate)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_span_counts_lines_and_characters() {
        let span = Span::new("a\né == b", 5..99);
        assert_eq!((span.line, span.column, span.bytes), (2, 3, 5..9));
    }

    #[test]
    fn only_near_misses_are_suggested() {
        let fields = ["reqAcc", "resFil", "permission"];
        assert_eq!(closest("reqacc", fields), Some("reqAcc"));
        assert_eq!(closest("premissions", fields), Some("permission"));
        assert_eq!(closest("colour", fields), None);
    }
}
