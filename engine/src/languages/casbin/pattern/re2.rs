//! Rewrites the few things that Go's regexps and the `regex` crate read differently.

/// `pattern`, which is in Go's syntax, in that of the `regex` crate.
pub(super) fn translate(pattern: &str) -> Result<String, &'static str> {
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
            // Go has neither nested classes nor operators on classes.
            ('[' | ']' | '&' | '~', Some(_)) => out.extend(['\\', c]),
            ('-', Some(start)) if out.len() == start || (out.ends_with('-') && !out.ends_with(r"\-")) => {
                out.push_str(r"\-")
            }
            (_, None) if let Some(after) = skip_repetition(rest) => {
                // Go fails on `/**`, which the crate would take for a pattern that matches everything.
                if skip_repetition(after).is_some() {
                    return Err("a repetition such as `*` follows another");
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

/// Writes the escape that `rest` holds after its backslash, and gives its length.
fn escape(rest: &str, out: &mut String) -> usize {
    let Some(c) = rest.chars().next() else {
        out.push('\\');
        return 0;
    };
    match c {
        // Go's shorthands are ASCII only, so `\d` must not let other scripts' digits in.
        'd' => out.push_str("[0-9]"),
        'D' => out.push_str("[^0-9]"),
        'w' => out.push_str("[0-9A-Za-z_]"),
        'W' => out.push_str("[^0-9A-Za-z_]"),
        's' => out.push_str(r"[\t\n\f\r ]"),
        'S' => out.push_str(r"[^\t\n\f\r ]"),
        'b' => out.push_str(r"(?-u:\b)"),
        'B' => out.push_str(r"(?-u:\B)"),
        '<' | '>' => out.push(c),
        'Q' => {
            let (quoted, after) = rest[1..].split_once(r"\E").unwrap_or((&rest[1..], ""));
            out.push_str(&regex::escape(quoted));
            return rest.len() - after.len();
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

/// What follows the repetition that `text` starts with. A `{` that starts none of `{2}`, `{2,}` and `{2,5}` is none.
fn skip_repetition(text: &str) -> Option<&str> {
    let is_digit = |c: char| c.is_ascii_digit();
    let after = text.strip_prefix(['*', '+', '?']).or_else(|| {
        let after_least = text.strip_prefix('{')?.strip_prefix(is_digit)?.trim_start_matches(is_digit);
        after_least.strip_prefix(',').map_or(after_least, |most| most.trim_start_matches(is_digit)).strip_prefix('}')
    })?;
    Some(after.strip_prefix('?').unwrap_or(after))
}
