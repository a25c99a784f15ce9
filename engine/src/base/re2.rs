//! Rewrites the few things that RE2 (and so Go) reads differently from the `regex` crate.

/// What RE2 refuses, though the `regex` crate would make something of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SyntaxError {
    /// As in `/**`, which the crate would take for a pattern that matches everything.
    #[error("a repetition such as `*` follows another")]
    NestedRepetition,
}

/// Translates `pattern` from RE2's syntax to that of the `regex` crate.
pub fn translate(pattern: &str) -> Result<String, SyntaxError> {
    let mut out = String::with_capacity(pattern.len());
    // Inside a class, where its members start in `out`.
    let mut class = None;
    let mut rest = pattern;
    while let Some(c) = rest.chars().next() {
        let mut length = c.len_utf8();
        match (c, class) {
            ('\\', _) => length += escape(&rest[1..], &mut out),
            ('[', None) => {
                length += usize::from(rest.starts_with("[^"));
                out.push_str(&rest[..length]);
                class = Some(out.len());
            }
            ('[', Some(_)) if rest.starts_with("[:") && rest[2..].contains(":]") => {
                length = 4 + rest[2..].find(":]").unwrap_or_default();
                out.push_str(&rest[..length]);
            }
            (']', Some(start)) if out.len() > start => {
                out.push(c);
                class = None;
            }
            // RE2 has neither nested classes nor operators on classes.
            ('[' | ']' | '&' | '~', Some(_)) => out.extend(['\\', c]),
            ('-', Some(start)) if out.len() == start || (out.ends_with('-') && !out.ends_with(r"\-")) => {
                out.push_str(r"\-")
            }
            (_, None) if let Some(after) = skip_repetition(rest) => {
                if skip_repetition(after).is_some() {
                    return Err(SyntaxError::NestedRepetition);
                }
                length = rest.len() - after.len();
                out.push_str(&rest[..length]);
            }
            ('{', None) => out.push_str(r"\{"),
            _ => out.push(c),
        }
        rest = &rest[length..];
    }
    Ok(out)
}

/// Makes shorthands such as `\d` ASCII only, in a pattern that is already in the syntax of the `regex` crate.
pub(crate) fn with_ascii_shorthands(pattern: &str) -> String {
    let (mut out, mut characters) = (String::with_capacity(pattern.len()), pattern.chars());
    while let Some(c) = characters.next() {
        let escaped = if c == '\\' { characters.next() } else { None };
        match escaped.and_then(shorthand) {
            Some(class) => out.push_str(class),
            None => out.extend([c].into_iter().chain(escaped)),
        }
    }
    out
}

/// RE2's shorthands are ASCII only, so `\d` must not let the digits of other scripts in.
fn shorthand(letter: char) -> Option<&'static str> {
    Some(match letter {
        'd' => "[0-9]",
        'D' => "[^0-9]",
        'w' => "[0-9A-Za-z_]",
        'W' => "[^0-9A-Za-z_]",
        's' => r"[\t\n\f\r\x20]",
        'S' => r"[^\t\n\f\r\x20]",
        'b' => r"(?-u:\b)",
        'B' => r"(?-u:\B)",
        _ => return None,
    })
}

/// Writes the escape that `rest` holds after its backslash, and gives its length.
fn escape(rest: &str, out: &mut String) -> usize {
    let Some(c) = rest.chars().next() else {
        out.push('\\');
        return 0;
    };
    match c {
        _ if let Some(class) = shorthand(c) => out.push_str(class),
        '<' | '>' => out.push(c),
        'Q' => {
            let (quoted, after) = rest[1..].split_once(r"\E").unwrap_or((&rest[1..], ""));
            out.push_str(&regex::escape(quoted));
            return rest.len() - after.len();
        }
        // A lone digit other than 0 would be a backreference, which neither has.
        '0'..='7' if c == '0' || rest[1..].starts_with(|next: char| next.is_digit(8)) => {
            let digits = Vec::from_iter(rest.chars().take(3).map_while(|digit| digit.to_digit(8)));
            out.push_str(&format!(r"\x{{{:x}}}", digits.iter().fold(0, |code, digit| code * 8 + digit)));
            return digits.len();
        }
        'p' | 'P' if rest[1..].starts_with("{^") => {
            let length = rest.find('}').map_or(rest.len(), |end| end + 1);
            out.extend([if c == 'p' { r"\P{" } else { r"\p{" }, &rest[3..length]]);
            return length;
        }
        'p' | 'P' | 'x' if rest[1..].starts_with('{') => {
            let length = rest.find('}').map_or(rest.len(), |end| end + 1);
            out.extend(["\\", &rest[..length]]);
            return length;
        }
        _ => out.extend(['\\', c]),
    }
    c.len_utf8()
}

/// What follows the repetition that `text` starts with. A `{` is a repetition only as in `{2}`, `{2,}` or `{2,5}`.
fn skip_repetition(text: &str) -> Option<&str> {
    let is_digit = |c: char| c.is_ascii_digit();
    let after = text.strip_prefix(['*', '+', '?']).or_else(|| {
        let after_least = text.strip_prefix('{')?.strip_prefix(is_digit)?.trim_start_matches(is_digit);
        after_least.strip_prefix(',').map_or(after_least, |most| most.trim_start_matches(is_digit)).strip_prefix('}')
    })?;
    Some(after.strip_prefix('?').unwrap_or(after))
}
