//! Cuts an expression into tokens.

use std::ops::Range;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime};

use super::{Operator, Origin, SyntaxFault};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token<'t> {
    Number(f64),
    Text(String),
    /// A word, which may have dots in it.
    Name(&'t str),
    Symbol(&'t str),
    End,
}

pub(super) struct Lexer<'t> {
    source: &'t str,
    position: usize,
    origin: Origin,
}

impl<'t> Lexer<'t> {
    pub(super) fn new(source: &'t str, origin: Origin) -> Self {
        Self { source, position: 0, origin }
    }

    pub(super) fn next(&mut self) -> Result<(Token<'t>, Range<usize>), SyntaxFault> {
        self.take_while(char::is_whitespace);
        let (start, rest) = (self.position, &self.source[self.position..]);
        let in_word = |c: char| c.is_alphanumeric() || c == '_' || c == '.';
        let token = match rest.chars().next() {
            None => Ok(Token::End),
            Some('0'..='9' | '.') => number(self.take_while(in_word)).map(Token::Number).ok_or("this is not a number"),
            Some(quote @ ('\'' | '"')) => self.quoted(quote).ok_or("this string is never closed"),
            Some(c) if c.is_alphabetic() => Ok(match self.take_while(in_word) {
                "in" | "IN" => Token::Symbol("in"),
                name => Token::Name(name),
            }),
            Some(c) => {
                let symbol =
                    rest.get(..2).filter(|pair| Operator::find(pair).is_some()).unwrap_or(&rest[..c.len_utf8()]);
                self.position += symbol.len();
                Ok(Token::Symbol(symbol))
            }
        };
        let at = start..self.position;
        token.map(|token| (token, at.clone())).map_err(|message| SyntaxFault::new(at, message))
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'t str {
        let rest = &self.source[self.position..];
        let taken = &rest[..rest.find(|c| !wanted(c)).unwrap_or(rest.len())];
        self.position += taken.len();
        taken
    }

    fn quoted(&mut self, quote: char) -> Option<Token<'t>> {
        self.position += 1;
        let mut chars = self.source[self.position..].chars();
        let mut text = String::new();
        loop {
            match chars.next()? {
                '\\' if self.origin == Origin::Rule => text.push(chars.next()?),
                c if c == quote => break,
                c => text.push(c),
            }
        }
        self.position = self.source.len() - chars.as_str().len();
        Some(seconds_since_epoch(&text).map_or(Token::Text(text), |seconds| Token::Number(seconds as f64)))
    }
}

fn number(word: &str) -> Option<f64> {
    match word.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).ok().map(|number| number as f64),
        None => word.parse().ok().filter(|_| !word.contains(char::is_alphabetic)),
    }
}

/// govaluate reads a quoted date as a number, so that `r.sub.exp > '2030-01-01'` works.
fn seconds_since_epoch(text: &str) -> Option<i64> {
    // chrono would also take `2030-1-1`, which Go does not.
    let date = text.as_bytes().get(..10)?;
    if !date.iter().zip(b"0000-00-00").all(|(byte, shape)| byte == shape || (*shape == b'0' && byte.is_ascii_digit())) {
        return None;
    }
    let zoned = ["%Y-%m-%dT%H:%M:%S%.f%#z", "%Y-%m-%dT%H:%M%#z", "%Y-%m-%d %H:%M:%S%.f%:z"];
    let plain = ["%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%d %H:%M"];
    let utc =
        (zoned.iter().find_map(|format| DateTime::parse_from_str(text, format).ok()).map(|time| time.naive_utc()))
            .or_else(|| plain.iter().find_map(|format| NaiveDateTime::parse_from_str(text, format).ok()))
            .or_else(|| NaiveDate::parse_from_str(text, "%Y-%m-%d").ok().map(|date| date.and_time(NaiveTime::MIN)))?;
    Some(utc.and_utc().timestamp())
}
