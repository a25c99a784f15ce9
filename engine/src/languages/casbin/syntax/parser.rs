//! Builds an expression from its tokens, and resolves its names against the model.

use std::ops::Range;

use super::{
    Expr, Names, Operator, Origin, Prefix, SyntaxFault,
    lexer::{Lexer, Token},
};
use crate::languages::{
    casbin::{
        functions::{FUNCTIONS, Function},
        pattern::{Dialect, Pattern},
    },
    source::suggesting,
};

const MAX_BYTES: usize = 16 * 1024;
const MAX_DEPTH: usize = 64;

pub(in crate::languages::casbin) fn parse(source: &str, names: &Names, origin: Origin) -> Result<Expr, SyntaxFault> {
    if source.len() > MAX_BYTES {
        return Err(SyntaxFault::new(0..0, format!("the expression is longer than {MAX_BYTES} bytes")));
    }
    let mut lexer = Lexer::new(source, origin);
    let (token, at) = lexer.next()?;
    let mut parser = Parser { lexer, token, at, names, origin, depth: 0 };
    let expression = parser.chain(0)?;
    if parser.token == Token::End { Ok(expression) } else { Err(parser.expected("an operator")) }
}

struct Parser<'t> {
    lexer: Lexer<'t>,
    token: Token<'t>,
    at: Range<usize>,
    names: &'t Names,
    origin: Origin,
    depth: usize,
}

