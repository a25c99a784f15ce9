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
use regex_automata::{
    Input,
    hybrid::dfa::{self, DFA},
    nfa::thompson::{self, NFA, pikevm::PikeVM},
    util::pool::Pool,
};

use super::budget::{self, OutOfBudget};

const MAX_PATTERN_BYTES: usize = 16 << 10;
const MAX_PROGRAM_BYTES: usize = 1 << 20;
const PROGRAM_BYTES_COMPILED_PER_STEP: usize = 2;
const DFA_CACHE_BYTES: usize = 256 << 10;
const STEPS_TO_FILL_DFA_CACHE: u64 = 50_000;
const BYTES_MATCHED_PER_STEP: u64 = 16;
const STATES_SIMULATED_PER_STEP: u64 = 2;

/// Patterns that are only known when a rule runs. It is small because callers may choose them.
static RECENT: LazyLock<Cache<String, Result<Pattern, String>>> = LazyLock::new(|| Cache::new(128));
static TYPE: Type = Type::simple_type(Kind::Opaque, "regex");

#[derive(Clone, Debug)]
pub(super) struct Pattern(Arc<Engines>);

/// A lazy DFA matches in constant time per byte, until a text makes its states explode. The `regex` crate would then
/// switch unseen to a search that is a thousand times slower. Here the slow search is paid for first.
#[derive(Debug)]
struct Engines {
    quick: DFA,
    caches: Pool<Option<dfa::Cache>>,
    slow: PikeVM,
}

impl Pattern {
    pub(super) fn new(source: &str) -> Result<Self, String> {
        let limits =
            NFA::config().nfa_size_limit(Some(MAX_PROGRAM_BYTES)).which_captures(thompson::WhichCaptures::Implicit);
        let nfa =
            NFA::compiler().configure(limits).build(&with_ascii_classes(source)).map_err(|error| cause(&error))?;
        let config = DFA::config()
            .cache_capacity(DFA_CACHE_BYTES)
            .skip_cache_capacity_check(true)
            .minimum_cache_clear_count(Some(0));
        // Unicode word boundaries have no DFA. With this, the DFA gives up at the first byte that is not ASCII.
        let config = config.unicode_word_boundary(true);
        let quick = DFA::builder().configure(config).build_from_nfa(nfa.clone()).map_err(|error| error.to_string())?;
        let slow = PikeVM::new_from_nfa(nfa).map_err(|error| error.to_string())?;
        Ok(Self(Arc::new(Engines { quick, caches: Pool::new(|| None), slow })))
    }

    fn cached(source: &str) -> Result<Result<Self, String>, OutOfBudget> {
        if source.len() > MAX_PATTERN_BYTES {
            return Ok(Err("it is longer than 16 KiB".into()));
        }
        budget::charge(source.len() as u64 / budget::BYTES_COPIED_PER_STEP)?;
        if let Some(known) = RECENT.get(source) {
            return Ok(known);
        }
        budget::charge(1_000 + 16 * source.len() as u64)?;
        let pattern = Self::new(source);
        RECENT.insert(source.to_owned(), pattern.clone());
        let program_bytes =
            pattern.as_ref().map_or(MAX_PROGRAM_BYTES, |pattern| pattern.0.slow.get_nfa().memory_usage());
        budget::charge((program_bytes / PROGRAM_BYTES_COMPILED_PER_STEP) as u64)?;
        Ok(pattern)
    }

    fn is_match(&self, text: &str) -> Result<bool, ExecutionError> {
        let Engines { quick, caches, slow } = &*self.0;
        let (input, length) = (Input::new(text).earliest(true), text.len() as u64);
        budget::charge(length / BYTES_MATCHED_PER_STEP)?;
        let mut cache = caches.get();
        // The first try may fail only because earlier texts have filled the cache.
        for _ in 0..2 {
            if let Ok(found) = quick.try_search_fwd(cache.get_or_insert_with(|| quick.create_cache()), &input) {
                return Ok(found.is_some());
            }
            *cache = None;
            budget::charge(STEPS_TO_FILL_DFA_CACHE)?;
        }
        budget::charge(length * slow.get_nfa().states().len() as u64 / STATES_SIMULATED_PER_STEP)?;
        Ok(slow.is_match(&mut slow.create_cache(), input))
    }
}

fn cause(error: &thompson::BuildError) -> String {
    match std::error::Error::source(error) {
        _ if error.size_limit().is_some() => "it compiles to more than 1 MiB".into(),
        // The lines before the last draw the pattern with a caret under it.
        Some(syntax) => syntax.to_string().lines().last().unwrap_or_default().replace("error: ", ""),
        None => error.to_string(),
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
