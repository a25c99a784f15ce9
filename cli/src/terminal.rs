//! Output for people: colour only on a terminal, and nothing from a file that a terminal would obey.

use std::{
    env,
    fmt::Display,
    io::{self, IsTerminal, Write},
};

use clap::builder::styling::{AnsiColor, Style};
use unicode_width::UnicodeWidthStr;

pub(crate) const GOOD: Style = AnsiColor::Green.on_default().bold();
pub(crate) const BAD: Style = AnsiColor::Red.on_default().bold();
pub(crate) const DOUBTFUL: Style = AnsiColor::Yellow.on_default().bold();
pub(crate) const STRONG: Style = Style::new().bold();
pub(crate) const FAINT: Style = Style::new().dimmed();

/// Whether a stream gets colour.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Palette {
    pub(crate) coloured: bool,
}

impl Palette {
    pub(crate) fn of(stream: &impl IsTerminal) -> Self {
        let declined = env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        Self { coloured: stream.is_terminal() && !declined && env::var_os("TERM").is_none_or(|term| term != "dumb") }
    }

    pub(crate) fn paint(self, style: Style, text: impl Display) -> String {
        let text = printable(text);
        if self.coloured { format!("{style}{text}{style:#}") } else { text }
    }

    /// `text` as a cell of a table: painted, filled up to `columns`, and followed by a gap.
    pub(crate) fn cell(self, style: Style, text: &str, columns: usize) -> String {
        self.paint(style, text) + &" ".repeat(columns.saturating_sub(width(text)) + 2)
    }
}

/// `text` on one line, with its control characters spelled out.
pub(crate) fn printable(text: impl Display) -> String {
    let mut shown = String::new();
    for character in text.to_string().chars() {
        if character.is_control() { shown.extend(character.escape_default()) } else { shown.push(character) }
    }
    shown
}

/// How many columns of a terminal `text` takes, once it is [`printable`].
pub(crate) fn width(text: &str) -> usize {
    if text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) { text.len() } else { printable(text).width() }
}

/// Writes a line to stdout. A reader that has had enough, as `head` does, is no error.
pub(crate) fn print(text: impl Display) -> io::Result<()> {
    writeln!(io::stdout().lock(), "{text}")
        .or_else(|error| if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(error) })
}

/// `1 row`, `2 rows`.
pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
