//! Searching, adding up and comparing the elements of lists.

use std::cmp::Ordering;

use cel::{
    DeclarationError, Env, ExecutionError,
    common::{
        types::{CelDouble, CelInt, CelList, CelOptional, CelUInt, DYN_TYPE, Kind, LIST_TYPE},
        value::{CowVal, Val},
    },
};

use super::{add_globals, add_methods};
use crate::expression::{
    budget::{self, OutOfBudget},
    convert::Boxed,
    metered::{self, Outcome, truth},
};

pub(super) fn extension(env: &mut Env) -> Result<(), DeclarationError> {
    add_methods(
        env,
        &[LIST_TYPE],
        &[
            ("sum", |args| sum(items(&*args[0]))),
            ("min", |args| extreme("min", items(&*args[0]), Ordering::Less)),
            ("max", |args| extreme("max", items(&*args[0]), Ordering::Greater)),
            ("isSorted", |args| is_sorted(items(&*args[0])).map(truth)),
            ("first", |args| optional(items(&*args[0]).first())),
            ("last", |args| optional(items(&*args[0]).last())),
        ],
    )?;
    add_methods(
        env,
        &[LIST_TYPE, DYN_TYPE],
        &[
            ("contains", |args| Ok(truth(holds(&*args[0], &*args[1])?))),
            ("indexOf", |args| index(metered::position(items(&*args[0]).iter().enumerate(), &*args[1])?)),
            ("lastIndexOf", |args| index(metered::position(items(&*args[0]).iter().enumerate().rev(), &*args[1])?)),
        ],
    )?;
    add_globals(
        env,
        &[LIST_TYPE, LIST_TYPE],
        &[
            ("sets.contains", |args| Ok(truth(!has_one_where(&*args[1], &*args[0], false)?))),
            ("sets.intersects", |args| Ok(truth(has_one_where(&*args[0], &*args[1], true)?))),
            ("sets.equivalent", |args| {
                Ok(truth(!has_one_where(&*args[0], &*args[1], false)? && !has_one_where(&*args[1], &*args[0], false)?))
            }),
        ],
    )
}

/// The elements of an argument that its overload declares to be a list.
pub(super) fn items<'l, 'v>(list: &'l (dyn Val + 'v)) -> &'l [Boxed<'v>] {
    list.downcast_ref::<CelList>().map_or(&[], CelList::inner)
}

fn holds(list: &dyn Val, wanted: &dyn Val) -> Result<bool, OutOfBudget> {
    Ok(metered::position(items(list).iter().enumerate(), wanted)?.is_some())
}

/// Whether `list` has an element that is in `other` or, unless `is_in_other`, one that is not.
fn has_one_where(list: &dyn Val, other: &dyn Val, is_in_other: bool) -> Result<bool, OutOfBudget> {
    for item in items(list) {
        budget::charge(1)?;
        if holds(other, item.as_ref())? == is_in_other {
            return Ok(true);
        }
    }
    Ok(false)
}

fn index<'b, 'v>(found: Option<usize>) -> Outcome<'b, 'v> {
    Ok(CowVal::owned(CelInt::from(found.map_or(-1, |index| index as i64))))
}

fn optional<'b, 'v>(item: Option<&Boxed<'v>>) -> Outcome<'b, 'v> {
    item.map(|item| budget::weigh(item.as_ref())).transpose()?;
    Ok(CowVal::owned(CelOptional::from(item.cloned())))
}

/// JSON writes `10` beside `9.5`, so one double makes the whole sum a double.
fn sum<'b, 'v>(items: &[Boxed<'v>]) -> Outcome<'b, 'v> {
    let unfit = || ExecutionError::function_error("sum", "the elements are neither all numbers nor all durations");
    let kinds = || items.iter().map(|item| item.get_type().kind());
    if kinds().any(|kind| kind == Kind::Double) {
        let total: Option<f64> = items.iter().map(|item| as_double(item.as_ref())).sum();
        return Ok(CowVal::owned(CelDouble::from(total.ok_or_else(unfit)?)));
    }
    let Some((first, rest)) = items.split_first() else { return index(Some(0)) };
    let kind = first.get_type().kind();
    if !matches!(kind, Kind::Int | Kind::UInt | Kind::Duration) || kinds().any(|other| other != kind) {
        return Err(unfit());
    }
    let add =
        |total: Boxed<'v>, item: &Boxed<'v>| Ok(total.as_adder().ok_or_else(unfit)?.add(item.as_ref())?.into_owned());
    rest.iter().try_fold(first.clone(), add).map(CowVal::Owned)
}

fn as_double(number: &dyn Val) -> Option<f64> {
    let int = || number.downcast_ref::<CelInt>().map(|int| *int.inner() as f64);
    let uint = || number.downcast_ref::<CelUInt>().map(|uint| *uint.inner() as f64);
    number.downcast_ref::<CelDouble>().map(|double| *double.inner()).or_else(int).or_else(uint)
}

/// The first element that no other is `beyond`.
fn extreme<'b, 'v>(name: &str, items: &[Boxed<'v>], beyond: Ordering) -> Outcome<'b, 'v> {
    let mut best = items.first().ok_or_else(|| ExecutionError::function_error(name, "the list is empty"))?;
    for item in items {
        if metered::order(name, item.as_ref(), best.as_ref())? == beyond {
            best = item;
        }
    }
    Ok(CowVal::Owned(best.clone()))
}

fn is_sorted(items: &[Boxed<'_>]) -> Result<bool, ExecutionError> {
    for pair in items.windows(2) {
        if metered::order("isSorted", pair[0].as_ref(), pair[1].as_ref())?.is_gt() {
            return Ok(false);
        }
    }
    Ok(true)
}
