//! Measures Cedar text before Cedar sees it. Its parser, validator and destructors all recurse, and a stack overflow
//! cannot be caught.

use std::borrow::Cow;

use crate::languages::source::SourceError;

pub(super) const MAX_NESTING: usize = 64;
/// Cedar nests `a || b || c` to the left, so each operator of a chain is a level too.
const MAX_HEIGHT: usize = 1000;
/// How much an input may grow when Cedar writes out its shorthands.
pub(super) const MAX_EXPANSION: usize = 100_000;

/// Cedar gives up when less than 100 KiB is left, and building entities needs some too.
const STACK_RESERVE: usize = 512 << 10;
const STACK_PER_LEVEL: usize = if cfg!(debug_assertions) { 128 << 10 } else { 16 << 10 };
const STACK_FOR_COMPILING: usize = (32 << 20) + MAX_HEIGHT * STACK_PER_LEVEL;

/// Runs `work` on a stack that holds whatever passes the checks here. Only the pages that it touches cost memory.
pub(super) fn on_large_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::grow(STACK_FOR_COMPILING, work)
}

/// `text` with spaces in the place of a byte-order mark, which keeps every offset.
pub(super) fn without_byte_order_mark(text: &str) -> Cow<'_, str> {
    text.strip_prefix('\u{feff}').map_or(text.into(), |rest| format!("   {rest}").into())
}

/// The words, strings and punctuation of `text`, each with its offset.
pub(super) fn tokens(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let in_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let mut rest = text;
    let all = std::iter::from_fn(move || {
        rest = rest.trim_start();
        let length = match rest.chars().next()? {
            '"' => {
                let mut escaped = false;
                rest[1..]
                    .find(|c| {
                        let closes = c == '"' && !escaped;
                        escaped = c == '\\' && !escaped;
                        closes
                    })
                    .map(|end| end + 2)
            }
            '/' if rest.starts_with("//") => rest.find(['\n', '\r']),
            c if in_word(c) => rest.find(|c| !in_word(c)),
            _ if ["&&", "||", "==", "!=", "<=", ">=", "::"].iter().any(|pair| rest.starts_with(pair)) => Some(2),
            c => Some(c.len_utf8()),
        };
        let at = text.len() - rest.len();
        let token;
        (token, rest) = rest.split_at(length.unwrap_or(rest.len()));
        Some((at, token))
    });
    all.filter(|(_, token)| !token.starts_with("//"))
}

/// What is known of the text between a pair of brackets. The figures are upper bounds.
#[derive(Default)]
struct Group {
    /// The height of its tallest item, where items are separated by commas.
    height: usize,
    /// The operators of the current item, and the height of the tallest group in it.
    operators: usize,
    tallest: usize,
    /// Its tokens, with their copies: all of them, and those since the last logical operator.
    size: usize,
    operand: usize,
    /// After `has`, the size of what each further `.name` copies.
    tested: usize,
}

/// The stack that evaluating these policies may need, unless they are too deep.
pub(super) fn stack_for_policies(text: &str) -> Result<usize, SourceError> {
    let (mut group, mut outer) = (Group::default(), Vec::new());
    let (mut height, mut copied) = (0, 0);
    for (at, token) in tokens(text) {
        // `e is T in x` and `e has a.b` are shorthands that repeat `e`, so nesting them doubles the work each time.
        let copies = match token {
            "is" => group.operand,
            "." => group.tested,
            _ => 0,
        };
        let mut size = 1 + copies;
        match token {
            "(" | "[" | "{" => {
                group.operators += 1;
                outer.push(std::mem::take(&mut group));
            }
            ")" | "]" | "}" if let Some(parent) = outer.pop() => {
                let inner = std::mem::replace(&mut group, parent);
                group.tallest = group.tallest.max(inner.height);
                size += inner.size;
            }
            "," | ";" => {
                group = Group { height: group.height, size: group.size, ..Group::default() };
                copied = if token == ";" { 0 } else { copied };
            }
            "&&" | "||" | "if" | "then" | "else" | "when" | "unless" => {
                (group.operators, group.operand, group.tested) = (group.operators + 1, 0, 0);
            }
            "has" => (group.operators, group.tested) = (group.operators + 1, group.operand),
            "." | "+" | "-" | "*" | "/" | "%" | "!" | "=" | "==" | "!=" | "<" | "<=" | ">" | ">=" | "in" | "is"
            | "like" => group.operators += 1,
            _ => {}
        }
        group.size += size;
        group.operand += size;
        group.height = group.height.max(group.operators + group.tallest);
        height = height.max(group.height);
        copied += copies;
        let fault = if outer.len() > MAX_NESTING {
            format!("the policy is nested more than {MAX_NESTING} levels deep")
        } else if height > MAX_HEIGHT {
            format!("the policy chains more than {MAX_HEIGHT} operators; use a set, or several policies")
        } else if copied > MAX_EXPANSION {
            "the policy nests too many `is` and `has` tests inside one another".into()
        } else {
            continue;
        };
        return Err(SourceError::new(text, at..at + token.len(), fault));
    }
    Ok(STACK_RESERVE + height * STACK_PER_LEVEL)
}

/// Checks the nesting of a schema, in either syntax.
pub(super) fn check_schema(text: &str) -> Result<(), SourceError> {
    let mut depth = 0_usize;
    for (at, token) in tokens(text) {
        match token {
            "{" | "[" | "(" | "<" => depth += 1,
            "}" | "]" | ")" | ">" => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > MAX_NESTING {
            return Err(SourceError::new(
                text,
                at..at + 1,
                format!("the schema is nested more than {MAX_NESTING} levels deep"),
            ));
        }
    }
    Ok(())
}
