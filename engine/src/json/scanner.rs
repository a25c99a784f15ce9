//! A cursor that validates JSON and copies what it passes, less white space and what it is told to drop.
//!
//! The output is the input with pieces cut out, so it never outgrows the input. Nothing is copied until a piece is
//! cut: a stretch of any length that is kept whole costs one `memcpy`.

use super::{Fault, MAX_DEPTH, number, string};

pub(crate) struct Scanner<'j> {
    input: &'j [u8],
    at: usize,
    depth: usize,
    output: Vec<u8>,
    /// `input[pending..at]` belongs to the output, and is not yet copied.
    pending: usize,
}

/// An array or object that is being read.
pub(crate) struct Container {
    closer: u8,
    /// How many items have been begun.
    count: usize,
    dropped: usize,
    /// The length of the output before the current item and its comma.
    mark: usize,
}

impl Container {
    /// The place of the current item, from 0.
    pub(crate) fn index(&self) -> usize {
        self.count - 1
    }
}

impl<'j> Scanner<'j> {
    /// A scanner at the first value of `text`. It writes over `buffer`.
    pub(crate) fn new(text: &'j str, mut buffer: Vec<u8>) -> Self {
        buffer.clear();
        buffer.reserve_exact(text.len());
        let mut scanner = Self { input: text.as_bytes(), at: 0, depth: 0, output: buffer, pending: 0 };
        scanner.skip_space();
        scanner
    }

    /// Goes back to the first value, and forgets the output.
    pub(crate) fn rewind(&mut self) {
        self.output.clear();
        (self.at, self.depth, self.pending) = (0, 0, 0);
        self.skip_space();
    }

    /// Checks that only white space is left, and gives the output.
    pub(crate) fn finish(mut self) -> Result<Vec<u8>, Fault> {
        self.skip_space();
        if self.at < self.input.len() {
            return Err(Fault::Syntax);
        }
        self.output.extend_from_slice(&self.input[self.pending..]);
        Ok(self.output)
    }

    /// The next byte, which tells the type of a value. At the end it is 0, which is never valid.
    #[inline(always)]
    pub(crate) fn peek(&self) -> u8 {
        self.input.get(self.at).copied().unwrap_or(0)
    }

    /// The index of the next byte.
    pub(crate) fn position(&self) -> usize {
        self.at
    }

    /// How many arrays and objects are open.
    pub(crate) fn depth(&self) -> usize {
        self.depth
    }

