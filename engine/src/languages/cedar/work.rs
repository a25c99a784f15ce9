//! Bounds the work that a caller can cause. Cedar cannot be interrupted, so the work is estimated before it starts.
//!
//! Cedar has no loops. What a request can multiply is the work on its own strings: `like` backtracks over one, and each
//! mention may compare, hash or parse one.

use std::collections::HashSet;

use super::depth::tokens;

/// In comparisons of one character. This takes about as long as CEL's budget.
const BUDGET: usize = 50_000_000;
/// Comparing and hashing run on whole words.
const BYTES_SCANNED_PER_COMPARISON: usize = 8;

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("the request has a value of {length} bytes, and these policies' budget of work allows {limit}")]
pub(super) struct TooMuchWork {
    length: usize,
    limit: usize,
}

pub(super) struct WorkBound {
    /// The longest string with which the policies stay within the budget, at worst.
    max_bytes: usize,
    /// The words and strings of the policies. A member of `context` that is not among them is never looked into.
    names: HashSet<Box<str>>,
}

impl WorkBound {
    pub(super) fn of(policies: &str) -> Self {
        let (mut names, mut mentions, mut per_byte, mut previous) = (HashSet::new(), 0_usize, 1, "");
        for (_, token) in tokens(policies) {
            let text = token.trim_matches('"');
            match (previous, token) {
                // After a mismatch, the text that follows the last `*` is tried again one character further on.
                ("like", _) => per_byte += 1 + text.split('*').skip(1).map(str::len).max().unwrap_or(0),
                ("." | "[", _) => drop(names.insert(text.into())),
                _ => {}
            }
            mentions += usize::from(token == "." || token == "[");
            previous = token;
        }
        Self { max_bytes: BUDGET / (per_byte + mentions / BYTES_SCANNED_PER_COMPARISON), names }
    }

    /// `strings` are the request's, each with the name by which a policy would read it.
    pub(super) fn check<'s>(&self, strings: impl Iterator<Item = (&'s str, &'s str)>) -> Result<(), TooMuchWork> {
        let mut too_long = strings.filter(|(name, text)| text.len() > self.max_bytes && self.names.contains(*name));
        too_long.next().map_or(Ok(()), |(_, text)| Err(TooMuchWork { length: text.len(), limit: self.max_bytes }))
    }
}
