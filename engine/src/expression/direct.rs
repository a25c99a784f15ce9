//! The common terms about a row, evaluated without the interpreter.
//!
//! A direct term gives exactly the interpreter's result, or none at all. It gives none for whatever is rare or subtle,
//! such as a comparison of lists or of huge numbers, and the interpreter then runs.

use std::{borrow::Cow, cmp::Ordering};

use cel::common::{
    ast::operators as op,
    types::{CelBool, CelDouble, CelInt, CelList, CelNull, CelString, CelUInt},
    value::Val,
};
use serde_json::Value;

use crate::base::json::{Absent, Lookup, content_of, scalars_in};

/// Below this, every integer is exact as a double.
const EXACT_DOUBLES: f64 = (1u64 << 53) as f64;

/// A term about a row. Each `usize` is the index of an [`Operand`], which does not depend on the row.
#[derive(Debug)]
pub(super) enum Direct {
    And(Box<[Self; 2]>),
    Or(Box<[Self; 2]>),
    Not(Box<Self>),
    Operand(usize),
    /// `row.path`, as a boolean.
    Field(Vec<String>),
    /// `has(row.path)`
    Has(Vec<String>),
    /// `row.path < operand`, and the like.
    Compare(Vec<String>, Comparison, usize),
    /// `row.path in operand`
    IsAmong(Vec<String>, usize),
    /// `operand in row.path`
    Holds(Vec<String>, usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Comparison {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl Comparison {
    pub(super) fn of(operator: &str) -> Option<Self> {
        Some(match operator {
            op::EQUALS => Self::Equal,
            op::NOT_EQUALS => Self::NotEqual,
            op::LESS => Self::Less,
            op::LESS_EQUALS => Self::AtMost,
            op::GREATER => Self::Greater,
            op::GREATER_EQUALS => Self::AtLeast,
            _ => return None,
        })
    }

    /// The same comparison with its operands swapped.
    pub(super) fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::AtMost => Self::AtLeast,
            Self::Greater => Self::Less,
            Self::AtLeast => Self::AtMost,
            same => same,
        }
    }

    fn test(self, left: &Scalar, right: &Scalar) -> Option<Truth> {
        let order = match (left, right) {
            (Scalar::Int(left), Scalar::Int(right)) => Some(left.cmp(right)),
            (Scalar::Text(left), Scalar::Text(right)) => Some(left.cmp(right)),
            (Scalar::Int(_) | Scalar::Double(_), Scalar::Int(_) | Scalar::Double(_)) => {
                left.as_exact_double()?.partial_cmp(&right.as_exact_double()?)
            }
            _ => None,
        };
        let is_equal = || order.map_or_else(|| left == right, Ordering::is_eq);
        Some(Truth::from(match self {
            Self::Equal => is_equal(),
            Self::NotEqual => !is_equal(),
            Self::Less => order?.is_lt(),
            Self::AtMost => order?.is_le(),
            Self::Greater => order?.is_gt(),
            Self::AtLeast => order?.is_ge(),
        }))
    }
}

/// The result of a condition, in CEL's logic of three values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Truth {
    True,
    False,
    Failed,
}

impl From<bool> for Truth {
    fn from(holds: bool) -> Self {
        if holds { Self::True } else { Self::False }
    }
}

