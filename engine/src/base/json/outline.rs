//! Where each key and value of one row is, so that the row can be judged first and copied afterwards.
//!
//! An outline is a flat list of offsets into the text. One list serves all the rows of a response in turn.

use std::{borrow::Cow, ops::Range};

use super::{Absent, Lookup, MAX_DEPTH, ScanError, content_of, scanner::skip_scalar, string};

/// Room for this many saves a small row from growing the list step by step.
const USUAL_PLACES: usize = 48;

/// The layout of one JSON value, every byte of which has been validated.
#[derive(Default)]
pub(crate) struct Outline<'j> {
    text: &'j [u8],
    /// In the order of the text, so that what is inside a value comes right after it.
    places: Vec<Place>,
    has_space: bool,
    has_escaped_key: bool,
}

#[derive(Clone, Copy)]
struct Place {
    /// The key with its quotes. It is empty unless the value is a member of an object.
    key_start: u32,
    key_end: u32,
    start: u32,
    end: u32,
    /// The index of the first place that is not inside this one.
    next: u32,
}

/// One value in an [`Outline`].
#[derive(Clone, Copy)]
pub(crate) struct Node<'a> {
    outline: &'a Outline<'a>,
    index: usize,
}

impl<'j> Outline<'j> {
    /// Outlines a whole document.
    pub(crate) fn of(text: &'j str) -> Result<Self, ScanError> {
        let mut outline = Self::default();
        let text = text.trim_matches([' ', '\t', '\n', '\r']).as_bytes();
        if outline.read(text, 0)? == text.len() { Ok(outline) } else { Err(ScanError::Syntax) }
    }

    /// Outlines the value that `text` starts with, inside `depth` open containers, and gives its length.
    pub(crate) fn read(&mut self, text: &'j [u8], depth: usize) -> Result<usize, ScanError> {
        // Offsets have 32 bits, so a longer value counts as cut short.
        self.text = &text[..text.len().min(u32::MAX as usize)];
        self.places.clear();
        self.places.reserve(USUAL_PLACES);
        (self.has_space, self.has_escaped_key) = (false, false);
        let rest = self.value(self.text, (0, 0), depth)?;
        Ok(self.offset(rest) as usize)
    }

