//! `matches`, on regexes that are compiled once and are bounded in size.

use std::{
    any::Any,
    sync::{Arc, LazyLock},
};

use cel::{
    ExecutionError,
    common::{
        types::{CelString, Kind, Type},
        value::{StaticVal, Val},
    },
};
use quick_cache::sync::Cache;
use regex::{Regex, RegexBuilder};

use super::budget::{self, OutOfBudget};

/// A class of regexes by the size of their program, which is what compiling and matching cost at worst.
#[derive(Debug)]
struct Size {
    program_bytes: usize,
    steps_to_compile: u64,
    bytes_matched_per_step: u64,
}

static SIZES: [Size; 2] = [
    Size { program_bytes: 32 << 10, steps_to_compile: 4_000, bytes_matched_per_step: 16 },
    Size { program_bytes: 1 << 20, steps_to_compile: 200_000, bytes_matched_per_step: 1 },
];
const MAX_PATTERN_BYTES: usize = 16 << 10;

/// Patterns that are only known when a rule runs. It is small because callers may choose them.
static RECENT: LazyLock<Cache<String, Result<Pattern, String>>> = LazyLock::new(|| Cache::new(128));
static TYPE: Type = Type::simple_type(Kind::Opaque, "regex");

#[derive(Clone, Debug)]
pub(super) struct Pattern {
    /// Shared, because a clone of a `Regex` starts with a cold automaton.
    regex: Arc<Regex>,
    size: &'static Size,
}

impl Pattern {
    pub(super) fn new(source: &str) -> Result<Self, String> {
        let source = with_ascii_classes(source);
        for size in &SIZES {
            match RegexBuilder::new(&source).size_limit(size.program_bytes).dfa_size_limit(256 << 10).build() {
                Ok(regex) => return Ok(Self { regex: Arc::new(regex), size }),
                Err(regex::Error::CompiledTooBig(_)) => {}
                // The lines before the last draw the pattern with a caret under it.
                Err(error) => return Err(error.to_string().lines().last().unwrap_or_default().replace("error: ", "")),
            }
        }
        Err("it compiles to more than 1 MiB".into())
    }

    fn cached(source: &str) -> Result<Result<Self, String>, OutOfBudget> {
        if source.len() > MAX_PATTERN_BYTES {
            return Ok(Err("it is longer than 16 KiB".into()));
        }
        budget::charge(source.len() as u64 / budget::BYTES_COPIED_PER_STEP)?;
        if let Some(known) = RECENT.get(source) {
            return Ok(known);
        }
        budget::charge(16 * source.len() as u64)?;
        let pattern = Self::new(source);
        RECENT.insert(source.to_owned(), pattern.clone());
        budget::charge(pattern.as_ref().map_or(&SIZES[1], |pattern| pattern.size).steps_to_compile)?;
        Ok(pattern)
    }

    fn is_match(&self, text: &str) -> Result<bool, ExecutionError> {
        budget::charge(text.len() as u64 / self.size.bytes_matched_per_step)?;
        Ok(self.regex.is_match(text))
    }
}

/// `pattern` is a [`Pattern`] if it was a literal, and otherwise should be a string.
pub(super) fn matches(text: &dyn Val, pattern: &dyn Val) -> Result<bool, ExecutionError> {
    let error = |message: &str| ExecutionError::function_error("matches", message);
    let text = text.downcast_ref::<CelString>().ok_or_else(|| error("the text is no string"))?;
    if let Some(pattern) = pattern.downcast_ref::<Pattern>() {
        return pattern.is_match(text);
    }
    let source = pattern.downcast_ref::<CelString>().ok_or_else(|| error("the pattern is no string"))?;
    Pattern::cached(source)?.map_err(|cause| error(&format!("invalid regex: {cause}")))?.is_match(text)
}

/// CEL's regexes are RE2's, where `\d` is `[0-9]`. Rust's would also take the digits of every other script.
fn with_ascii_classes(source: &str) -> String {
    let mut pattern = String::with_capacity(source.len());
    let mut characters = source.chars();
    while let Some(character) = characters.next() {
        match characters.clone().next().filter(|_| character == '\\') {
            None => pattern.push(character),
            Some(escaped) => {
                characters.next();
                match escaped {
                    'd' => pattern.push_str("[0-9]"),
                    'D' => pattern.push_str("[^0-9]"),
                    'w' => pattern.push_str("[0-9A-Za-z_]"),
                    'W' => pattern.push_str("[^0-9A-Za-z_]"),
                    's' => pattern.push_str(r"[\t\n\f\r\x20]"),
                    'S' => pattern.push_str(r"[^\t\n\f\r\x20]"),
                    'b' => pattern.push_str(r"(?-u:\b)"),
                    'B' => pattern.push_str(r"(?-u:\B)"),
                    other => pattern.extend(['\\', other]),
                }
            }
        }
    }
    pattern
}

impl Val for Pattern {
    fn get_type(&self) -> &Type {
        &TYPE
    }

    fn cel_type() -> &'static Type {
        &TYPE
    }

    fn clone_as_boxed<'v>(&self) -> Box<dyn Val + 'v> {
        Box::new(self.clone())
    }

    fn as_any(&self) -> Option<&dyn Any> {
        Some(self)
    }
}

impl StaticVal for Pattern {}
