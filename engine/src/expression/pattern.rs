//! `matches`, `find` and `findAll`, on regexes that are compiled once and are bounded in size.

use std::{
    any::Any,
    ops::Range,
    sync::{Arc, LazyLock},
};

use cel::{
    ExecutionError,
    common::{
        types::{CelInt, CelString, Kind, Type},
        value::{CowVal, StaticVal, Val},
    },
};
use quick_cache::sync::Cache;
use regex_automata::{
    Input,
    hybrid::dfa::{self, DFA},
    nfa::thompson::{
        self, NFA,
        pikevm::{self, PikeVM},
    },
    util::pool::Pool,
};

use super::{
    budget::{self, OutOfBudget},
    convert,
    metered::Outcome,
};
use crate::base::re2;

const MAX_PATTERN_BYTES: usize = 16 << 10;
const MAX_PROGRAM_BYTES: usize = 1 << 20;
const PROGRAM_BYTES_COMPILED_PER_STEP: usize = 2;
const DFA_CACHE_BYTES: usize = 256 << 10;
const STEPS_TO_FILL_DFA_CACHE: u64 = 50_000;
const BYTES_MATCHED_PER_STEP: u64 = 16;
const STEPS_PER_MATCH: u64 = 8;
const STATES_SIMULATED_PER_STEP: u64 = 2;

/// Patterns that are only known when a rule runs. It is small because callers may choose them.
static RECENT: LazyLock<Cache<String, Result<Pattern, InvalidRegex>>> = LazyLock::new(|| Cache::new(128));
static TYPE: Type = Type::simple_type(Kind::Opaque, "regex");

#[derive(Clone, Debug)]
pub(super) struct Pattern(Arc<Engines>);

#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum InvalidRegex {
    #[error("invalid regex: it is longer than 16 KiB")]
    TooLong,
    #[error("invalid regex: it compiles to more than 1 MiB")]
    TooLarge,
    #[error("invalid regex: {0}")]
    Syntax(String),
}

/// A lazy DFA matches in constant time per byte, until a text makes its states explode. The `regex` crate would then
/// switch unseen to a search that is a thousand times slower. Here the slow search is paid for first.
#[derive(Debug)]
struct Engines {
    quick: DFA,
    caches: Pool<Option<dfa::Cache>>,
    slow: PikeVM,
}

impl Pattern {
    /// A pattern in the syntax of RE2.
    pub(super) fn new(source: &str) -> Result<Self, InvalidRegex> {
        Self::build(&re2::translate(source).map_err(|error| InvalidRegex::Syntax(error.to_string()))?)
    }

    /// A pattern in the syntax of the `regex` crate, as which the first release read all of them.
    pub(super) fn of_first_release(source: &str) -> Result<Self, InvalidRegex> {
        Self::build(&re2::with_ascii_shorthands(source))
    }

    fn build(translated: &str) -> Result<Self, InvalidRegex> {
        let limits =
            NFA::config().nfa_size_limit(Some(MAX_PROGRAM_BYTES)).which_captures(thompson::WhichCaptures::Implicit);
        let nfa = NFA::compiler().configure(limits).build(translated)?;
        let config = DFA::config()
            .cache_capacity(DFA_CACHE_BYTES)
            .skip_cache_capacity_check(true)
            .minimum_cache_clear_count(Some(0));
        // Unicode word boundaries have no DFA. With this, the DFA gives up at the first byte that is not ASCII.
        let config = config.unicode_word_boundary(true);
        let quick = DFA::builder().configure(config).build_from_nfa(nfa.clone()).map_err(|_| InvalidRegex::TooLarge)?;
        let slow = PikeVM::new_from_nfa(nfa)?;
        Ok(Self(Arc::new(Engines { quick, caches: Pool::new(|| None), slow })))
    }

    fn cached(source: &str) -> Result<Result<Self, InvalidRegex>, OutOfBudget> {
        if source.len() > MAX_PATTERN_BYTES {
            return Ok(Err(InvalidRegex::TooLong));
        }
        budget::charge(source.len() as u64 / budget::BYTES_COPIED_PER_STEP)?;
        if let Some(known) = RECENT.get(source) {
            return Ok(known);
        }
        budget::charge(1_000 + 16 * source.len() as u64)?;
        let pattern = Self::new(source).or_else(|error| match error {
            InvalidRegex::Syntax(_) => Self::of_first_release(source).map_err(|_| error),
            _ => Err(error),
        });
        RECENT.insert(source.to_owned(), pattern.clone());
        let program_bytes =
            pattern.as_ref().map_or(MAX_PROGRAM_BYTES, |pattern| pattern.0.slow.get_nfa().memory_usage());
        budget::charge((program_bytes / PROGRAM_BYTES_COMPILED_PER_STEP) as u64)?;
        Ok(pattern)
    }

    fn is_match(&self, text: &str) -> Result<bool, OutOfBudget> {
        let input = Input::new(text).earliest(true);
        budget::charge(text.len() as u64 / BYTES_MATCHED_PER_STEP)?;
        if let Some(search) = self.search_quickly(&input)? {
            return Ok(search.end.is_some());
        }
        self.pay_for_slow_search(&input)?;
        Ok(self.0.slow.is_match(&mut self.0.slow.create_cache(), input))
    }

