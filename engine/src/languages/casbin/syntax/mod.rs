//! The expression language of matchers and of the rules that `eval` runs, which is govaluate's.

mod lexer;
mod parser;

use std::ops::Range;

pub(super) use parser::parse;

use super::functions::Function;

/// What a model defines for its expressions.
#[derive(Debug)]
pub(super) struct Names {
    pub(super) request: Vec<String>,
    pub(super) policy: Vec<String>,
    /// Each role definition, with the number of values in one of its lines.
    pub(super) roles: Vec<(String, usize)>,
}

/// Where an expression is written. Go's Casbin keeps a string's backslashes in a model, and takes them as escapes in a
/// rule.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Model,
    Rule,
}

#[derive(Debug)]
pub(super) struct SyntaxFault {
    pub(super) at: Range<usize>,
    pub(super) message: String,
}

impl SyntaxFault {
    fn new(at: Range<usize>, message: impl ToString) -> Self {
        Self { at, message: message.to_string() }
    }
}

#[derive(Debug, PartialEq)]
pub(super) enum Expr {
    Bool(bool),
    Number(f64),
    Text(String),
    /// A field of `r`, and the members to follow from it.
    Request(usize, Vec<String>),
    /// A field of `p`.
    Policy(usize),
    List(Vec<Expr>),
    Prefix(Prefix, Box<Expr>),
    /// Operators applied from left to right. Being flat, a long chain costs no stack.
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    Call(Function, Vec<Expr>),
}

impl Expr {
    /// This expression and all those inside it.
    pub(super) fn walk(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let next = pending.pop()?;
            match next {
                Self::List(items) | Self::Call(_, items) => pending.extend(items),
                Self::Prefix(_, operand) => pending.push(operand),
                Self::Chain(first, rest) => pending.extend(rest.iter().map(|(_, operand)| operand).chain([&**first])),
                _ => {}
            }
            Some(next)
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Prefix {
    Not,
    Negate,
    Complement,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operator {
    /// `?`, which gives nil where its condition is false.
    Then,
    /// `:` and `??`, which replace nil.
    Otherwise,
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Matches,
    NotMatches,
    In,
    BitOr,
    BitAnd,
    BitXor,
    ShiftLeft,
    ShiftRight,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
}

/// The operators by precedence, loosest first. All bind to the left.
const OPERATORS: [&[(&str, Operator)]; 9] = {
    use Operator::*;
    [
        &[("?", Then), (":", Otherwise), ("??", Otherwise)],
        &[("||", Or)],
        &[("&&", And)],
        &[
            ("==", Equal),
            ("!=", NotEqual),
            ("<", Less),
            ("<=", LessOrEqual),
            (">", Greater),
            (">=", GreaterOrEqual),
            ("=~", Matches),
            ("!~", NotMatches),
            ("in", In),
        ],
        &[("|", BitOr), ("&", BitAnd), ("^", BitXor)],
        &[("<<", ShiftLeft), (">>", ShiftRight)],
        &[("+", Add), ("-", Subtract)],
        &[("*", Multiply), ("/", Divide), ("%", Remainder)],
        &[("**", Power)],
    ]
};

impl Operator {
    /// The operator that is written as `symbol`, and its precedence.
    fn find(symbol: &str) -> Option<(Self, usize)> {
        OPERATORS.iter().enumerate().find_map(|(precedence, level)| {
            level.iter().find(|(known, _)| *known == symbol).map(|(_, operator)| (*operator, precedence))
        })
    }

    pub(super) fn symbol(self) -> &'static str {
        OPERATORS.into_iter().flatten().find(|(_, operator)| *operator == self).map_or("", |(symbol, _)| symbol)
    }
}
