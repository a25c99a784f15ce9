//! A walk through a YAML document that has no schema of ours.

use std::sync::Arc;

use serde_json::{Number, Value};

use super::Reading;
use crate::{
    diagnostic::Diagnostic,
    node::{Content, Node},
    source::{Place, Source},
};

/// A value, with its key and its file. Its error messages never quote a value, since that may be a password.
#[derive(Clone, Debug)]
pub struct Item {
    pub(crate) source: Arc<Source>,
    /// For an element of a list, the list's key.
    pub(crate) key: Option<Node>,
    pub(crate) node: Node,
}

impl Item {
    /// Each document of `source` that is not empty.
    pub fn documents(source: &Arc<Source>) -> Reading<Vec<Self>> {
        let nodes = source.documents().collect::<Reading<Vec<_>>>()?;
        Ok(nodes.iter().map(|node| Self::document(source, node)).filter(|item| !item.is_null()).collect())
    }

    pub(crate) fn document(source: &Arc<Source>, node: &Node) -> Self {
        Self { source: source.clone(), key: None, node: as_yaml_1_2(node, source.text()) }
    }

    /// Its key.
    pub fn name(&self) -> &str {
        self.key.as_ref().and_then(Node::as_str).unwrap_or_default()
    }

    /// Where it is: at its key, if it has one.
    pub fn place(&self) -> Place {
        self.source.place(self.key.as_ref().unwrap_or(&self.node).bytes())
    }

    /// An error at its place.
    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(self.place(), message)
    }

    /// A warning at its place.
    pub fn warning(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::warning(self.place(), message)
    }

    /// Whether it is a list.
    pub fn is_list(&self) -> bool {
        matches!(self.node.content, Content::List(_))
    }

    pub(crate) fn is_null(&self) -> bool {
        matches!(self.node.content, Content::Null)
    }

    /// The member called `name`, unless it is null.
    pub fn get(&self, name: &str) -> Option<Self> {
        self.node.member(name).map(|(key, node)| self.child(key.clone(), node)).filter(|item| !item.is_null())
    }

    /// The member called `name`, which must be there.
    pub fn require(&self, name: &str) -> Reading<Self> {
        self.get(name).ok_or_else(|| self.error(format!("`{name}` is missing here")).into())
    }

    /// Reads the member called `name`, if it is there.
    pub fn optional<T>(&self, name: &str, read: impl FnOnce(&Self) -> Reading<T>) -> Reading<Option<T>> {
        self.get(name).as_ref().map(read).transpose()
    }

    /// The members of a map. Null has none.
    pub fn members(&self) -> Reading<Vec<Self>> {
        match &self.node.content {
            Content::Map(members) => Ok(members.iter().map(|(key, node)| self.child(key.clone(), node)).collect()),
            Content::Null => Ok(Vec::new()),
            _ => Err(self.mismatch("a map")),
        }
    }

    /// The elements of a list.
    pub fn items(&self) -> Reading<Vec<Self>> {
        let Content::List(nodes) = &self.node.content else { return Err(self.mismatch("a list")) };
        let element = |node: &Node| {
            let key = self.key.clone().map(|key| Node { bytes: node.bytes.clone(), ..key });
            Self { source: self.source.clone(), key, node: node.clone() }
        };
        Ok(nodes.iter().map(element).collect())
    }

    /// Refuses a map that has any other member: what we do not understand may be a restriction.
    pub fn only(&self, known: &[&str]) -> Reading<()> {
        match self.members()?.iter().find(|member| !known.contains(&member.name())) {
            Some(member) => Err(member.unknown(known)),
            None => Ok(()),
        }
    }

    pub(crate) fn unknown(&self, known: &[&str]) -> Box<Diagnostic> {
        Diagnostic::would_widen(self.place(), self.name()).suggest(self.name(), known).into()
    }

    /// A scalar, as it was written.
    pub fn text(&self) -> Reading<String> {
        match &self.node.content {
            Content::String(text) => Ok(text.to_string()),
            Content::Bool(value) => Ok(value.to_string()),
            Content::Number(number) => {
                let written = self.source.text().get(self.node.bytes()).filter(|text| text.parse::<Number>().is_ok());
                Ok(written.map_or_else(|| number.to_string(), str::to_owned))
            }
            _ => Err(self.mismatch("a string")),
        }
    }

    /// A list of scalars.
    pub fn texts(&self) -> Reading<Vec<String>> {
        self.items()?.iter().map(Self::text).collect()
    }

    /// A boolean, in any of YAML's spellings.
    pub fn flag(&self) -> Reading<bool> {
        match self.text().unwrap_or_default().to_lowercase().as_str() {
            "true" | "yes" | "on" => Ok(true),
            "false" | "no" | "off" => Ok(false),
            _ => Err(self.mismatch("`true` or `false`")),
        }
    }

    /// A number, quoted or not.
    pub fn number(&self) -> Reading<f64> {
        let number = self.text().ok().and_then(|text| text.parse::<f64>().ok());
        number.filter(|number| number.is_finite()).ok_or_else(|| self.mismatch("a number"))
    }

    /// The same value without its places.
    pub fn to_json(&self) -> Value {
        self.node.to_json()
    }

    fn child(&self, key: Node, node: &Node) -> Self {
        Self { source: self.source.clone(), key: Some(key), node: node.clone() }
    }

    fn mismatch(&self, expected: &str) -> Box<Diagnostic> {
        let within = self.key.as_ref().map(|_| format!(" in `{}`", self.name())).unwrap_or_default();
        self.error(format!("expected {expected}{within}, found {}", self.node.content.description())).into()
    }
}

/// Our reader follows `kubectl`, to which `NO` is false and `010` is eight. The other products read both as text.
fn as_yaml_1_2(node: &Node, source: &str) -> Node {
    let written = source.get(node.bytes()).unwrap_or_default();
    let is_boolean = || written.eq_ignore_ascii_case("true") || written.eq_ignore_ascii_case("false");
    let content = match &node.content {
        Content::Bool(_) if !is_boolean() => Content::String(written.into()),
        Content::Number(_) if written.parse::<Number>().is_err() => Content::String(written.into()),
        Content::List(items) => Content::List(items.iter().map(|item| as_yaml_1_2(item, source)).collect()),
        Content::Map(members) => {
            Content::Map(members.iter().map(|(key, value)| (key.clone(), as_yaml_1_2(value, source))).collect())
        }
        other => other.clone(),
    };
    Node { bytes: node.bytes.clone(), content }
}
