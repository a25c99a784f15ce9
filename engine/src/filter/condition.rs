//! One `{colName, operator, colValue}`: as compiled, and as a test of cells for one caller.

use std::borrow::{Borrow, Cow};

use serde_json::{Number, Value};
use sluicegate_crds::Dialect;

use super::cells::{Cell, CellId, Cells};
use crate::{
    base::json::{Decimal, unescape},
    request::{
        claim_dialects::{any_text, light_fabric_list},
        identity::{Identity, scalar_text, split_names},
    },
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operator {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    In,
    NotIn,
    Range,
}

impl Operator {
    pub(super) const BY_NAME: [(&str, Self); 9] = [
        ("=", Self::Equal),
        ("!=", Self::NotEqual),
        ("<", Self::Less),
        ("<=", Self::LessOrEqual),
        (">", Self::Greater),
        (">=", Self::GreaterOrEqual),
        ("in", Self::In),
        ("not in", Self::NotIn),
        ("range", Self::Range),
    ];

    pub(super) fn takes_list(self) -> bool {
        matches!(self, Self::In | Self::NotIn | Self::Range)
    }
}

/// A `colValue`, or an element of one.
#[derive(Debug)]
pub(super) enum Term {
    Literal(String),
    /// A claim that stands for one value.
    Claim(String),
    /// A claim that stands for a whole list.
    ListClaim(String),
}

#[derive(Debug)]
pub(super) struct Condition {
    /// `colName`, as a path of one key.
    pub(super) key: [String; 1],
    /// `colName` as a dotted path, if it has dots.
    pub(super) path: Option<Vec<String>>,
    pub(super) operator: Operator,
    pub(super) terms: Vec<Term>,
    pub(super) dialect: Option<Dialect>,
}

impl Condition {
    /// The paths at which a row may have the cell, in the order in which they are tried.
    pub(super) fn paths(&self) -> impl Iterator<Item = &[String]> {
        [&self.key[..]].into_iter().chain(self.path.as_deref())
    }

    /// The test for this caller, of the first of `cells` that a row has. `None` if the caller lacks a claim.
    pub(super) fn bind<'p>(&'p self, identity: &'p Identity, cells: Vec<CellId>) -> Option<CellTest<'p>> {
        let values = self.values(identity)?;
        let texts = || values.iter().flatten();
        let mut test = CellTest {
            cells,
            operator: self.operator,
            dialect: self.dialect,
            count: values.len(),
            numbers: texts().filter_map(|text| Decimal::parse(text.as_bytes())).collect(),
            booleans: texts().filter_map(|text| text.parse().ok()).collect(),
            strings: values.into_iter().flatten().map(into_bytes).collect(),
        };
        if self.operator != Operator::Range {
            test.numbers.sort_unstable();
            test.booleans.sort_unstable();
            test.strings.sort_unstable();
        }
        Some(test)
    }

    /// The text of each value, or `None` for one that is no scalar.
    fn values<'p>(&'p self, identity: &'p Identity) -> Option<Vec<Option<Cow<'p, str>>>> {
        let claim = |name: &str| identity.claim(name).filter(|claim| !claim.is_null());
        let is_light_fabric = self.dialect == Some(Dialect::LightFabric);
        let mut values = Vec::new();
        for term in &self.terms {
            match term {
                Term::Literal(text) => values.push(Some(text.into())),
                Term::Claim(name) if is_light_fabric => values.push(any_text(claim(name)?)),
                Term::ListClaim(name) if is_light_fabric => {
                    values.extend(light_fabric_list(claim(name)?).into_iter().map(|item| Some(item.into())));
                }
                Term::Claim(name) => values.push(scalar_text(claim(name)?)),
                Term::ListClaim(name) => match claim(name)? {
                    Value::Array(items) => values.extend(items.iter().map(scalar_text)),
                    Value::String(text) => values.extend(split_names(text).map(|item| Some(item.into()))),
                    other => values.push(scalar_text(other)),
                },
            }
        }
        Some(values)
    }
}

fn into_bytes(text: Cow<'_, str>) -> Cow<'_, [u8]> {
    match text {
        Cow::Borrowed(text) => text.as_bytes().into(),
        Cow::Owned(text) => text.into_bytes().into(),
    }
}

/// A condition whose values are already parsed as each type that a cell can have.
pub(super) struct CellTest<'p> {
    cells: Vec<CellId>,
    operator: Operator,
    dialect: Option<Dialect>,
    /// How many values there are. A list below is shorter if some cannot be read as its type.
    count: usize,
    numbers: Vec<Decimal>,
    booleans: Vec<bool>,
    strings: Vec<Cow<'p, [u8]>>,
}

impl CellTest<'_> {
    #[inline]
    pub(super) fn passes(&self, row: &Cells, buffer: &mut Vec<u8>) -> bool {
        let found = self.cells.iter().map(|&id| row.get(id)).find(|cell| !matches!(cell, Cell::Missing));
        let Some(Cell::Once(cell)) = found else {
            return false;
        };
        if self.dialect == Some(Dialect::LightFabric) {
            return self.passes_in_light_fabric(cell, buffer);
        }
        match cell[0] {
            b'"' => self.compare(unescape(cell, buffer), &self.strings),
            b'-' | b'0'..=b'9' => Decimal::of_scanned(cell).is_some_and(|number| self.compare(&number, &self.numbers)),
            first @ (b't' | b'f') => self.compare(&(first == b't'), &self.booleans),
            _ => false,
        }
    }

    /// In Light-Fabric only numbers have an order, and a list holds strings: `1.0` is not in `[1]`.
    fn passes_in_light_fabric(&self, cell: &[u8], buffer: &mut Vec<u8>) -> bool {
        let is_list = matches!(self.operator, Operator::In | Operator::NotIn);
        let takes_text = is_list || matches!(self.operator, Operator::Equal | Operator::NotEqual);
        match cell[0] {
            b'"' => takes_text && self.compare(unescape(cell, buffer), &self.strings),
            b't' | b'f' => takes_text && self.compare(cell, &self.strings),
            b'-' | b'0'..=b'9' if is_list => serde_json::from_slice::<Number>(cell)
                .is_ok_and(|number| self.compare(number.to_string().as_bytes(), &self.strings)),
            b'-' | b'0'..=b'9' => Decimal::of_scanned(cell).is_some_and(|number| self.compare(&number, &self.numbers)),
            _ => false,
        }
    }

    fn compare<T: Ord + ?Sized>(&self, cell: &T, values: &[impl Borrow<T>]) -> bool {
        let is_listed = || values.binary_search_by(|value| value.borrow().cmp(cell)).is_ok();
        match (self.operator, values) {
            (Operator::Equal | Operator::In, _) => is_listed(),
            // A value that cannot be read fails the test, even for `!=` and the comparisons.
            _ if values.len() < self.count => false,
            (Operator::NotEqual | Operator::NotIn, _) => !is_listed(),
            (Operator::Less, [bound]) => cell < bound.borrow(),
            (Operator::LessOrEqual, [bound]) => cell <= bound.borrow(),
            (Operator::Greater, [bound]) => cell > bound.borrow(),
            (Operator::GreaterOrEqual, [bound]) => cell >= bound.borrow(),
            (Operator::Range, [low, high]) => low.borrow() <= cell && cell <= high.borrow(),
            _ => false,
        }
    }
}
