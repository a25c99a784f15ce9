//! A fault in the files, with its place.

use sluicegate_engine::{Difference, Finding, Reason, ResourceId, Severity, closest};
use std::fmt;

use crate::source::Place;

/// Something that is wrong with a file, or with a resource in it.
#[derive(Clone, Debug)]
pub struct Diagnostic {
    /// How bad it is.
    pub severity: Severity,
    /// What kind of fault it is.
    pub reason: Reason,
    /// What is wrong.
    pub message: String,
    /// What to do about it.
    pub help: Option<String>,
    /// Where it is.
    pub origin: Origin,
    /// The resource that has it.
    pub resource: Option<ResourceId>,
    /// The field that has it, such as `spec.reqAcc[0]`.
    pub field: Option<String>,
    /// For a failing policy test, how the outcome differs from what it expects.
    pub differences: Vec<Difference>,
}

/// Where a fault is.
#[derive(Clone, Debug)]
pub enum Origin {
    /// In the files as a whole.
    Set,
    /// In a file or folder that could not be read, or that holds nothing.
    File(String),
    /// In a file's text.
    Text(Place),
}

impl Diagnostic {
    /// An error at `place`.
    pub fn error(place: Place, message: impl Into<String>) -> Self {
        Self::new(Origin::Text(place), message.into())
    }

    /// A warning at `place`.
    pub fn warning(place: Place, message: impl Into<String>) -> Self {
        Self::error(place, message).into_warning()
    }

    /// A fault at `place` that a gateway serves, as an earlier release did, and that `check` and `import` refuse.
    pub(crate) fn tolerated(place: Place, message: impl Into<String>) -> Self {
        Self { reason: Reason::Tolerated, ..Self::warning(place, message) }
    }

    /// Makes an error of a fault that is only tolerated where a policy is served.
    pub fn refuse_if_tolerated(&mut self) {
        if self.reason == Reason::Tolerated {
            (self.severity, self.reason) = (Severity::Error, Reason::Invalid);
        }
    }

    /// The error for a foreign setting that has no counterpart here, and may be a restriction.
    pub fn would_widen(place: Place, name: impl fmt::Display) -> Self {
        Self::error(place, format!("`{name}` cannot be carried over, and leaving it out might widen access"))
    }

    pub(super) fn of_file(name: impl Into<String>, message: impl Into<String>) -> Self {
        Self::new(Origin::File(name.into()), message.into())
    }

    pub(super) fn of_set(message: impl Into<String>) -> Self {
        Self::new(Origin::Set, message.into())
    }

    pub(super) fn of_finding(finding: Finding, origin: Origin) -> Self {
        let Finding { severity, reason, resource, field, message, help, span: _ } = finding;
        Self { severity, reason, help, resource: Some(resource), field: Some(field), ..Self::new(origin, message) }
    }

    fn new(origin: Origin, message: String) -> Self {
        let (severity, reason) = (Severity::Error, Reason::Invalid);
        Self { severity, reason, message, help: None, origin, resource: None, field: None, differences: Vec::new() }
    }

    pub(super) fn into_warning(self) -> Self {
        Self { severity: Severity::Warning, reason: Reason::Advice, ..self }
    }

    /// Adds what to do about it.
    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Adds a "did you mean" if one of `candidates` is close to `word`, and otherwise lists them.
    pub fn suggest(self, word: &str, candidates: &[&str]) -> Self {
        match closest(word, candidates.iter().copied()) {
            Some(meant) => self.help(format!("did you mean `{meant}`?")),
            None => self.help(format!("expected one of `{}`", candidates.join("`, `"))),
        }
    }

    /// Whether this is an error, and not a warning or a note.
    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    /// The name of its file.
    pub fn file(&self) -> Option<&str> {
        match &self.origin {
            Origin::Set => None,
            Origin::File(name) => Some(name),
            Origin::Text(place) => Some(place.source.name()),
        }
    }

    /// Its place in that file.
    pub fn place(&self) -> Option<&Place> {
        match &self.origin {
            Origin::Text(place) => Some(place),
            Origin::Set | Origin::File(_) => None,
        }
    }

    /// By file and offset, with those of the whole set last.
    pub(super) fn order(&self) -> impl Ord {
        (self.file().is_none(), self.file(), self.place().map(|place| place.bytes.start))
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.origin {
            Origin::Set => {}
            Origin::File(name) => write!(f, "{name}: ")?,
            Origin::Text(place) => write!(f, "{place}: ")?,
        }
        if let Some(resource) = &self.resource {
            write!(f, "{resource}: ")?;
        }
        if let Some(field) = &self.field {
            write!(f, "{field}: ")?;
        }
        f.write_str(&self.message)?;
        self.help.as_ref().map_or(Ok(()), |help| write!(f, " ({help})"))
    }
}

impl std::error::Error for Diagnostic {}
