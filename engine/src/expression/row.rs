//! Runs the interpreter on rows, converting only the values that the expression reads.

use std::borrow::Cow;

use cel::common::types::{CelBool, CelOptional};

use super::{
    Expression, Scope,
    budget::{self, OutOfBudget},
    convert::{self, Boxed},
    direct::Truth,
    evaluate::{Bindings, Failure, Memo},
    input::{Node, Path, PathError, Probe, Root},
};
use crate::{
    base::json::{Absent, Lookup, parse_json},
    request::claims::Claims,
};

/// What a row adds to the response's budget, so that work in proportion to the body always fits.
const STEPS_PER_ROW_BYTE: u64 = 8;

/// One expression, applied to the rows of one response.
pub(super) struct RowTest<'a> {
    expression: &'a Expression,
    scope: Scope<'a>,
    memo: Memo<'a>,
    steps_left: Result<u64, OutOfBudget>,
}

impl<'a> RowTest<'a> {
    pub(super) fn new(expression: &'a Expression, scope: Scope<'a>) -> Self {
        Self { expression, scope, memo: Memo::new(expression), steps_left: Ok(budget::STEPS) }
    }

    /// Adds to the budget for this many bytes of rows.
    pub(super) fn allow_for(&mut self, bytes: usize) {
        self.steps_left = self.steps_left.map(|steps| steps + STEPS_PER_ROW_BYTE * bytes as u64);
    }

    pub(super) fn test(&mut self, row: &dyn Lookup) -> Result<Truth, OutOfBudget> {
        self.run(row, |_, result| result.map_or(Truth::Failed, Truth::from))
    }

    pub(super) fn describe_failure(&mut self, row: &dyn Lookup) -> String {
        let cause = self.run(row, |bindings, result| result.err().map(|failure| bindings.describe(failure)));
        cause.map_or_else(|out| out.to_string(), Option::unwrap_or_default)
    }

    fn run<T>(
        &mut self,
        row: &dyn Lookup,
        finish: fn(&Bindings, Result<bool, Failure>) -> T,
    ) -> Result<T, OutOfBudget> {
        let steps = self.steps_left?;
        let (row, row_memo) =
            (Row { top: row, claims: &self.scope.call.identity().claims }, Memo::new(self.expression));
        let bindings =
            Bindings { expression: self.expression, scope: self.scope, memo: &self.memo, row: Some((&row, &row_memo)) };
        // No single row gets more than one budget, which is what bounds its memory.
        let outcome = budget::within(steps.min(budget::STEPS), || bindings.evaluate(convert::to_bool));
        self.steps_left = outcome.as_ref().map(|(_, spent)| steps - spent).map_err(|out| *out);
        outcome.map(|(result, _)| finish(&bindings, result))
    }
}

pub(super) struct Row<'r> {
    top: &'r dyn Lookup,
    /// An integer that is too wide for CEL equals only the same one among these.
    claims: &'r Claims,
}

impl<'r> Row<'r> {
    pub(super) fn read(&self, path: &Path) -> Result<Boxed<'r>, PathError> {
        let repeated = |key: &str| PathError::Other(format!("`{key}` is given twice"));
        let value = self.top.json_at(&path.keys).map_err(|absent| match absent {
            Absent::Missing(place) => PathError::NoKey(place),
            Absent::Repeated(place) => repeated(&path.keys[place]),
        })?;
        let (Probe::Has(key) | Probe::Holds(key) | Probe::Optional(key), [b'{', ..]) = (&path.probe, value) else {
            return self.answer(value, path);
        };
        let member = match self.top.json_at(&path.with_probed_key()) {
            Err(Absent::Repeated(_)) => return Err(repeated(key)),
            found => found.ok(),
        };
        if !matches!(path.probe, Probe::Optional(_)) {
            return Ok(Box::new(CelBool::from(member.is_some())));
        }
        let whole = Path { root: Root::Row, keys: Vec::new(), probe: Probe::Value };
        Ok(Box::new(CelOptional::from(member.map(|member| self.answer(member, &whole)).transpose()?)))
    }

    /// Answers the probe of `path` about `value`, to which its keys have led.
    fn answer(&self, value: &'r [u8], path: &Path) -> Result<Boxed<'r>, PathError> {
        let not_text = |error: std::str::Utf8Error| PathError::Other(error.to_string());
        match self.claims.quote_in(value) {
            Cow::Borrowed(json) => read_json(str::from_utf8(json).map_err(not_text)?, path, path.keys.len()),
            Cow::Owned(json) => read_copy(str::from_utf8(&json).map_err(not_text)?, path, path.keys.len()),
        }
    }
}

/// Reads `path` from `json`, which lies after its first `walked` keys.
pub(super) fn read_json<'r>(json: &'r str, path: &Path, walked: usize) -> Result<Boxed<'r>, PathError> {
    let unquoted = json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    match unquoted.filter(|text| !text.contains('\\')) {
        Some(text) => path.read(Node::Text(text.into()), walked, Node::into_value),
        None => read_copy(json, path, walked),
    }
}

/// As [`read_json`], with a result that does not borrow from `json`.
fn read_copy<'r>(json: &str, path: &Path, walked: usize) -> Result<Boxed<'r>, PathError> {
    // Paid before parsing, because the parsed form of a list or a map is many times the size of its text.
    budget::charge(json.len() as u64 / if json.starts_with('"') { budget::BYTES_COPIED_PER_STEP } else { 2 })?;
    let parsed = parse_json(json.as_bytes()).map_err(|error| PathError::Other(error.to_string()))?;
    path.read(Node::Json(&parsed), walked, |node| match node {
        Node::Json(json) => convert::from_json(json, |text| Cow::Owned(text.to_owned())),
        _ => unreachable!("the members of JSON are JSON"),
    })
}
