//! Parses YAML into [`Node`]s, with limits on depth and on how far aliases expand.

use std::{ops::Range, sync::Arc};

use foldhash::{HashMap, HashSet};
use serde_saphyr::granit_parser::{Event, Options, Parser, ScalarStyle, ScanError, StrInput, Tag};

use crate::{
    diagnostic::Diagnostic,
    node::{Content, MAX_DEPTH, Node},
    source::Source,
    syntax,
};

/// How many values the aliases of a file may expand to, plus one for every eight bytes of the file.
const ALIAS_ALLOWANCE: usize = 100_000;

/// In that count, a string adds one more value for every this many bytes.
const BYTES_PER_VALUE: usize = 64;

type Parsed<T> = Result<T, Box<Diagnostic>>;

/// The documents of one source. After an error it goes on with the next.
pub(super) struct Documents<'s> {
    source: &'s Arc<Source>,
    /// Where in the text the parser began.
    start: usize,
    parser: Parser<'s, StrInput<'s>>,
    anchors: HashMap<usize, Measured>,
    alias_budget: usize,
}

/// A node with the size that it has once its aliases are expanded.
#[derive(Clone)]
struct Measured {
    node: Node,
    values: usize,
    height: usize,
}

impl Iterator for Documents<'_> {
    type Item = Parsed<Node>;

    fn next(&mut self) -> Option<Self::Item> {
        self.document()
            .inspect_err(|error| self.skip_document(error.place().map_or(0, |place| place.bytes.start)))
            .transpose()
    }
}

impl<'s> Documents<'s> {
    pub(super) fn new(source: &'s Arc<Source>) -> Self {
        let text = source.text();
        Self {
            source,
            start: 0,
            parser: parser(text),
            anchors: HashMap::default(),
            alias_budget: ALIAS_ALLOWANCE + text.len() / 8,
        }
    }

    /// Starts again at the next `---`. That always ends a document, even inside quotes.
    fn skip_document(&mut self, fault: usize) {
        let text = self.source.text();
        let from = fault.saturating_sub(1).clamp(self.start, text.len());
        let rest = &text.as_bytes()[from..];
        let is_marker = |at: &usize| rest.get(at + 4).is_none_or(u8::is_ascii_whitespace);
        let marker = memchr::memmem::find_iter(rest, "\n---").find(is_marker);
        self.start = marker.map_or(text.len(), |at| from + at + 1);
        self.parser = parser(&text[self.start..]);
    }

    fn document(&mut self) -> Parsed<Option<Node>> {
        self.anchors = HashMap::default();
        let mut root = None;
        while let Some((event, bytes)) = self.event()? {
            if event.is_node() {
                root = Some(self.node(event, bytes, 0, false)?.node);
            } else if matches!(event, Event::DocumentEnd { .. }) && root.is_some() {
                break;
            }
        }
        Ok(root)
    }

    fn event(&mut self) -> Parsed<Option<(Event<'s>, Range<usize>)>> {
        let Some((event, span)) = self.parser.next().transpose().map_err(|error| self.syntax_error(&error))? else {
            return Ok(None);
        };
        let bytes = span.byte_range().unwrap_or_default();
        let bytes = self.start + bytes.start..self.start + bytes.end;
        if let Some(tag) = event.tag().filter(|tag| !is_known(tag)) {
            // `expression: !allowed` and `expression: ! allowed` would lose their negation.
            let at = span.tag_start().and_then(|marker| marker.byte_offset());
            let at = at.map_or(bytes.start, |at| self.start + at);
            let error = self.error(at..at + 1, format!("YAML reads `{}` as a tag", tag.original()));
            return Err(error.help("put quotes around a value that starts with `!`").into());
        }
        if let Some((_, ScalarStyle::Plain { .. })) = event.scalar()
            && syntax::starts_with_comment(&self.source.text()[bytes.clone()])
        {
            return Err(self.error(bytes.start..bytes.start + 2, syntax::NO_SUCH_COMMENT).into());
        }
        Ok(Some((event, bytes)))
    }