    /// The input from an earlier [`position`](Self::position) to here.
    #[inline(always)]
    pub(crate) fn since(&self, start: usize) -> &'j [u8] {
        &self.input[start..self.at]
    }

    /// Passes one value of any type.
    #[inline(always)]
    pub(crate) fn value(&mut self) -> Result<(), Fault> {
        match self.peek() {
            b'"' => self.advance(string::end(self.input, self.at + 1)),
            b'{' | b'[' => self.container(),
            b't' => self.word(b"true"),
            b'f' => self.word(b"false"),
            b'n' => self.word(b"null"),
            _ => self.advance(number::end(self.input, self.at)),
        }
    }

    /// Enters the array or object that [`peek`](Self::peek) has shown.
    #[inline(always)]
    pub(crate) fn open(&mut self) -> Result<Container, Fault> {
        if self.depth == MAX_DEPTH {
            return Err(Fault::TooDeep);
        }
        let closer = if self.peek() == b'{' { b'}' } else { b']' };
        self.depth += 1;
        self.at += 1;
        Ok(Container { closer, count: 0, dropped: 0, mark: 0 })
    }

    /// Moves to the next element or key. If there is none, it leaves the container and returns false.
    #[inline(always)]
    pub(crate) fn next_item(&mut self, container: &mut Container) -> Result<bool, Fault> {
        self.skip_space();
        container.mark = self.written();
        if self.peek() == container.closer {
            self.depth -= 1;
            self.at += 1;
            return Ok(false);
        }
        if container.count > 0 {
            self.expect(b',')?;
            if container.dropped == container.count {
                self.cut_back_to(container.mark);
            }
            self.skip_space();
        }
        container.count += 1;
        Ok(true)
    }

    /// Takes the element or member that was just passed out of the output.
    #[inline(always)]
    pub(crate) fn drop_item(&mut self, container: &mut Container) {
        container.dropped += 1;
        self.cut_back_to(container.mark);
    }

    /// Passes a key and its colon, and gives the key as written, in its quotes.
    #[inline(always)]
    pub(crate) fn key(&mut self) -> Result<&'j [u8], Fault> {
        let start = self.at;
        self.expect(b'"')?;
        self.advance(string::end(self.input, self.at))?;
        let key = self.since(start);
        self.colon().map(|()| key)
    }

    /// Passes a key and its colon only if the key is `known`, an earlier result of [`key`](Self::key).
    #[inline(always)]
    pub(crate) fn key_if(&mut self, known: &[u8]) -> Result<bool, Fault> {
        if !self.input[self.at..].starts_with(known) {
            return Ok(false);
        }
        self.at += known.len();
        self.colon().map(|()| true)
    }

    fn container(&mut self) -> Result<(), Fault> {
        let mut container = self.open()?;
        while self.next_item(&mut container)? {
            if container.closer == b'}' {
                self.key()?;
            }
            self.value()?;
        }
        Ok(())
    }

    #[inline(always)]
    fn colon(&mut self) -> Result<(), Fault> {
        self.skip_space();
        self.expect(b':')?;
        self.skip_space();
        Ok(())
    }

    #[inline(always)]
    fn word<const N: usize>(&mut self, word: &[u8; N]) -> Result<(), Fault> {
        let found = self.input[self.at..].first_chunk() == Some(word);
        self.advance(if found { Ok(self.at + N) } else { Err(self.at) })
    }

    #[inline(always)]
    fn expect(&mut self, byte: u8) -> Result<(), Fault> {
        self.advance(if self.peek() == byte { Ok(self.at + 1) } else { Err(self.at) })
    }

    /// Moves to the end of a token, or fails for the byte that spoilt it.
    #[inline(always)]
    fn advance(&mut self, end: Result<usize, usize>) -> Result<(), Fault> {
        self.at = end.map_err(|at| if at < self.input.len() { Fault::Syntax } else { Fault::CutShort })?;
        Ok(())
    }

    #[inline(always)]
    fn skip_space(&mut self) {
        if self.peek() <= b' ' {
            self.cut_space();
        }
    }

    #[inline(never)]
    fn cut_space(&mut self) {
        let mark = self.written();
        while let b' ' | b'\t' | b'\n' | b'\r' = self.peek() {
            self.at += 1;
        }
        self.cut_back_to(mark);
    }

    /// The length of the output, with what is pending.
    #[inline(always)]
    fn written(&self) -> usize {
        self.output.len() + (self.at - self.pending)
    }

    /// Forgets all that was passed since the output had this length.
    #[inline(always)]
    fn cut_back_to(&mut self, mark: usize) {
        if mark > self.output.len() {
            self.output.extend_from_slice(&self.input[self.pending..][..mark - self.output.len()]);
        } else {
            self.output.truncate(mark);
        }
        self.pending = self.at;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn compact(text: &str) -> Result<String, Fault> {
        let mut scanner = Scanner::new(text, Vec::new());
        scanner.value()?;
        Ok(String::from_utf8(scanner.finish()?).unwrap())
    }

    #[test]
    fn only_white_space_is_lost() {
        let text = " {\"a b\" :\t[ 1.10 , -0E+3,\r\ntrue , false, null, { } , [ ] ] , \"\\u0061\": \"\\ud800 \" }\n";
        assert_eq!(compact(text).unwrap(), r#"{"a b":[1.10,-0E+3,true,false,null,{},[]],"\u0061":"\ud800 "}"#);
    }

    #[test]
    fn what_is_not_json_is_refused() {
        let containers = ["[1,]", "[,1]", "[1 2]", "[}", "{]", r#"{"a":1,}"#, r#"{"a" 1}"#, "{a:1}", "{1:1}", "[] []"];
        let scalars = ["01", "1.e1", "+1", "tru e", "nul1", "NaN", "'a'", "\"\n\"", r#""\x""#, r#""\u+123""#];
        for text in containers.into_iter().chain(scalars).chain(["[]\0", "\u{c}[]", "[/**/]", "\u{a0}1"]) {
            assert_eq!(compact(text), Err(Fault::Syntax), "{text}");
        }
        for text in ["", "[", "[1,", r#"{"a"#, r#"{"a":"#, r#"{"a":1"#, "-", "1e"] {
            assert_eq!(compact(text), Err(Fault::CutShort), "{text}");
        }
    }

    #[test]
    fn depth_is_bounded() {
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        assert_eq!(compact(&nested(MAX_DEPTH)), Ok(nested(MAX_DEPTH)));
        assert_eq!(compact(&nested(MAX_DEPTH + 1)), Err(Fault::TooDeep));
        assert_eq!(compact(&nested(1_000_000)), Err(Fault::TooDeep));
    }
}