    /// The first `limit` matches. As in Go, an empty match right after another is none.
    fn matches<'t>(&self, text: &'t str, limit: usize) -> Result<Vec<&'t str>, OutOfBudget> {
        budget::charge(self.0.slow.get_nfa().states().len() as u64 / STATES_SIMULATED_PER_STEP)?;
        let (mut found, mut cache) = (Vec::new(), self.0.slow.create_cache());
        let (mut start, mut last_end) = (0, None);
        while found.len() < limit && start <= text.len() {
            let Some(bytes) = self.first_match(Input::new(text).range(start..), &mut cache)? else { break };
            if last_end.replace(bytes.end) != Some(bytes.end) {
                found.push(&text[bytes.clone()]);
            }
            start = bytes.end
                + if bytes.is_empty() { text[bytes.end..].chars().next().map_or(1, char::len_utf8) } else { 0 };
        }
        Ok(found)
    }

    /// The quick search finds where a match ends. The slow one then only has to read up to there to find its start.
    fn first_match(&self, mut input: Input, cache: &mut pikevm::Cache) -> Result<Option<Range<usize>>, OutOfBudget> {
        if let Some(QuickSearch { end, bytes_read }) = self.search_quickly(&input)? {
            budget::charge(STEPS_PER_MATCH + bytes_read as u64 / BYTES_MATCHED_PER_STEP)?;
            let Some(end) = end else { return Ok(None) };
            input.set_end(end);
        }
        self.pay_for_slow_search(&input)?;
        Ok(self.0.slow.find(cache, input).map(|found| found.range()))
    }

    /// `None` if the DFA gives up.
    fn search_quickly(&self, input: &Input) -> Result<Option<QuickSearch>, OutOfBudget> {
        let Engines { quick, caches, .. } = &*self.0;
        let mut slot = caches.get();
        // The first try may fail only because earlier texts have filled the cache.
        for _ in 0..2 {
            let cache = slot.get_or_insert_with(|| quick.create_cache());
            let before = cache.search_total_len();
            if let Ok(found) = quick.try_search_fwd(cache, input) {
                let bytes_read = cache.search_total_len().saturating_sub(before);
                return Ok(Some(QuickSearch { end: found.map(|found| found.offset()), bytes_read }));
            }
            *slot = None;
            budget::charge(STEPS_TO_FILL_DFA_CACHE)?;
        }
        Ok(None)
    }

    fn pay_for_slow_search(&self, input: &Input) -> Result<(), OutOfBudget> {
        let states = self.0.slow.get_nfa().states().len() as u64;
        budget::charge((input.get_span().len() as u64 + 1) * states / STATES_SIMULATED_PER_STEP)
    }
}

struct QuickSearch {
    /// Where the match ends, if there is one.
    end: Option<usize>,
    bytes_read: usize,
}

impl From<thompson::BuildError> for InvalidRegex {
    fn from(error: thompson::BuildError) -> Self {
        match std::error::Error::source(&error) {
            _ if error.size_limit().is_some() => Self::TooLarge,
            // The lines before the last draw the pattern with a caret under it.
            Some(syntax) => Self::Syntax(syntax.to_string().lines().last().unwrap_or_default().replace("error: ", "")),
            None => Self::Syntax(error.to_string()),
        }
    }
}

/// `pattern` is a [`Pattern`] if it was a literal, and otherwise should be a string.
fn with_operands<T>(
    function: &str,
    text: &dyn Val,
    pattern: &dyn Val,
    search: impl FnOnce(&Pattern, &str) -> Result<T, OutOfBudget>,
) -> Result<T, ExecutionError> {
    let error = |message: &str| ExecutionError::function_error(function, message);
    let text = text.downcast_ref::<CelString>().ok_or_else(|| error("the text is no string"))?;
    if let Some(pattern) = pattern.downcast_ref::<Pattern>() {
        return Ok(search(pattern, text)?);
    }
    let source = pattern.downcast_ref::<CelString>().ok_or_else(|| error("the pattern is no string"))?;
    Ok(search(&Pattern::cached(source)?.map_err(|cause| error(&cause.to_string()))?, text)?)
}

pub(super) fn matches(text: &dyn Val, pattern: &dyn Val) -> Result<bool, ExecutionError> {
    with_operands("matches", text, pattern, Pattern::is_match)
}

pub(super) fn find<'b, 'v>(args: &[CowVal]) -> Outcome<'b, 'v> {
    let found = with_operands("find", &*args[0], &*args[1], |pattern, text| Ok(pattern.matches(text, 1)?.concat()))?;
    Ok(CowVal::owned(CelString::from(found)))
}

/// A limit below zero is none.
pub(super) fn find_all<'b, 'v>(args: &[CowVal]) -> Outcome<'b, 'v> {
    let limit = args.get(2).map_or(Some(-1), |limit| limit.downcast_ref::<CelInt>().map(|limit| *limit.inner()));
    let limit = limit.ok_or_else(|| ExecutionError::function_error("findAll", "the limit is no int"))?;
    let list = with_operands("findAll", &*args[0], &*args[1], |pattern, text| {
        let found = pattern.matches(text, usize::try_from(limit).unwrap_or(usize::MAX))?;
        convert::list(found.into_iter().map(|text| Ok(convert::text(text.to_owned().into()))))
    });
    list.map(CowVal::Owned)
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