impl<'t> Parser<'t> {
    fn advance(&mut self) -> Result<Token<'t>, SyntaxFault> {
        let (next, at) = self.lexer.next()?;
        self.at = at;
        Ok(std::mem::replace(&mut self.token, next))
    }

    fn eat(&mut self, symbol: &str) -> Result<bool, SyntaxFault> {
        Ok(self.token == Token::Symbol(symbol) && self.advance().map(|_| true)?)
    }

    fn expected(&self, what: &str) -> SyntaxFault {
        let found = match &self.token {
            Token::Name(text) | Token::Symbol(text) => format!("`{text}`"),
            Token::Number(_) | Token::Text(_) => "a value".into(),
            Token::End => "the end".into(),
        };
        SyntaxFault::new(self.at.clone(), format!("expected {what}, found {found}"))
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T, SyntaxFault>) -> Result<T, SyntaxFault> {
        if self.depth == MAX_DEPTH {
            return Err(SyntaxFault::new(
                self.at.clone(),
                format!("the expression is nested more than {MAX_DEPTH} levels deep"),
            ));
        }
        self.depth += 1;
        let parsed = parse(self);
        self.depth -= 1;
        parsed
    }

    /// Operands joined by operators of at least this precedence.
    fn chain(&mut self, loosest: usize) -> Result<Expr, SyntaxFault> {
        let first = self.operand()?;
        let mut rest = Vec::new();
        while let Token::Symbol(symbol) = self.token
            && let Some((operator, precedence)) = Operator::find(symbol)
            && precedence >= loosest
        {
            self.advance()?;
            let start = self.at.start;
            let is_enclosed = matches!(self.token, Token::Symbol("(" | "["));
            let operand = match (operator, self.nested(|parser| parser.chain(precedence + 1))?) {
                // `in ('a')` is a list of one, while `in (r.sub.teams)` is just parentheses.
                (Operator::In, one @ (Expr::Text(_) | Expr::Number(_) | Expr::Bool(_))) if is_enclosed => {
                    Expr::List(vec![one])
                }
                (_, operand) => operand,
            };
            if matches!(operator, Operator::Matches | Operator::NotMatches) {
                self.check_pattern(Dialect::Regex, &operand, start..self.at.start)?;
            }
            rest.push((operator, operand));
        }
        Ok(if rest.is_empty() { first } else { Expr::Chain(Box::new(first), rest) })
    }

    fn operand(&mut self) -> Result<Expr, SyntaxFault> {
        let (at, missing) = (self.at.clone(), self.expected("a value"));
        match self.advance()? {
            Token::Number(number) => Ok(Expr::Number(number)),
            Token::Text(text) => Ok(Expr::Text(text)),
            Token::Name("true") => Ok(Expr::Bool(true)),
            Token::Name("false") => Ok(Expr::Bool(false)),
            Token::Name(name) if self.eat("(")? => self.call(name, at),
            Token::Name(name) => self.variable(name, at),
            Token::Symbol("!") => self.prefixed(Prefix::Not),
            Token::Symbol("-") => self.prefixed(Prefix::Negate),
            Token::Symbol("~") => self.prefixed(Prefix::Complement),
            Token::Symbol(open @ ("(" | "[")) => {
                let items = self.items(if open == "(" { ")" } else { "]" })?;
                Ok(<[Expr; 1]>::try_from(items).map_or_else(Expr::List, |[only]| only))
            }
            Token::Symbol(_) | Token::End => Err(missing),
        }
    }

    fn prefixed(&mut self, prefix: Prefix) -> Result<Expr, SyntaxFault> {
        Ok(Expr::Prefix(prefix, Box::new(self.nested(Self::operand)?)))
    }

    /// Expressions between commas, up to and including `close`.
    fn items(&mut self, close: &str) -> Result<Vec<Expr>, SyntaxFault> {
        let mut items = Vec::new();
        while !self.eat(close)? {
            if !items.is_empty() && !self.eat(",")? {
                return Err(self.expected(&format!("`{close}`")));
            }
            items.push(self.nested(|parser| parser.chain(0))?);
        }
        Ok(items)
    }

    fn call(&mut self, name: &str, at: Range<usize>) -> Result<Expr, SyntaxFault> {
        let roles =
            self.names.roles.iter().enumerate().map(|(index, (name, _))| (name.as_str(), Function::Role(index)));
        let known = roles.chain(FUNCTIONS);
        let Some((_, function)) = known.clone().find(|(known, _)| *known == name) else {
            return Err(SyntaxFault::new(
                at,
                suggesting(format!("unknown function `{name}`"), name, known.map(|(name, _)| name)),
            ));
        };
        let arguments = self.items(")")?;
        if !function.arity().contains(&arguments.len()) {
            let wanted = match function.arity().into_inner() {
                (least, usize::MAX) => format!("{least} or more"),
                (least, most) if least < most => format!("{least} or {most}"),
                (exactly, _) => exactly.to_string(),
            };
            return Err(SyntaxFault::new(
                at,
                format!("`{name}` has {} argument(s), and takes {wanted}", arguments.len()),
            ));
        }
        if let Some(dialect) = function.dialect() {
            self.check_pattern(dialect, &arguments[1], at)?;
        }
        Ok(Expr::Call(function, arguments))
    }

    fn variable(&self, name: &str, at: Range<usize>) -> Result<Expr, SyntaxFault> {
        let fault = |message: String| Err(SyntaxFault::new(at, message));
        let Names { request, policy, .. } = self.names;
        let (record, rest) = name.split_once(['.', '_']).unwrap_or((name, ""));
        let mut path = rest.split('.');
        let field = path.next().unwrap_or_default();
        let members: Vec<String> = path.map(String::from).collect();
        let position = |fields: &[String]| fields.iter().position(|known| known == field);
        match (record, position(request), position(policy)) {
            _ if members.iter().any(String::is_empty) => fault(format!("`{name}` lacks a name after a dot")),
            ("r", Some(index), _) => Ok(Expr::Request(index, members)),
            ("p", _, Some(index)) if members.is_empty() => Ok(Expr::Policy(index)),
            ("p", _, Some(_)) => fault(format!("`p.{field}` is a string, and has no members")),
            _ => {
                let known = request
                    .iter()
                    .map(|field| format!("r.{field}"))
                    .chain(policy.iter().map(|field| format!("p.{field}")));
                fault(format!("unknown variable `{name}`; the model defines {}", known.collect::<Vec<_>>().join(", ")))
            }
        }
    }

    /// A rule may come with a request, so its patterns are compiled elsewhere, where the work is counted.
    fn check_pattern(&self, dialect: Dialect, argument: &Expr, at: Range<usize>) -> Result<(), SyntaxFault> {
        match (argument, self.origin) {
            (Expr::Text(text), Origin::Model) => {
                Pattern::compile(dialect, text).map(drop).map_err(|error| SyntaxFault::new(at, error))
            }
            _ => Ok(()),
        }
    }
}