/// The value of a part of a term that does not read the row, worked out once for a request.
#[derive(Clone, Debug)]
pub(super) enum Operand {
    Scalar(Scalar<'static>),
    /// A list of only strings or only integers, in order.
    Sorted(Vec<Scalar<'static>>),
    Failed(String),
    /// Anything else, which only the interpreter compares.
    Other,
}

#[derive(Clone, Debug, PartialEq, PartialOrd)]
pub(super) enum Scalar<'a> {
    Null,
    Bool(bool),
    Int(i128),
    Double(f64),
    Text(Cow<'a, [u8]>),
}

impl Operand {
    pub(super) fn of(value: &dyn Val) -> Self {
        let sorted = || {
            let items = value.downcast_ref::<CelList>()?.iter().map(|item| Scalar::of_value(item.as_ref()));
            let mut items = items.collect::<Option<Vec<_>>>()?;
            let all = |is: fn(&Scalar) -> bool| items.iter().all(is);
            (all(|item| matches!(item, Scalar::Text(_))) || all(|item| matches!(item, Scalar::Int(_)))).then_some(())?;
            items.sort_unstable_by(Scalar::order);
            Some(Self::Sorted(items))
        };
        Scalar::of_value(value).map(Self::Scalar).or_else(sorted).unwrap_or(Self::Other)
    }

    /// A number, a boolean, or a string that is not blank: what a pin can send to an API.
    pub(super) fn as_pin_value(&self) -> Option<Value> {
        let Self::Scalar(scalar) = self else { return None };
        match scalar {
            Scalar::Null => None,
            Scalar::Bool(truth) => Some((*truth).into()),
            Scalar::Int(int) => serde_json::Number::from_i128(*int).map(Value::Number),
            Scalar::Double(double) if double.fract() == 0.0 && double.abs() < EXACT_DOUBLES => {
                Some((*double as i64).into())
            }
            Scalar::Double(double) => serde_json::Number::from_f64(*double).map(Value::Number),
            Scalar::Text(text) => str::from_utf8(text).ok().filter(|text| !text.trim().is_empty()).map(Value::from),
        }
    }
}

impl<'a> Scalar<'a> {
    fn of_value(value: &dyn Val) -> Option<Self> {
        let text = || value.downcast_ref::<CelString>().map(|text| Self::Text(text.inner().as_bytes().to_vec().into()));
        text()
            .or_else(|| value.downcast_ref::<CelInt>().map(|int| Self::Int((*int.inner()).into())))
            .or_else(|| value.downcast_ref::<CelUInt>().map(|uint| Self::Int((*uint.inner()).into())))
            .or_else(|| value.downcast_ref::<CelDouble>().map(|double| Self::Double(*double.inner())))
            .or_else(|| value.downcast_ref::<CelBool>().map(|truth| Self::Bool(*truth.inner())))
            .or_else(|| value.downcast_ref::<CelNull>().map(|_| Self::Null))
    }

    fn of_json(json: &'a [u8]) -> Option<Self> {
        Some(match json[0] {
            b'{' | b'[' => return None,
            b'n' => Self::Null,
            first @ (b't' | b'f') => Self::Bool(first == b't'),
            b'"' => match content_of(json) {
                // Half a surrogate pair, which the interpreter refuses.
                Cow::Owned(text) if str::from_utf8(&text).is_err() => return None,
                text => Self::Text(text),
            },
            _ => {
                let text = str::from_utf8(json).ok()?;
                match text.parse::<i64>() {
                    // `-0` is a double to the interpreter.
                    Ok(int) if text != "-0" => Self::Int(int.into()),
                    _ => Self::Double(text.parse().ok().filter(|double: &f64| double.abs() < EXACT_DOUBLES)?),
                }
            }
        })
    }

    fn as_exact_double(&self) -> Option<f64> {
        let double = match self {
            Self::Int(int) => *int as f64,
            Self::Double(double) => *double,
            _ => return None,
        };
        (double.abs() < EXACT_DOUBLES).then_some(double)
    }

    /// A total order, for all but doubles.
    fn order(&self, other: &Self) -> Ordering {
        self.partial_cmp(other).unwrap_or(Ordering::Less)
    }
}

impl Direct {
    /// `None` when only the interpreter can tell.
    pub(super) fn test(&self, row: &dyn Lookup, operands: &[Operand]) -> Option<Truth> {
        let with = |path: &[String], operand: usize, test: &dyn Fn(&[u8], &Operand) -> Option<Truth>| match (
            row.json_at(path),
            &operands[operand],
        ) {
            (_, Operand::Other) => None,
            (Err(_), _) | (_, Operand::Failed(_)) => Some(Truth::Failed),
            (Ok(json), operand) => test(json, operand),
        };
        match self {
            Self::And(terms) => Self::either(terms, Truth::False, row, operands),
            Self::Or(terms) => Self::either(terms, Truth::True, row, operands),
            Self::Not(term) => term.test(row, operands).map(|truth| match truth {
                Truth::Failed => truth,
                _ => (truth == Truth::False).into(),
            }),
            Self::Operand(operand) => match &operands[*operand] {
                Operand::Scalar(Scalar::Bool(truth)) => Some((*truth).into()),
                Operand::Other => None,
                _ => Some(Truth::Failed),
            },
            Self::Field(path) => Some(match row.json_at(path) {
                Ok(json @ (b"true" | b"false")) => (json == b"true").into(),
                _ => Truth::Failed,
            }),
            Self::Has(path) => Some(has(row, path).map_or(Truth::Failed, Truth::from)),
            Self::Compare(path, comparison, operand) => with(path, *operand, &|json, operand| match operand {
                Operand::Scalar(operand) => comparison.test(&Scalar::of_json(json)?, operand),
                _ => None,
            }),
            Self::IsAmong(path, operand) => {
                with(path, *operand, &|json, operand| match (Scalar::of_json(json)?, operand) {
                    (Scalar::Double(_), _) => None,
                    (wanted, Operand::Sorted(items)) => {
                        Some(items.binary_search_by(|it| it.order(&wanted)).is_ok().into())
                    }
                    _ => None,
                })
            }
            Self::Holds(path, operand) => with(path, *operand, &|json, operand| {
                let ([b'[', ..], Operand::Scalar(wanted)) = (json, operand) else { return None };
                // Every element is read, since one that the interpreter cannot convert fails the whole term.
                let is_found = scalars_in(json).try_fold(false, |is_found, item| {
                    Some(is_found | (Comparison::Equal.test(&Scalar::of_json(item?)?, wanted)? == Truth::True))
                });
                is_found.map(Truth::from)
            }),
        }
    }

    /// `&&` or `||`: `decisive` on either side settles it, even when the other side fails.
    fn either([left, right]: &[Self; 2], decisive: Truth, row: &dyn Lookup, operands: &[Operand]) -> Option<Truth> {
        let left = left.test(row, operands)?;
        if left == decisive {
            return Some(left);
        }
        let right = right.test(row, operands)?;
        Some(if left == Truth::Failed && right != decisive { left } else { right })
    }
}

/// Whether the last key of `path` is in the object that the others lead to. `None` if CEL's `has` fails.
fn has(row: &dyn Lookup, path: &[String]) -> Option<bool> {
    match row.json_at(path) {
        Ok(_) => Some(true),
        Err(Absent::Missing(_)) => row.json_at(&path[..path.len() - 1]).ok()?.starts_with(b"{").then_some(false),
        Err(Absent::Repeated(_)) => None,
    }
}
