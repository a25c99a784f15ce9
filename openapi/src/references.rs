//! Follows `$ref`s within one file. Nothing is ever fetched.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use jsonptr::Pointer;
use percent_encoding::percent_decode_str;
use sluicegate_manifest::{Diagnostic, Node, Source};

pub(crate) type Reading<T> = Result<T, Box<Diagnostic>>;

/// A map with more members than this gets an index.
const SMALL_MAP: usize = 16;

pub(crate) struct References<'n> {
    source: &'n Arc<Source>,
    root: &'n Node,
    indexes: HashMap<*const Node, HashMap<&'n str, &'n Node>>,
    /// Where each chain of references that was followed ends.
    ends: HashMap<&'n str, &'n Node>,
}

impl<'n> References<'n> {
    pub(crate) fn new(source: &'n Arc<Source>, root: &'n Node) -> Reading<Self> {
        let references = Self { source, root, indexes: HashMap::default(), ends: HashMap::default() };
        references.refuse_other_files(root)?;
        Ok(references)
    }

    /// The `$ref` of an object. A schema's property of that name is no string, so it does not count.
    pub(crate) fn of(node: &Node) -> Option<&Node> {
        node.get("$ref").filter(|reference| reference.as_str().is_some())
    }

    /// What an object stands for, after any number of references.
    pub(crate) fn follow(&mut self, mut node: &'n Node) -> Reading<&'n Node> {
        let mut passed = HashSet::default();
        while let Some(reference) = Self::of(node) {
            let text = reference.as_str().unwrap_or_default();
            if !passed.insert(text) {
                return Err(self.error(reference, format!("`{text}` leads back to itself")).into());
            }
            node = match self.ends.get(text) {
                Some(end) => end,
                None => self.target(reference)?,
            };
        }
        self.ends.extend(passed.into_iter().map(|text| (text, node)));
        Ok(node)
    }

    /// What one reference points to.
    pub(crate) fn target(&mut self, reference: &Node) -> Reading<&'n Node> {
        let text = reference.as_str().unwrap_or_default();
        let pointer = percent_decode_str(text.strip_prefix('#').ok_or_else(|| self.other_file(reference))?);
        let pointer = pointer.decode_utf8_lossy();
        let Ok(pointer) = Pointer::parse(&pointer) else {
            let error = self.error(reference, format!("`{text}` is no JSON pointer"));
            return Err(error.help("write it as `#/components/schemas/NAME`").into());
        };
        let mut node = self.root;
        for token in pointer.tokens() {
            let token = token.decoded();
            node = self.child(node, &token).ok_or_else(|| {
                self.error(reference, format!("`{text}` leads nowhere, since the description has no `{token}` there"))
            })?;
        }
        Ok(node)
    }

    fn child(&mut self, node: &'n Node, token: &str) -> Option<&'n Node> {
        if node.members().size_hint().0 <= SMALL_MAP {
            return node.get(token).or_else(|| node.items().get(token.parse::<usize>().ok()?));
        }
        let index = || node.members().map(|(name, _, value)| (name, value)).collect();
        self.indexes.entry(node).or_insert_with(index).get(token).copied()
    }

    /// Examples and extensions are passed over, since they may hold any text.
    fn refuse_other_files(&self, node: &Node) -> Reading<()> {
        if let Some(reference) = Self::of(node).filter(|it| !it.as_str().unwrap_or_default().starts_with('#')) {
            return Err(self.other_file(reference).into());
        }
        let is_free_text = |name: &str| name.starts_with("x-") || matches!(name, "example" | "examples" | "default");
        let members = node.members().filter(|(name, ..)| !is_free_text(name)).map(|(.., value)| value);
        members.chain(node.items()).try_for_each(|child| self.refuse_other_files(child))
    }

    fn other_file(&self, reference: &Node) -> Diagnostic {
        let text = reference.as_str().unwrap_or_default();
        self.error(reference, format!("this `$ref` leads to another file or a URL, `{text}`, and nothing is fetched"))
            .help("bundle the description into one file first, with a tool such as `redocly bundle`")
    }

    pub(crate) fn error(&self, node: &Node, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(self.source.place(node.bytes()), message)
    }
}
