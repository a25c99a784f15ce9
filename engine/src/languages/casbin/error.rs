//! Why a matcher could not be run. No message quotes the request, since it goes to the log.

use super::syntax::Operator;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(super) enum MatcherError {
    #[error("expected {expected}, found {found}")]
    WrongType { expected: &'static str, found: &'static str },
    #[error("`{}` does not apply to {left} and {right}", operator.symbol())]
    WrongOperands { operator: Operator, left: &'static str, right: &'static str },
    #[error("found {found} with no member `{key}`")]
    NoMember { found: &'static str, key: Box<str> },
    #[error("the request lacks a field")]
    NoField,
    #[error("the evaluation used up its budget of steps")]
    OutOfSteps,
    #[error("`eval` is nested more than {0} deep")]
    EvalTooDeep(usize),
    #[error("the argument of `eval` is no valid rule")]
    InvalidRule,
    #[error("a function was given an invalid pattern")]
    InvalidPattern,
    #[error("the first argument of `ipMatch` is no IP address")]
    NoAddress,
    #[error("a pattern of `keyMatch4` cannot have groups")]
    PatternHasGroups,
    #[error("{cause}, on entry {number} of the policy")]
    OnEntry { number: usize, cause: Box<Self> },
}