    /// The value that was last read.
    pub(crate) fn top(&self) -> Node<'_> {
        Node { outline: self, index: 0 }
    }

    #[inline(always)]
    fn value(&mut self, text: &'j [u8], (key_start, key_end): (u32, u32), depth: usize) -> Result<&'j [u8], ScanError> {
        let (start, index) = (self.offset(text), self.places.len());
        if !matches!(text, [b'{' | b'[', ..]) {
            let rest = skip_scalar(text)?;
            self.places.push(Place { key_start, key_end, start, end: self.offset(rest), next: index as u32 + 1 });
            return Ok(rest);
        }
        self.places.push(Place { key_start, key_end, start, end: 0, next: 0 });
        let rest = self.container(text, depth)?;
        (self.places[index].end, self.places[index].next) = (self.offset(rest), self.places.len() as u32);
        Ok(rest)
    }

    fn container(&mut self, text: &'j [u8], depth: usize) -> Result<&'j [u8], ScanError> {
        if depth >= MAX_DEPTH {
            return Err(ScanError::TooDeep);
        }
        let closer = if text[0] == b'{' { b'}' } else { b']' };
        let mut rest = self.skip_space(&text[1..]);
        if let Some(after) = rest.strip_prefix(&[closer]) {
            return Ok(after);
        }
        loop {
            let mut key = (0, 0);
            if closer == b'}' {
                (key, rest) = self.key(rest)?;
            }
            rest = self.value(rest, key, depth + 1)?;
            match self.skip_space(rest) {
                [b',', after @ ..] => rest = self.skip_space(after),
                [byte, after @ ..] if *byte == closer => return Ok(after),
                other => return Err(ScanError::at(other)),
            }
        }
    }

    /// Passes a key and its colon.
    #[inline(always)]
    fn key(&mut self, text: &'j [u8]) -> Result<((u32, u32), &'j [u8]), ScanError> {
        let [b'"', content @ ..] = text else { return Err(ScanError::at(text)) };
        let rest = match string::skip_plain(content) {
            [b'"', rest @ ..] => rest,
            escaped => {
                self.has_escaped_key = true;
                string::skip(escaped)?
            }
        };
        match self.skip_space(rest) {
            [b':', after @ ..] => Ok(((self.offset(text), self.offset(rest)), self.skip_space(after))),
            other => Err(ScanError::at(other)),
        }
    }

    #[inline(always)]
    fn skip_space(&mut self, text: &'j [u8]) -> &'j [u8] {
        let [..=b' ', ..] = text else { return text };
        self.has_space = true;
        &text[text.iter().take_while(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r')).count()..]
    }

    #[inline(always)]
    fn offset(&self, rest: &[u8]) -> u32 {
        (self.text.len() - rest.len()) as u32
    }
}

impl<'a> Node<'a> {
    /// The text that [`span`](Self::span) and [`key_span`](Self::key_span) point into.
    pub(crate) fn source(self) -> &'a [u8] {
        self.outline.text
    }

    #[inline]
    pub(crate) fn span(self) -> Range<usize> {
        self.place().start as usize..self.place().end as usize
    }

    /// Where a member's key is, with its quotes. It is empty for any other value.
    #[inline]
    pub(crate) fn key_span(self) -> Range<usize> {
        self.place().key_start as usize..self.place().key_end as usize
    }

    /// The value as it is written.
    #[inline]
    pub(crate) fn json(self) -> &'a [u8] {
        &self.outline.text[self.span()]
    }

    /// Whether [`json`](Self::json) is sure to have no white space between its tokens.
    #[inline]
    pub(crate) fn is_compact(self) -> bool {
        !self.outline.has_space || !self.is_container()
    }

    /// The first byte, which tells the type.
    #[inline]
    pub(crate) fn first_byte(self) -> u8 {
        self.outline.text[self.place().start as usize]
    }

    #[inline]
    pub(crate) fn is_object(self) -> bool {
        self.first_byte() == b'{'
    }

    #[inline]
    pub(crate) fn is_array(self) -> bool {
        self.first_byte() == b'['
    }

    #[inline]
    pub(crate) fn is_container(self) -> bool {
        matches!(self.first_byte(), b'{' | b'[')
    }

    pub(crate) fn is_null(self) -> bool {
        self.first_byte() == b'n'
    }

    /// The elements of an array, or the members of an object. A scalar has none.
    #[inline]
    pub(crate) fn items(self) -> impl Iterator<Item = Self> + Clone {
        let (mut index, end) = (self.index + 1, self.place().next as usize);
        std::iter::from_fn(move || {
            let item = (index < end).then_some(Self { index, ..self })?;
            index = item.place().next as usize;
            Some(item)
        })
    }

    /// This value and all that is inside it.
    pub(crate) fn and_descendants(self) -> impl Iterator<Item = Self> {
        (self.index..self.place().next as usize).map(move |index| Self { index, ..self })
    }

    /// The members at any depth whose key `may_matter`, and perhaps others. It does not look inside those that it gives.
    #[inline]
    pub(crate) fn members_within(self, may_matter: impl Fn(&[u8]) -> bool) -> impl Iterator<Item = Self> {
        let Outline { text, places, has_escaped_key, .. } = self.outline;
        let (mut index, end) = (self.index + 1, self.place().next as usize);
        std::iter::from_fn(move || {
            index += places[index..end].iter().position(|place| {
                let content = text.get(place.key_start as usize + 1..place.key_end.saturating_sub(1) as usize);
                content.is_some_and(|content| may_matter(content) || *has_escaped_key)
            })?;
            let member = Self { index, ..self };
            index = member.place().next as usize;
            Some(member)
        })
    }

    /// What a member's key says. Only a key with an escape allocates.
    #[inline]
    pub(crate) fn key(self) -> Cow<'a, [u8]> {
        let quoted = &self.outline.text[self.key_span()];
        match quoted {
            [_, content @ .., _] if !self.outline.has_escaped_key => content.into(),
            [] => quoted.into(),
            _ => content_of(quoted),
        }
    }

    /// What a string says, or how a number or a boolean is written.
    pub(crate) fn scalar_text(self) -> Option<Cow<'a, [u8]>> {
        match self.first_byte() {
            b'"' => Some(content_of(self.json())),
            b'{' | b'[' | b'n' => None,
            _ => Some(self.json().into()),
        }
    }

    /// The value that `keys` lead to, through objects only.
    pub(crate) fn at(self, keys: &[impl AsRef<str>]) -> Result<Self, Absent> {
        keys.iter().enumerate().try_fold(self, |object, (place, key)| {
            let members = object.is_object().then(|| object.items()).ok_or(Absent::Missing(place))?;
            let key = key.as_ref().as_bytes();
            let mut found = members.filter(|member| member.has_key(key));
            let member = found.next().ok_or(Absent::Missing(place))?;
            found.next().map_or(Ok(member), |_| Err(Absent::Repeated(place)))
        })
    }

    /// Unless some key has an escape, most are ruled out by their length.
    #[inline(always)]
    pub(super) fn has_key(self, wanted: &[u8]) -> bool {
        (self.key_span().len() == wanted.len() + 2 || self.outline.has_escaped_key) && *self.key() == *wanted
    }

    #[inline]
    fn place(self) -> &'a Place {
        &self.outline.places[self.index]
    }
}

impl Lookup for Node<'_> {
    fn json_at(&self, keys: &[String]) -> Result<&[u8], Absent> {
        self.at(keys).map(Node::json)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::json::Scanner;

    #[test]
    fn a_path_finds_one_value_or_says_why_not() {
        let outline = Outline::of(r#" {"a": {"\u0062": [1, {"c": 2}], "d": 1, "d": 2}, "e": "x"} "#).unwrap();
        let at = |path: &str| outline.top().at(&path.split('.').collect::<Vec<_>>()).map(Node::json);
        assert_eq!(at("a.b"), Ok(&br#"[1, {"c": 2}]"#[..]));
        assert_eq!(at("e"), Ok(&br#""x""#[..]));
        assert_eq!(at("a.b.c"), Err(Absent::Missing(2)));
        assert_eq!(at("c"), Err(Absent::Missing(0)));
        assert_eq!(at("a.d"), Err(Absent::Repeated(1)));
    }

    #[test]
    fn it_accepts_just_what_the_scanner_accepts() {
        let scans = |text: &str| {
            let mut scanner = Scanner::new(text, Vec::new());
            scanner.value().and_then(|()| scanner.finish()).is_ok()
        };
        let tokens = ["{", "}", "[", "]", ",", ":", " ", "\"a\"", "\"a\":", "\"\\n\":", "\"\n\"", "1", "null", "\0"];
        let mut random = fastrand::Rng::with_seed(1);
        let soup = (0..100_000).map(|_| (0..random.usize(..8)).map(|_| tokens[random.usize(..tokens.len())]).collect());
        let nested = [MAX_DEPTH, MAX_DEPTH + 1, 100_000].map(|depth| "[".repeat(depth) + &"]".repeat(depth));
        for text in soup.chain(nested) {
            assert_eq!(Outline::of(&text).is_ok(), scans(&text), "{text:?}");
        }
    }
}
