//! Puts the `cel` crate's errors into words that may be logged.
//!
//! Its own messages quote their operands, and an operand may be a token, a password or a body. These name only types.

use cel::{ExecutionError, ExecutionError::*};

use super::budget::OutOfBudget;

/// Why an expression has no result.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum EvaluationError {
    #[error(transparent)]
    OutOfBudget(#[from] OutOfBudget),
    /// A variable has no value, or an operation does not apply to its operands.
    #[error("{0}")]
    Failed(String),
    #[error("the result is of type {0}, not a boolean")]
    NotBoolean(String),
    #[error("JSON cannot hold this {0}")]
    NotJson(String),
    #[error("JSON has only strings for keys")]
    KeyNotString,
    #[error("the CEL interpreter panicked")]
    Panicked,
}

/// Our own functions, whose messages quote no argument.
const DISCREET_FUNCTIONS: [&str; 11] =
    ["matches", "find", "findAll", "cidr", "ip", "url", "sum", "min", "max", "base64.decode", "transformMapEntry"];

pub(super) fn describe(error: &ExecutionError, source: &str) -> String {
    match error {
        InvalidArgumentCount { .. } | NoSuchOverload(_) | UndeclaredReference(_) | MissingArgumentOrTarget => {
            error.to_string()
        }
        NoSuchKey(key) if source.contains(key.as_str()) => format!("no such key: `{key}`"),
        NoSuchKey(_) => "no such key".into(),
        FunctionError { function, message } if DISCREET_FUNCTIONS.contains(&function.as_str()) => {
            format!("`{function}` failed: {message}")
        }
        FunctionError { function, .. } => format!("`{function}` cannot use the value that it was given"),
        UnsupportedBinaryOperator(operator, left, right) => {
            format!("`{operator}` does not apply to {} and {}", left.type_of(), right.type_of())
        }
        ValuesNotComparable(left, right) => format!("{} cannot be compared to {}", left.type_of(), right.type_of()),
        UnsupportedIndex(index, target) => format!("{} is no index into {}", index.type_of(), target.type_of()),
        UnsupportedKeyType(key) => format!("{} cannot be a key", key.type_of()),
        UnexpectedType { want, .. } => format!("a value is not of the type {want}"),
        DivisionByZero(_) | RemainderByZero(_) => "division by zero".into(),
        Overflow(operator, ..) => format!("`{operator}` overflowed"),
        IndexOutOfBounds(_) => "an index is out of bounds".into(),
        DuplicateKey(_) => "a map has the same key twice".into(),
        _ => "an operation does not apply to its operands".into(),
    }
}
