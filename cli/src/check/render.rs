//! Diagnostics for people, laid out as rustc lays out its own.

use std::io;

use annotate_snippets::{AnnotationKind, Element, Group, Level, Origin, Renderer, Snippet};
use sluicegate_engine::Severity;
use sluicegate_manifest::{Diagnostic, Place};

use super::diff;
use crate::terminal::{Palette, printable};

/// How much of a line is shown on each side of a place, and of the place itself. A JSON file may be all one line.
const REACH: usize = 240;

/// Shows the errors among `diagnostics` on standard error.
pub(crate) fn report_errors(diagnostics: impl IntoIterator<Item = Diagnostic>) {
    let errors: Vec<_> = diagnostics.into_iter().filter(Diagnostic::is_error).collect();
    eprint!("{}", self::diagnostics(&errors, Palette::of(&io::stderr())));
}

/// Each diagnostic, and a blank line after it.
pub(crate) fn diagnostics(diagnostics: &[Diagnostic], palette: Palette) -> String {
    let renderer = if palette.coloured { Renderer::styled() } else { Renderer::plain() };
    let mut text = String::new();
    for diagnostic in diagnostics {
        // The renderer gives a snippet that follows an origin an empty header line. Drop that line.
        let is_bare_header = |line: &str| line.trim_end_matches("\x1b[0m").ends_with("::: ");
        let rendered = renderer.render(&[group(diagnostic, palette)]);
        text.extend(rendered.lines().filter(|line| !is_bare_header(line)).flat_map(|line| [line, "\n"]));
        text.push('\n');
    }
    text
}

fn group(diagnostic: &Diagnostic, palette: Palette) -> Group<'_> {
    let level = match diagnostic.severity {
        Severity::Error => Level::ERROR,
        Severity::Warning => Level::WARNING,
        Severity::Note => Level::NOTE,
    };
    let subject = match (&diagnostic.field, &diagnostic.resource) {
        (Some(field), Some(resource)) => Some(format!("{field} of {resource}")),
        (field, _) => field.clone(),
    };
    let location = match (diagnostic.place(), diagnostic.file()) {
        (Some(place), _) => excerpt(place, subject.map(printable)),
        (None, file) => Vec::from_iter(file.map(|file| Origin::path(printable(file)).into())),
    };
    // The diff shows in full what the rest of the message summarises, so cut the message there.
    let summarised = diagnostic.message.rfind("` fails: ").filter(|_| !diagnostic.differences.is_empty());
    let title = summarised.map_or(&*diagnostic.message, |end| &diagnostic.message[..end + "` fails".len()]);
    let diff = summarised.map(|_| diff::lines(&diagnostic.differences, palette).join("\n"));
    Group::with_title(level.primary_title(printable(title)))
        .elements(location)
        .elements(diff.map(|diff| Level::NOTE.with_name("diff").message(diff)))
        .elements(diagnostic.help.as_ref().map(|help| Level::HELP.message(printable(help))))
}

fn excerpt(place: &Place, label: Option<String>) -> Vec<Element<'_>> {
    let (text, position, start) = (place.source.text(), place.start(), place.bytes.start);
    let end = text.floor_char_boundary(place.bytes.end.min(start + REACH));
    let (earliest, latest) =
        (text.floor_char_boundary(start.saturating_sub(REACH)), text.ceil_char_boundary(end + REACH));
    let from = text[earliest..start].rfind('\n').map_or(earliest, |newline| earliest + newline + 1);
    let to = text[end..latest].find('\n').map_or(latest, |newline| end + newline);
    let annotation = AnnotationKind::Primary.span(start - from..end - from).label(label);
    let snippet = Snippet::source(&text[from..to]).line_start(position.line).annotation(annotation);
    let path = printable(place.source.name());
    if text[from..start].chars().count() + 1 == position.column {
        return vec![snippet.path(path).into()];
    }
    // The snippet starts in mid-line, so the column that it would work out is not the file's.
    vec![Origin::path(path).line(position.line).char_column(position.column).into(), snippet.into()]
}
