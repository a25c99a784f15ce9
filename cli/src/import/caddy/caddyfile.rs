//! Reads a Caddyfile into directives. It needs only `std`, so that a fuzz target can include it by its path.

use std::ops::Range;

/// Far deeper than any real file, and it keeps the recursion here and in the callers bounded.
const MAX_DEPTH: usize = 64;

/// A line, and the block that it opens.
#[derive(Debug, PartialEq)]
pub(crate) struct Directive {
    /// None for a block with nothing before it, such as the global options.
    pub(crate) words: Vec<String>,
    pub(crate) block: Option<Vec<Directive>>,
    /// The offset of its first word.
    pub(crate) start: usize,
}

#[derive(Debug, PartialEq)]
pub(crate) struct SyntaxError {
    pub(crate) message: &'static str,
    pub(crate) bytes: Range<usize>,
}

pub(crate) fn parse(text: &str) -> Result<Vec<Directive>, SyntaxError> {
    Lexer { text, at: 0 }.block(None, 0)
}

enum Token {
    Word(String),
    Open,
    Close,
    EndOfLine,
}

struct Lexer<'t> {
    text: &'t str,
    at: usize,
}

fn error<T>(message: &'static str, at: usize) -> Result<T, SyntaxError> {
    Err(SyntaxError { message, bytes: at..at + 1 })
}

impl<'t> Lexer<'t> {
    /// The directives up to the brace that closes the one at `opened`, or else up to the end.
    fn block(&mut self, opened: Option<usize>, depth: usize) -> Result<Vec<Directive>, SyntaxError> {
        let (mut directives, mut line) = (Vec::new(), None::<Directive>);
        loop {
            let Some((start, token)) = self.token()? else {
                directives.extend(line);
                return opened.map_or(Ok(directives), |brace| error("this `{` is never closed", brace));
            };
            let empty = || Directive { words: Vec::new(), block: None, start };
            match token {
                Token::Word(word) => line.get_or_insert_with(empty).words.push(word),
                Token::EndOfLine => directives.extend(line.take()),
                Token::Open if depth == MAX_DEPTH => return error("the blocks are nested too deeply", start),
                Token::Open => {
                    let block = Some(self.block(Some(start), depth + 1)?);
                    directives.push(Directive { block, ..line.take().unwrap_or_else(empty) });
                }
                Token::Close if opened.is_none() => return error("this `}` closes nothing", start),
                Token::Close => {
                    directives.extend(line);
                    return Ok(directives);
                }
            }
        }
    }

    fn token(&mut self) -> Result<Option<(usize, Token)>, SyntaxError> {
        self.skip_blanks();
        let start = self.at;
        let token = match self.rest().chars().next() {
            None => return Ok(None),
            Some('\n') => {
                self.at += 1;
                Token::EndOfLine
            }
            Some(quote @ ('"' | '`')) => Token::Word(self.quoted(quote)?),
            Some(_) => match self.take_while(|character| !character.is_whitespace()) {
                "{" => Token::Open,
                "}" => Token::Close,
                word => match word.strip_prefix("<<").filter(|marker| self.opens_heredoc(marker)) {
                    Some(marker) => Token::Word(self.heredoc(marker, start)?),
                    None => Token::Word(self.without_continuation(word).into()),
                },
            },
        };
        Ok(Some((start, token)))
    }

    /// Skips spaces, a comment, and a line break that a backslash escapes.
    fn skip_blanks(&mut self) {
        loop {
            self.take_while(|character| character.is_whitespace() && character != '\n');
            if self.rest().starts_with('#') {
                self.take_while(|character| character != '\n');
            }
            if !self.rest().starts_with("\\\n") {
                return;
            }
            self.at += 2;
        }
    }

    /// If a word ends its line with a backslash, strips that and leaves it for `skip_blanks`.
    fn without_continuation(&mut self, word: &'t str) -> &'t str {
        let Some(word) = word.strip_suffix('\\').filter(|_| self.rest().starts_with('\n')) else { return word };
        self.at -= 1;
        word
    }

    /// Between double quotes only `\"` is an escape, so a regular expression keeps its backslashes.
    fn quoted(&mut self, quote: char) -> Result<String, SyntaxError> {
        let (mut word, mut characters) = (String::new(), self.rest().char_indices().skip(1));
        while let Some((offset, character)) = characters.next() {
            match character {
                _ if character == quote => {
                    self.at += offset + 1;
                    return Ok(word);
                }
                '\\' if quote == '"' => match characters.next() {
                    Some((_, '"')) => word.push('"'),
                    other => word.extend(std::iter::once('\\').chain(other.map(|(_, escaped)| escaped))),
                },
                _ => word.push(character),
            }
        }
        error("this quote is never closed", self.at)
    }

    fn opens_heredoc(&self, marker: &str) -> bool {
        let is_marker = marker.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '-'));
        is_marker && !marker.is_empty() && self.rest().starts_with('\n')
    }

    /// The lines up to `marker`, less the indentation that it has.
    fn heredoc(&mut self, marker: &str, start: usize) -> Result<String, SyntaxError> {
        let mut lines: Vec<&str> = Vec::new();
        while self.rest().starts_with('\n') {
            self.at += 1;
            let line = self.rest().split('\n').next().unwrap_or_default();
            if line.split_whitespace().next() == Some(marker) {
                let indentation = self.take_while(char::is_whitespace);
                self.at += marker.len();
                return Ok(
                    Vec::from_iter(lines.iter().map(|line| line.strip_prefix(indentation).unwrap_or(line))).join("\n")
                );
            }
            self.at += line.len();
            lines.push(line);
        }
        error("this heredoc is never closed", start)
    }

    fn rest(&self) -> &'t str {
        &self.text[self.at..]
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'t str {
        let rest = self.rest();
        let length = rest.find(|character| !wanted(character)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Words joined by `|`, directives by `;`, and a block in parentheses.
    fn outline(directives: &[Directive]) -> String {
        let one = |Directive { words, block, .. }: &Directive| {
            words.join("|") + &block.as_ref().map(|block| format!("({})", outline(block))).unwrap_or_default()
        };
        Vec::from_iter(directives.iter().map(one)).join(";")
    }

    #[test]
    fn words_and_blocks_are_read_as_caddy_reads_them() {
        for (text, expected) in [
            ("{\n\ta b {\n c\n }\n}\nd", "(a|b(c));d"),
            ("a # b {\n\n# c\nd#e", "a;d#e"),
            (r#"a "b c" "{" "" "d\"e" "\d\\" `f"\`"#, r#"a|b c|{||d"e|\d\\|f"\"#),
            ("a /x?to={uri} {uri}", "a|/x?to={uri}|{uri}"),
            ("a \\\n b\\\n c\nd", "a|b|c;d"),
            ("a <<END\n  b {\n   c\n  END 200\nd", "a|b {\n c|200;d"),
            ("a << b", "a|<<|b"),
        ] {
            assert_eq!(outline(&parse(text).unwrap()), expected, "{text}");
        }
    }

    #[test]
    fn a_fault_has_its_place() {
        for (text, message, at) in [
            ("a {\n b {\n }", "this `{` is never closed", 2),
            ("a\n}", "this `}` closes nothing", 2),
            ("a \"b\\\"", "this quote is never closed", 2),
            ("a <<END\nb\n", "this heredoc is never closed", 2),
            (&"{ ".repeat(10_000), "the blocks are nested too deeply", 2 * MAX_DEPTH),
        ] {
            assert_eq!(parse(text), error(message, at));
        }
    }
}
