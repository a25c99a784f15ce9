//! Tests the rows of a response, converting only the fields that the expression reads.

use std::{borrow::Cow, fmt};

use cel::common::types::{CelBool, CelOptional};
use serde::{
    Deserialize, Deserializer,
    de::{IgnoredAny, MapAccess, Visitor},
};
use serde_json::value::RawValue;
use smallvec::SmallVec;

use super::{
    Expression, Scope,
    budget::{self, OutOfBudget},
    convert::{self, Boxed},
    evaluate::{Bindings, Memo},
    input::{Fault, Node, Path, Probe, Root},
};
use crate::base::json::parse_json;

/// What a row adds to the response's budget, so that work in proportion to the body always fits.
const STEPS_PER_ROW_BYTE: u64 = 8;

/// One expression, applied to the rows of one response.
pub(crate) struct RowTest<'a> {
    expression: &'a Expression,
    scope: Scope<'a>,
    memo: Memo<'a>,
    steps_left: Result<u64, OutOfBudget>,
}

impl<'a> RowTest<'a> {
    pub(super) fn new(expression: &'a Expression, scope: Scope<'a>) -> Self {
        Self { expression, scope, memo: Memo::new(expression), steps_left: Ok(budget::STEPS) }
    }

    /// Whether the expression is true of `json`, an object. A row on which it fails is not kept.
    pub(crate) fn keeps(&mut self, json: &str) -> Result<bool, OutOfBudget> {
        let steps = self.steps_left? + STEPS_PER_ROW_BYTE * json.len() as u64;
        let quoted = self.scope.call.identity().claims.quote_in(json.as_bytes());
        let json = match &quoted {
            Cow::Borrowed(_) => json,
            Cow::Owned(quoted) => str::from_utf8(quoted).unwrap_or_default(),
        };
        let Ok(fields) =
            serde_json::Deserializer::from_str(json).deserialize_map(Pick(&self.expression.reads.row_fields))
        else {
            return Ok(false);
        };
        let (row, row_memo) = (Row { json, fields }, Memo::new(self.expression));
        let bindings =
            Bindings { expression: self.expression, scope: self.scope, memo: &self.memo, row: Some((&row, &row_memo)) };
        // No single row gets more than one budget, which is what bounds its memory.
        let outcome =
            budget::within(steps.min(budget::STEPS), || matches!(bindings.evaluate(convert::to_bool), Ok(true)));
        self.steps_left = outcome.map(|(_, spent)| steps - spent);
        outcome.map(|(kept, _)| kept)
    }
}

type Fields<'r> = SmallVec<[(&'r str, Field<'r>); 6]>;

#[derive(Clone, Copy)]
enum Field<'r> {
    Missing,
    Json(&'r str),
    /// Readers disagree on which of the two counts, so neither does.
    Repeated,
}

pub(super) struct Row<'r> {
    json: &'r str,
    fields: Fields<'r>,
}

impl<'r> Row<'r> {
    pub(super) fn read(&self, path: &Path) -> Result<Boxed<'r>, Fault> {
        let Some(key) = path.first_key() else {
            return read_json(self.json, path, 0);
        };
        let json = match self.fields.iter().find(|(name, _)| *name == key) {
            Some((_, Field::Repeated)) => return Err(Fault::Other(format!("`{key}` is given twice"))),
            Some((_, Field::Json(json))) => Some(*json),
            Some((_, Field::Missing)) | None => None,
        };
        match (&path.probe, json) {
            (_, json) if !path.keys.is_empty() => read_json(json.ok_or(Fault::NoKey(0))?, path, 1),
            (Probe::Optional(_), None) => Ok(Box::new(CelOptional::none())),
            (Probe::Optional(_), Some(json)) => {
                let whole = Path { root: Root::Row, keys: Vec::new(), probe: Probe::Value };
                Ok(Box::new(CelOptional::of(read_json(json, &whole, 0)?)))
            }
            _ => Ok(Box::new(CelBool::from(json.is_some()))),
        }
    }
}

/// Reads `path` from `json`, which lies after its first `walked` keys.
pub(super) fn read_json<'r>(json: &'r str, path: &Path, walked: usize) -> Result<Boxed<'r>, Fault> {
    let unquoted = json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    if let Some(text) = unquoted.filter(|text| !text.contains('\\')) {
        return path.read(Node::Text(text.into()), walked, Node::into_value);
    }
    // Paid before parsing, because the parsed form of a list or a map is many times the size of its text.
    budget::charge(json.len() as u64 / if unquoted.is_some() { budget::BYTES_COPIED_PER_STEP } else { 2 })?;
    let parsed = parse_json(json.as_bytes()).map_err(|error| Fault::Other(error.to_string()))?;
    path.read(Node::Json(&parsed), walked, |node| match node {
        Node::Json(json) => convert::from_json(json, |text| Cow::Owned(text.to_owned())),
        _ => unreachable!("the members of JSON are JSON"),
    })
}

/// Finds the wanted members of an object, and skips the others.
struct Pick<'r>(&'r [String]);

#[derive(Deserialize)]
struct Key<'r>(#[serde(borrow)] Cow<'r, str>);

impl<'r> Visitor<'r> for Pick<'r> {
    type Value = Fields<'r>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'r>>(self, mut members: A) -> Result<Fields<'r>, A::Error> {
        let mut fields: Fields<'r> = self.0.iter().map(|name| (name.as_str(), Field::Missing)).collect();
        while let Some(Key(key)) = members.next_key()? {
            match fields.iter_mut().find(|(name, _)| *name == key) {
                Some((_, field @ Field::Missing)) => *field = Field::Json(members.next_value::<&RawValue>()?.get()),
                Some((_, field)) => *field = members.next_value().map(|IgnoredAny| Field::Repeated)?,
                None => members.next_value().map(|IgnoredAny| ())?,
            }
        }
        Ok(fields)
    }
}
