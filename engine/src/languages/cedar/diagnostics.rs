//! Turns Cedar's errors into ours.

use std::error::Error;

use miette::Diagnostic;

use crate::languages::source::SourceError;

/// Each one costs a pass over the text, and nobody reads more.
pub(super) const MAX_REPORTED: usize = 20;

/// `error` at the place in `text` that it points to.
pub(super) fn locate(text: &str, error: &dyn Diagnostic) -> SourceError {
    let label = error.labels().and_then(|mut labels| labels.next());
    let at = label.as_ref().map_or(0..0, |label| label.offset()..label.offset() + label.len());
    let hints = label
        .and_then(|label| label.label().map(String::from))
        .into_iter()
        .chain(error.help().map(|help| help.to_string()));
    SourceError::new(text, at, hints.fold(describe(error), |message, hint| format!("{message}; {hint}")))
}

/// `error` with its causes, which is where Cedar puts the details.
pub(super) fn describe(error: &dyn Error) -> String {
    let causes = std::iter::successors(error.source(), |&cause| cause.source()).map(ToString::to_string);
    causes.fold(
        error.to_string(),
        |message, cause| if message.contains(&cause) { message } else { format!("{message}: {cause}") },
    )
}
