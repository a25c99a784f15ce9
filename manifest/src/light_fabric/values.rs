//! `values.yml`: it fills the `${key:default}` placeholders of the other files, and stands in for one that is missing.

use std::collections::{BTreeMap, BTreeSet};

use super::{Conversion, settings};
use crate::{
    diagnostic::Diagnostic,
    foreign::{Item, Reading, Reporter},
    node::{Content, Node},
    source::Source,
};

/// A value may hold placeholders of its own. A longer chain than this is a cycle.
const MAX_CHAIN: usize = 8;
/// Placeholders can multiply text as aliases do. This bounds the result in bytes, with 32 added for each value.
const MAX_EXPANSION: usize = 64 << 20;
/// The maps whose members are looked up one by one. A member's own value is taken whole.
const SECTIONS: [&str; 2] = ["access-control", "rule"];

pub(super) struct Values {
    /// By dotted key, however it was nested.
    entries: BTreeMap<String, Item>,
    read: BTreeSet<String>,
    expansion: usize,
}

/// The fields of `access-control.yml` or `rule.yml`, with their placeholders filled.
#[derive(Default)]
pub(super) struct Section(Vec<(&'static str, Item)>);

impl Section {
    fn all(&self, field: &str) -> impl Iterator<Item = &Item> {
        self.0.iter().filter(move |(name, item)| *name == field && !item.is_null()).map(|(_, item)| item)
    }

    pub(super) fn single(&self, field: &str) -> Reading<Option<&Item>> {
        match Vec::from_iter(self.all(field))[..] {
            [first, second, ..] => Err(given_twice(field, first, second)),
            ref at_most_one => Ok(at_most_one.first().copied()),
        }
    }

    /// The members of a map that several files may add to.
    pub(super) fn entries(&self, field: &str) -> Reading<Vec<Item>> {
        let maps = self.all(field).map(|item| structured(item).members());
        Ok(maps.collect::<Reading<Vec<_>>>()?.concat())
    }
}

impl Values {
    pub(super) fn new(documents: &[Item]) -> Reading<Self> {
        let mut values = Self { entries: BTreeMap::new(), read: BTreeSet::new(), expansion: 0 };
        for document in documents {
            for member in document.members()? {
                match member.name() {
                    section if SECTIONS.contains(&section) => {
                        for field in member.members()? {
                            values.insert(format!("{section}.{}", field.name()), field)?;
                        }
                    }
                    key => values.insert(key.to_owned(), member.clone())?,
                }
            }
        }
        Ok(values)
    }

    fn insert(&mut self, key: String, item: Item) -> Reading<()> {
        match self.entries.insert(key.clone(), item.clone()) {
            Some(first) => Err(given_twice(&key, &first, &item)),
            None => Ok(()),
        }
    }

    /// Each of `fields`, as the section's own `documents` give it or, if there are none, as the values do.
    pub(super) fn section(
        &mut self,
        name: &str,
        documents: &[Item],
        fields: &[&'static str],
        conversion: &mut Conversion,
    ) -> Reading<Section> {
        documents.iter().try_for_each(|document| document.only(fields))?;
        let mut section = Section::default();
        for field in fields {
            let key = format!("{name}.{field}");
            let written = Vec::from_iter(documents.iter().filter_map(|document| document.get(field)));
            for item in &written {
                section.0.push((field, self.fill_in_place(item)?));
            }
            let has_placeholder = self.read.contains(&key) || self.read.iter().any(|read| is_below(read, &key));
            let Some(value) = self.lookup(&key).or_else(|| self.gather(&key)) else { continue };
            let Some(file) = written.first().or(documents.first()) else {
                section.0.push((field, self.fill_in_place(&value)?));
                continue;
            };
            if has_placeholder || written.first().is_some_and(|literal| literal.to_json() == value.to_json()) {
                continue;
            }
            let cause = format!("{} has no placeholder for it, so Light-Fabric never reads it", file.place());
            if settings::is_most_open(field, &value) {
                conversion.report(value.warning(format!("`{key}` is left out: {cause}")));
                continue;
            }
            let fault =
                Diagnostic::tolerated(value.place(), format!("`{key}` may be meant as a restriction, but {cause}"));
            conversion.report(fault.help(format!("write `{field}: ${{{key}}}` there, or take this value out")));
            if written.is_empty() && *field != "skipPathPrefixes" {
                section.0.push((field, self.fill_in_place(&value)?));
            }
        }
        Ok(section)
    }

    /// Refuses a key of our two sections that nothing has read.
    pub(super) fn refuse_unread(&self) -> Reading<()> {
        let is_ours = |key: &str| key.split_once('.').is_some_and(|(section, _)| SECTIONS.contains(&section));
        let known = Vec::from_iter(self.read.iter().map(String::as_str).filter(|key| is_ours(key)));
        let is_read = |key: &str| known.iter().any(|read| *read == key || is_below(read, key));
        match self.entries.iter().find(|(key, _)| is_ours(key) && !is_read(key)) {
            Some((_, item)) => Err(item.unknown(&known)),
            None => Ok(()),
        }
    }

    fn lookup(&mut self, key: &str) -> Option<Item> {
        self.read.insert(key.into());
        let nested = |(dot, _): (usize, _)| {
            let outer = self.entries.get(&key[..dot])?;
            outer
                .get(&key[dot + 1..])
                .or_else(|| key[dot + 1..].split('.').try_fold(outer.clone(), |map, name| map.get(name)))
        };
        let found = self.entries.get(key).cloned().or_else(|| key.match_indices('.').find_map(nested));
        found.filter(|item| !item.is_null())
    }

    /// The map that dotted keys such as `access-control.claimMappings.roles` spell out below `key`.
    fn gather(&mut self, key: &str) -> Option<Item> {
        let below = Vec::from_iter(self.entries.iter().filter(|(name, _)| is_below(name, key)));
        let mut map = below.first()?.1.clone();
        let site = map.node.clone();
        map.node.content = Content::Null;
        for (name, item) in below {
            let path = Vec::from_iter(name[key.len() + 1..].splitn(MAX_CHAIN, '.'));
            map.node = with_member(&map.node, &path, moved(&item.node, &site));
            self.read.insert(name.clone());
        }
        Some(map)
    }

    /// Fills a field's placeholders. A field that is just one placeholder takes the place of its value in `values.yml`,
    /// so that faults are reported there.
    fn fill_in_place(&mut self, field: &Item) -> Reading<Item> {
        let value = field.node.as_str().and_then(Placeholder::whole).and_then(|whole| self.lookup(whole.key));
        let item = value.unwrap_or_else(|| field.clone());
        Ok(Item { node: self.fill(&item, &item.node, None, 0)?, ..item })
    }

    /// `node` with its placeholders filled. A value from another file is given the place of its placeholder, `site`.
    fn fill(&mut self, file: &Item, node: &Node, site: Option<&Node>, chain: usize) -> Reading<Node> {
        let here = site.unwrap_or(node);
        let error = |message: String| Box::new(Diagnostic::error(file.source.place(here.bytes()), message));
        self.expansion += site.map_or(0, |_| 32 + node.as_str().map_or(0, str::len));
        if chain > MAX_CHAIN || self.expansion > MAX_EXPANSION {
            return Err(error("this placeholder refers to itself, or expands to too much".into()));
        }
        let content = match &node.content {
            Content::List(items) => {
                Content::List(items.iter().map(|item| self.fill(file, item, site, chain)).collect::<Reading<_>>()?)
            }
            Content::Map(members) => {
                let member = |(key, value): &(Node, Node)| {
                    let key = Node { bytes: site.unwrap_or(key).bytes.clone(), content: key.content.clone() };
                    Ok((key, self.fill(file, value, site, chain)?))
                };
                Content::Map(members.iter().map(member).collect::<Reading<_>>()?)
            }
            Content::String(text) if text.contains("${") => {
                let (mut filled, mut rest) = (String::new(), &**text);
                while let Some((before, placeholder, after)) = Placeholder::first(rest) {
                    let is_whole = Placeholder::whole(text).is_some();
                    let value = match (self.lookup(placeholder.key), placeholder.default) {
                        (Some(value), _) => value.node,
                        (None, Some(default)) if is_whole => parse(default).unwrap_or_else(|| string(default)),
                        (None, Some(default)) => string(default),
                        (None, None) => return Err(error(format!("values.yml does not give `{}`", placeholder.key))),
                    };
                    let value = self.fill(file, &value, Some(here), chain + 1)?;
                    if is_whole {
                        return Ok(value);
                    }
                    filled += before;
                    filled += &value.as_str().map_or_else(|| value.to_json().to_string(), str::to_owned);
                    rest = after;
                }
                Content::String((filled + rest).into())
            }
            other => other.clone(),
        };
        Ok(Node { bytes: here.bytes.clone(), content })
    }
}

fn is_below(key: &str, outer: &str) -> bool {
    key.strip_prefix(outer).is_some_and(|rest| rest.starts_with('.'))
}

/// `map`, with `value` at `path`.
fn with_member(map: &Node, path: &[&str], value: Node) -> Node {
    let [name, rest @ ..] = path else { return value };
    let empty = Node { bytes: map.bytes.clone(), content: Content::Null };
    let member = with_member(map.get(name).unwrap_or(&empty), rest, value);
    let others = map.members().filter(|(other, ..)| other != name).map(|(_, key, value)| (key.clone(), value.clone()));
    Node { content: Content::Map(others.chain([(moved(&string(name), map), member)]).collect()), ..empty.clone() }
}

/// `${key}` or `${key:default}`.
struct Placeholder<'t> {
    key: &'t str,
    default: Option<&'t str>,
}

impl<'t> Placeholder<'t> {
    /// The first in `text`, with what is before and after it. A default may hold braces, as `${key:{}}` does.
    fn first(text: &'t str) -> Option<(&'t str, Self, &'t str)> {
        let (before, rest) = text.split_once("${")?;
        let mut depth = 1;
        let end = rest.find(|character| {
            depth += i32::from(character == '{') - i32::from(character == '}');
            depth == 0
        })?;
        let (key, default) = rest[..end].split_once(':').map_or((&rest[..end], None), |(key, rest)| (key, Some(rest)));
        Some((before, Self { key: key.trim(), default }, &rest[end + 1..]))
    }

    fn whole(text: &'t str) -> Option<Self> {
        Self::first(text.trim()).filter(|(before, _, after)| before.is_empty() && after.is_empty()).map(|found| found.1)
    }
}

/// A config server writes maps and lists into `values.yml` as JSON in a string.
pub(super) fn structured(item: &Item) -> Item {
    let json = item.node.as_str().filter(|text| text.trim_start().starts_with(['{', '[']));
    json.and_then(parse).map_or_else(|| item.clone(), |node| Item { node: moved(&node, &item.node), ..item.clone() })
}

fn parse(yaml: &str) -> Option<Node> {
    let document = Item::documents(&Source::new("", yaml)).ok()?.pop();
    Some(document.map_or(Node { bytes: 0..0, content: Content::Null }, |item| item.node))
}

fn string(text: &str) -> Node {
    Node { bytes: 0..0, content: Content::String(text.into()) }
}

fn moved(node: &Node, site: &Node) -> Node {
    let content = match &node.content {
        Content::List(items) => Content::List(items.iter().map(|item| moved(item, site)).collect()),
        Content::Map(members) => Content::Map(members.iter().map(|(k, v)| (moved(k, site), moved(v, site))).collect()),
        other => other.clone(),
    };
    Node { bytes: site.bytes.clone(), content }
}

pub(super) fn given_twice(what: &str, first: &Item, second: &Item) -> Box<Diagnostic> {
    second.error(format!("`{what}` is given twice")).help(format!("the first is at {}", first.place())).into()
}
