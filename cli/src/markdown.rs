//! Markdown in which text from the manifests stays text: no markup, no link, and no mention of a person.

use std::fmt::Write;

use crate::terminal::printable;

/// `text` as code, fit for a cell of a table.
pub(crate) fn code(text: &str) -> String {
    let text = printable(text);
    // Renderers disagree on these inside a code span in a table. An entity means the same to all.
    let looks_like_tag = text.match_indices('<').any(|(at, _)| !text[at + 1..].starts_with([' ', '=']));
    if !(looks_like_tag
        || text.contains(['`', '|', '\\'])
        || text.contains("](")
        || text.trim() != text
        || text.is_empty())
    {
        return format!("`{text}`");
    }
    let mut escaped = String::new();
    for character in text.chars() {
        match character.is_ascii_punctuation() {
            true => _ = write!(escaped, "&#{};", u32::from(character)),
            false => escaped.push(character),
        }
    }
    format!("<code>{escaped}</code>")
}

/// A sentence in which backticks mark code. Any word with more than letters and dashes becomes code too.
pub(crate) fn prose(text: &str) -> String {
    let word = |word: &str| {
        let bare = word.trim_end_matches([',', ':']);
        let is_plain =
            bare.chars().all(|character| character.is_ascii_alphabetic() || character == '-') && !bare.starts_with('-');
        if is_plain { word.to_owned() } else { code(bare) + &word[bare.len()..] }
    };
    let part = |(index, part): (usize, &str)| match index % 2 {
        0 => Vec::from_iter(part.split(' ').map(word)).join(" "),
        _ => code(part),
    };
    let parts: Vec<_> = text.split('`').enumerate().map(part).collect();
    // Two adjacent code spans would be parsed as one, with the wrong delimiters.
    let joins_code = parts.windows(2).any(|pair| pair[0].ends_with('`') && pair[1].starts_with('`'))
        || parts.windows(3).any(|parts| parts[1].is_empty());
    if joins_code { code(text) } else { parts.concat() }
}

/// A table whose cells are already Markdown. The first row is its head.
pub(crate) fn table(rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut text = String::new();
    for (index, row) in rows.into_iter().enumerate() {
        _ = writeln!(text, "| {} |", row.join(" | "));
        if index == 0 {
            _ = writeln!(text, "|{}", "---|".repeat(row.len()));
        }
    }
    text
}
