//! Parses JSON into [`Node`]s. YAML's parser will not do, since it refuses long keys and some characters.
//!
//! `serde_json` checks the syntax, but tells no places. So this walks the text once that has found it valid.

use std::sync::Arc;

use foldhash::HashSet;
use serde::de::IgnoredAny;

use crate::{
    diagnostic::Diagnostic,
    node::{Content, MAX_DEPTH, Node},
    source::Source,
    syntax,
};

type Parsed<T> = Result<T, Box<Diagnostic>>;

/// Each value, if the text is JSON objects or arrays one after another, as `jq` prints them and `kubectl` takes them.
pub(super) fn documents(source: &Arc<Source>) -> Option<impl Iterator<Item = Parsed<Node>>> {
    if !source.text().trim_start().starts_with(['{', '[']) {
        return None;
    }
    let mut stream = serde_json::Deserializer::from_str(source.text()).into_iter::<IgnoredAny>();
    let (mut starts, mut end) = (Vec::new(), 0);
    while stream.next().transpose().ok()?.is_some() {
        starts.push(end);
        end = stream.byte_offset();
    }
    Some(starts.into_iter().map(|at| Walker { source, at }.node(0)))
}

/// A place in valid JSON.
struct Walker<'s> {
    source: &'s Arc<Source>,
    at: usize,
}

impl<'s> Walker<'s> {
    fn node(&mut self, depth: usize) -> Parsed<Node> {
        let (first, start) = (self.skip_separators(), self.at);
        let content = match first {
            Some(b'{' | b'[') if depth == MAX_DEPTH => {
                return Err(syntax::too_deep(self.source.place(start..start + 1)).into());
            }
            Some(b'{') => self.object(depth)?,
            Some(b'[') => Content::List(self.children(depth)?.into()),
            Some(b'"') => Content::String(self.string()?),
            _ => Content::of_plain(self.take_while(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(byte))),
        };
        Ok(Node::new(start..self.at, content))
    }

    /// The items of an array, or an object's keys and values in turn.
    fn children(&mut self, depth: usize) -> Parsed<Vec<Node>> {
        let mut children = Vec::new();
        self.at += 1;
        while !matches!(self.skip_separators(), Some(b'}' | b']') | None) {
            children.push(self.node(depth + 1)?);
        }
        self.at += 1;
        Ok(children)
    }

    fn object(&mut self, depth: usize) -> Parsed<Content> {
        let (children, mut names) = (self.children(depth)?, HashSet::default());
        let members = children.as_chunks().0.iter().map(|[key, value]| match key.as_str() {
            Some(name) if !names.insert(name) => {
                Err(syntax::duplicate_key(self.source.place(key.bytes()), name).help("remove one of the two").into())
            }
            _ => Ok((key.clone(), value.clone())),
        });
        members.collect::<Parsed<_>>().map(Content::Map)
    }

    fn string(&mut self) -> Parsed<Arc<str>> {
        let start = self.at;
        let mut strings = serde_json::Deserializer::from_str(&self.source.text()[start..]).into_iter::<String>();
        // The check of the syntax passes over one fault: an escape of half a surrogate pair.
        let Some(Ok(text)) = strings.next() else {
            let message = "this string has a `\\u` escape that is only half of a character";
            return Err(Diagnostic::error(self.source.place(start..start + 1), message).into());
        };
        self.at += strings.byte_offset();
        Ok(text.into())
    }

    /// Gives the byte that follows them.
    fn skip_separators(&mut self) -> Option<u8> {
        self.take_while(|byte| byte.is_ascii_whitespace() || b",:".contains(byte));
        self.source.text().as_bytes().get(self.at).copied()
    }

    fn take_while(&mut self, is_wanted: impl FnMut(&u8) -> bool) -> &'s str {
        let rest = &self.source.text()[self.at..];
        let length = rest.bytes().take_while(is_wanted).count();
        self.at += length;
        &rest[..length]
    }
}
