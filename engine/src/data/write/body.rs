//! Reads the body of a write. Whatever an API could read differently from the gateway is refused.

use std::ops::Range;

use bytes::Bytes;
use foldhash::HashSet;
use http::{HeaderMap, HeaderValue, header};

use super::{outline, value::key_text};
use crate::{
    base::{
        json::{Node, parse_json},
        refusal::{Code, Refusal},
    },
    data::{field::Tree, layout::Layout, notes::quoted, policy::DataPolicy},
    request::{body, media_type, path::fold_case},
};

const ACCEPTED_TYPES: [&str; 2] = ["application/json", "application/merge-patch+json"];

/// A body that holds one row at `bodyAt`, and nothing else.
#[derive(Debug)]
pub(crate) struct Body {
    json: Bytes,
    row: Range<usize>,
}

impl Body {
    /// Refuses a body by its headers, before it is read.
    pub(crate) fn check_type(headers: &HeaderMap, layout: &Layout) -> Result<(), Refusal> {
        let essence =
            |value: &HeaderValue| media_type::of(&HeaderMap::from_iter([(header::CONTENT_TYPE, value.clone())]));
        let mut types = media_type::all(headers);
        let is_accepted = matches!((types.next(), types.next()), (Some(Some(given)), None)
            if ACCEPTED_TYPES.contains(&given.essence_str())
                || [&layout.media_type, &layout.patch_type].into_iter().any(|own| essence(own).as_ref() == Some(&given)));
        let detail = match is_accepted {
            false => "The body must be JSON, and its Content-Type must say so",
            true if body::is_compressed(headers) => "The body must not be compressed",
            true if !body::has_charset_among(headers, &body::ASCII_CHARSETS) => "The body must be UTF-8",
            true => return Ok(()),
        };
        Err(Refusal::new(Code::BodyEncoded, detail))
    }

    pub(crate) fn parse(bytes: &Bytes, layout: &Layout, policy: &DataPolicy) -> Result<Self, Refusal> {
        parse_json(bytes)
            .map_err(|fault| malformed(fault.to_string()).because("the body is not JSON with one reading"))?;
        let outline = outline(bytes)?;
        let row = layout.body_at.iter().try_fold(outline.top(), |holder, token| {
            let mut items = holder.items();
            let item = items.next().filter(|_| items.next().is_none())?;
            (if holder.is_object() { *item.key() == *token.as_bytes() } else { token == "0" }).then_some(item)
        });
        let row = row.filter(|row| row.is_object()).ok_or_else(|| match layout.body_at.is_empty() {
            true => malformed("The body must be a JSON object"),
            false => {
                malformed(format!("The body must have an object at /{}, and nothing else", layout.body_at.join("/")))
            }
        })?;
        let by_views = policy.grants.iter().flat_map(|grant| grant.view.names());
        let anywhere = Spellings::of(by_views.chain(policy.named_anywhere.iter().map(String::as_str)));
        check_case(row, &Named::at(vec![&policy.named, &layout.named]), &anywhere)?;
        Ok(Self { json: bytes.slice_ref(row.source()), row: row.span() })
    }

    pub(super) fn row(&self) -> &[u8] {
        &self.json[self.row.clone()]
    }

    /// The same body, with `row` in place of the caller's.
    pub(super) fn with_row(&self, row: &[u8]) -> Vec<u8> {
        [&self.json[..self.row.start], row, &self.json[self.row.end..]].concat()
    }
}

/// A set of names, both as they are spelt and case-folded.
struct Spellings<'n> {
    exact: HashSet<&'n str>,
    folded: HashSet<String>,
}

impl<'n> Spellings<'n> {
    fn of(names: impl Iterator<Item = &'n str>) -> Self {
        let exact: HashSet<_> = names.collect();
        Self { folded: exact.iter().map(|name| fold_case(name).into_owned()).collect(), exact }
    }
}

/// The fields that are named at one place of a row.
struct Named<'n> {
    trees: Vec<&'n Tree<()>>,
    keys: Spellings<'n>,
}

impl<'n> Named<'n> {
    fn at(trees: Vec<&'n Tree<()>>) -> Self {
        Self { keys: Spellings::of(trees.iter().flat_map(|tree| tree.children()).map(|(name, _)| name)), trees }
    }

    fn below(&self, key: &str) -> Self {
        Self::at(self.trees.iter().filter_map(|tree| tree.child(key.as_bytes())).collect())
    }
}

/// Many APIs match a key to a field in any case, so `Admin` would set the `admin` that a rule looks for.
fn check_case(value: Node, named: &Named, anywhere: &Spellings) -> Result<(), Refusal> {
    if !value.is_object() {
        return value.items().try_for_each(|element| check_case(element, named, anywhere));
    }
    let mut given = HashSet::default();
    for member in value.items() {
        let key = key_text(member);
        let (folded, known) = (fold_case(&key), [&named.keys, anywhere]);
        let is_misspelt =
            known.iter().any(|it| it.folded.contains(&*folded)) && !known.iter().any(|it| it.exact.contains(&*key));
        if is_misspelt || !given.insert(folded.into_owned()) {
            return Err(malformed(format!("The key {} differs only in case from another field", quoted(&key))));
        }
        if member.is_container() {
            check_case(member, &named.below(&key), anywhere)?;
        }
    }
    Ok(())
}

fn malformed(detail: impl Into<String>) -> Refusal {
    Refusal::new(Code::BadRequest, detail)
}
