//! A cursor that validates JSON and copies what it passes, less white space and what it is told to drop.
//!
//! The output is the input with pieces cut out. Nothing is copied until a piece is
//! cut: a stretch of any length that is kept whole costs one `memcpy`.

use super::{KeyFilter, MAX_DEPTH, RowTemplate, ScanError, compact, number, row_template::before, string};

pub(crate) struct Scanner<'j> {
    /// The input that is yet to be passed.
    rest: &'j [u8],
    /// The input from the last cut on. Up to `rest` it belongs to the output, and is not yet copied.
    pending: &'j [u8],
    output: Vec<u8>,
    depth: usize,
    /// False once an array or object has turned out not to be compact. Trying again could take quadratic time.
    may_be_compact: bool,
}

/// Members of an object that are all treated alike, and so need no look each.
#[derive(Clone, Copy)]
pub(crate) struct Run {
    /// A member with one of these keys ends the run.
    pub(crate) until: KeyFilter,
    /// Whether it goes on through a member that is an array or an object.
    pub(crate) takes_containers: bool,
    pub(crate) is_kept: bool,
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
        let mut scanner =
            Self { rest: text.as_bytes(), pending: text.as_bytes(), output: buffer, depth: 0, may_be_compact: true };
        scanner.skip_space();
        scanner
    }

    /// Checks that only white space is left, and gives the output.
    pub(crate) fn finish(mut self) -> Result<Vec<u8>, ScanError> {
        self.skip_space();
        if !self.rest.is_empty() {
            return Err(ScanError::Syntax);
        }
        self.output.extend_from_slice(self.pending);
        Ok(self.output)
    }

    /// Gives up, and hands back the buffer.
    pub(crate) fn into_buffer(self) -> Vec<u8> {
        self.output
    }

    /// The next byte, which tells the type of a value. At the end it is 0, which is never valid.
    #[inline(always)]
    pub(crate) fn peek(&self) -> u8 {
        self.rest.first().copied().unwrap_or(0)
    }

    /// How many arrays and objects are open.
    pub(crate) fn depth(&self) -> usize {
        self.depth
    }

    /// The input that is yet to be passed.
    pub(crate) fn rest(&self) -> &'j [u8] {
        self.rest
    }

    /// The input that was passed since `start` was the [`rest`](Self::rest).
    #[inline(always)]
    pub(crate) fn since(&self, start: &'j [u8]) -> &'j [u8] {
        before(start, self.rest)
    }

    /// Passes one value of any type.
    #[inline(always)]
    pub(crate) fn value(&mut self) -> Result<(), ScanError> {
        match self.rest {
            [b'{' | b'[', ..] => self.container(),
            _ => skip_scalar(self.rest).map(|rest| self.rest = rest),
        }
    }

    /// Passes the next value, white space and all, only if it fits a template that was cut at this depth.
    #[inline(always)]
    pub(crate) fn eat_value(&mut self, template: &RowTemplate, scalars: &mut [&'j [u8]]) -> bool {
        template.skip(self.rest, scalars).map(|rest| self.rest = rest).is_some()
    }

    /// Takes the last `length` bytes off the output, and lends it for a replacement, which must not be longer.
    #[inline(always)]
    pub(crate) fn take_back(&mut self, length: usize) -> &mut Vec<u8> {
        self.cut_back_to(self.written() - length);
        &mut self.output
    }

    /// Passes a value of `length` bytes that has been validated, and lends the output for what takes its place.
    pub(crate) fn rewrite(&mut self, length: usize) -> &mut Vec<u8> {
        let mark = self.written();
        self.rest = &self.rest[length..];
        self.cut_back_to(mark);
        &mut self.output
    }

    /// Enters the array or object that [`peek`](Self::peek) has shown.
    #[inline(always)]
    pub(crate) fn open(&mut self) -> Result<Container, ScanError> {
        if self.depth == MAX_DEPTH {
            return Err(ScanError::TooDeep);
        }
        let closer = if self.peek() == b'{' { b'}' } else { b']' };
        self.depth += 1;
        self.rest = &self.rest[1..];
        Ok(Container { closer, count: 0, dropped: 0, mark: 0 })
    }

    /// Moves to the next element or key. If there is none, it leaves the container and returns false.
    #[inline(always)]
    pub(crate) fn next_item(&mut self, container: &mut Container) -> Result<bool, ScanError> {
        container.mark = self.written();
        if container.count > 0 && self.eat(b',') {
            if container.dropped == container.count {
                self.cut_back_to(container.mark);
            }
            self.skip_space();
        } else if self.eat(container.closer) {
            self.depth -= 1;
            return Ok(false);
        } else if container.count > 0 {
            return Err(ScanError::at(self.rest));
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
    pub(crate) fn key(&mut self) -> Result<&'j [u8], ScanError> {
        let start @ [b'"', content @ ..] = self.rest else {
            return Err(ScanError::at(self.rest));
        };
        self.rest = string::skip(content)?;
        let key = self.since(start);
        self.colon().map(|()| key)
    }

    /// Passes some of the members that follow the current one, as far as they are compact and belong to `run`.
    pub(crate) fn pass_run(&mut self, object: &mut Container, run: Run) {
        // The comma before the first member that is kept must be cut.
        if run.is_kept && object.dropped == object.count {
            return;
        }
        let (mark, mut rest, mut count) = (self.written(), self.rest, 0);
        let room = if run.takes_containers && self.may_be_compact { MAX_DEPTH - self.depth } else { 0 };
        while let Some((_, value)) = compact::next_key(rest).filter(|(key, _)| !run.until.may_have(key)) {
            let Some(after) = compact::skip_value(value, room) else {
                self.may_be_compact &= room == 0;
                break;
            };
            (rest, count) = (after, count + 1);
        }
        self.rest = rest;
        object.count += count;
        if !run.is_kept && count > 0 {
            object.dropped += count;
            self.cut_back_to(mark);
        }
    }

    #[inline(always)]
    fn colon(&mut self) -> Result<(), ScanError> {
        if !self.eat(b':') {
            return Err(ScanError::at(self.rest));
        }
        self.skip_space();
        Ok(())
    }

    fn container(&mut self) -> Result<(), ScanError> {
        if self.may_be_compact
            && let Some(rest) = compact::skip_value(self.rest, MAX_DEPTH - self.depth)
        {
            self.rest = rest;
            return Ok(());
        }
        self.may_be_compact = false;
        if self.peek() == b'{' { self.object() } else { self.array() }
    }

    fn object(&mut self) -> Result<(), ScanError> {
        let mut members = self.open()?;
        while self.next_item(&mut members)? {
            self.key()?;
            self.value()?;
        }
        Ok(())
    }

    fn array(&mut self) -> Result<(), ScanError> {
        let mut elements = self.open()?;
        while self.next_item(&mut elements)? {
            self.value()?;
        }
        Ok(())
    }

    /// Passes any white space, and then `byte` if that is next.
    #[inline(always)]
    fn eat(&mut self, byte: u8) -> bool {
        if self.rest.first() != Some(&byte) {
            self.skip_space();
        }
        self.rest.strip_prefix(&[byte]).map(|rest| self.rest = rest).is_some()
    }

    #[inline(always)]
    fn skip_space(&mut self) {
        if let [..=b' ', ..] = self.rest {
            std::hint::cold_path();
            self.cut_space();
        }
    }

    #[inline(never)]
    fn cut_space(&mut self) {
        let mark = self.written();
        let spaces = self.rest.iter().take_while(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r')).count();
        self.rest = &self.rest[spaces..];
        self.cut_back_to(mark);
    }

    /// The length of the output, with what is pending.
    #[inline(always)]
    fn written(&self) -> usize {
        self.output.len() + self.pending.len() - self.rest.len()
    }

    /// Forgets all that was passed since the output had this length.
    #[inline(always)]
    fn cut_back_to(&mut self, mark: usize) {
        if mark > self.output.len() {
            self.output.extend_from_slice(&self.pending[..mark - self.output.len()]);
        } else {
            self.output.truncate(mark);
        }
        self.pending = self.rest;
    }
}

/// What follows the string, number, boolean or null at the start of `text`.
#[inline(always)]
pub(super) fn skip_scalar(text: &[u8]) -> Result<&[u8], ScanError> {
    match text {
        [b'"', content @ ..] => string::skip(content),
        [b't', b'r', b'u', b'e', rest @ ..] | [b'f', b'a', b'l', b's', b'e', rest @ ..] => Ok(rest),
        [b'n', b'u', b'l', b'l', rest @ ..] => Ok(rest),
        _ => number::skip(text),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn compact(text: &str) -> Result<String, ScanError> {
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
            assert_eq!(compact(text), Err(ScanError::Syntax), "{text}");
        }
        for text in ["", "[", "[1,", r#"{"a"#, r#"{"a":"#, r#"{"a":1"#, "-", "1e"] {
            assert_eq!(compact(text), Err(ScanError::CutShort), "{text}");
        }
    }

    #[test]
    fn depth_is_bounded() {
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        assert_eq!(compact(&nested(MAX_DEPTH)), Ok(nested(MAX_DEPTH)));
        assert_eq!(compact(&nested(MAX_DEPTH + 1)), Err(ScanError::TooDeep));
        assert_eq!(compact(&nested(1_000_000)), Err(ScanError::TooDeep));
    }
}