    fn node(&mut self, event: Event<'s>, bytes: Range<usize>, depth: usize, is_key: bool) -> Parsed<Measured> {
        let anchor = event.anchor_id();
        let measured = match event {
            Event::Scalar { value, style, tag, .. } => {
                let is_string = is_key
                    || !matches!(style, ScalarStyle::Plain { .. })
                    || tag.is_some_and(|tag| tag.core_suffix() == Some("str"));
                let content = if is_string { Content::String((*value).into()) } else { Content::of_plain(&value) };
                // The parser gives a missing value the place of its `:`.
                let bytes = if value.is_empty() && !is_string { bytes.start..bytes.start } else { bytes };
                Measured { node: Node::new(bytes, content), values: 1 + value.len() / BYTES_PER_VALUE, height: 0 }
            }
            Event::Alias { anchor_id, .. } => self.alias(anchor_id, bytes, depth)?,
            _ if depth == MAX_DEPTH => return Err(syntax::too_deep(self.source.place(bytes)).into()),
            _ => self.collection(matches!(event, Event::MappingStart { .. }), bytes, depth)?,
        };
        if let Some(anchor) = anchor {
            self.anchors.insert(anchor, measured.clone());
        }
        Ok(measured)
    }

    fn alias(&mut self, anchor: usize, bytes: Range<usize>, depth: usize) -> Parsed<Measured> {
        let Some(measured) = self.anchors.get(&anchor) else {
            return Err(self.error(bytes, "this alias is inside its own anchor").into());
        };
        if depth + measured.height > MAX_DEPTH {
            return Err(syntax::too_deep(self.source.place(bytes)).into());
        }
        let Some(left) = self.alias_budget.checked_sub(measured.values) else {
            let error = self.error(bytes, "the aliases in this file expand to too much");
            return Err(error.help("an alias of aliases multiplies; write the values out or use fewer").into());
        };
        self.alias_budget = left;
        Ok(measured.clone())
    }

    fn collection(&mut self, is_map: bool, mut bytes: Range<usize>, depth: usize) -> Parsed<Measured> {
        let (mut children, mut values, mut height) = (Vec::new(), 1, 1);
        while let Some((event, place)) = self.event()? {
            if !event.is_node() {
                // The end of a block has no text of its own, and lies at whatever comes next.
                bytes.end = if place.is_empty() { bytes.end } else { place.end };
                break;
            }
            let child = self.node(event, place, depth + 1, is_map && children.len() % 2 == 0)?;
            bytes.end = bytes.end.max(child.node.bytes().end);
            (values, height) = (values + child.values, height.max(child.height + 1));
            children.push(child.node);
        }
        let content = if is_map { self.members(children)? } else { Content::List(children.into()) };
        Ok(Measured { node: Node::new(bytes, content), values, height })
    }

    /// Pairs keys with values. A map's own keys win over those that `<<` merges in, and earlier merges over later.
    fn members(&self, children: Vec<Node>) -> Parsed<Content> {
        let (mut names, mut members, mut merged) = (HashSet::default(), Vec::new(), Vec::new());
        for [key, value] in children.as_chunks().0 {
            let Some(name) = key.as_str() else {
                let error = self.error(key.bytes(), format!("a key is {}, not a string", key.content.description()));
                return Err(error
                    .help("put quotes around a value that starts with `{`, or render the template")
                    .into());
            };
            if !names.insert(name) {
                let error = syntax::duplicate_key(self.source.place(key.bytes()), name);
                return Err(error.help("remove one of the two, or put `---` between two resources").into());
            }
            match &value.content {
                _ if &self.source.text()[key.bytes()] != "<<" => members.push((key.clone(), value.clone())),
                Content::List(maps) => merged.extend(&**maps),
                _ => merged.push(value),
            }
        }
        for map in merged {
            if !matches!(map.content, Content::Map(_)) {
                return Err(self.error(map.bytes(), "`<<` can only merge a map, or a list of maps").into());
            }
            let new = map.members().filter(|(name, ..)| names.insert(name));
            members.extend(new.map(|(_, key, value)| (key.clone(), value.clone())));
        }
        Ok(Content::Map(members.into()))
    }

    fn syntax_error(&self, error: &ScanError) -> Box<Diagnostic> {
        let at = self.start + error.marker().byte_offset().unwrap_or_default();
        syntax::explain(self.source, at, &error.info()).into()
    }

    fn error(&self, bytes: Range<usize>, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(self.source.place(bytes), message)
    }
}

fn parser(text: &str) -> Parser<'_, StrInput<'_>> {
    let mut options = Options::default();
    options.emit_comments = false;
    options.block_scalar_eof_without_line_feed = true;
    Parser::new_from_str_with_options(text, options)
}

fn is_known(tag: &Tag) -> bool {
    matches!(tag.core_suffix(), Some("str" | "int" | "float" | "bool" | "null" | "seq" | "map"))
}
