//! Between JSON and CEL's values.

use std::{borrow::Cow, collections::HashMap};

use cel::common::{
    types::{CelBool, CelDouble, CelInt, CelList, CelMap, CelMapKey, CelNull, CelString, CelUInt, Kind},
    value::Val,
};
use serde_json::{Number, Value};

use super::{
    budget::{self, OutOfBudget},
    cause::EvaluationError,
};

pub(super) type Boxed<'a> = Box<dyn Val + 'a>;

/// Makes a CEL string of JSON's text: borrowing it, or copying it when the JSON will not last.
pub(super) type Keep<'j, 'v> = fn(&'j str) -> Cow<'v, str>;

pub(super) fn from_json<'j, 'v>(json: &'j Value, keep: Keep<'j, 'v>) -> Result<Boxed<'v>, OutOfBudget> {
    Ok(match json {
        Value::Null => Box::new(CelNull),
        Value::Bool(truth) => Box::new(CelBool::from(*truth)),
        Value::Number(number) => from_number(number),
        Value::String(string) => text(keep(string)),
        Value::Array(items) => list(items.iter().map(|item| from_json(item, keep)))?,
        Value::Object(members) => map(members.iter().map(|(key, member)| (keep(key), from_json(member, keep))))?,
    })
}

/// An integer is an `int` where it fits, else a `uint`, so that it stays exact.
fn from_number(number: &Number) -> Boxed<'static> {
    match (number.as_i64(), number.as_u64()) {
        (Some(int), _) => Box::new(CelInt::from(int)),
        (None, Some(uint)) => Box::new(CelUInt::from(uint)),
        (None, None) => Box::new(CelDouble::from(number.as_f64().unwrap_or(f64::NAN))),
    }
}

pub(super) fn text(text: Cow<'_, str>) -> Boxed<'_> {
    Box::new(CelString::from(text))
}

pub(super) fn list<'v>(
    items: impl ExactSizeIterator<Item = Result<Boxed<'v>, OutOfBudget>>,
) -> Result<Boxed<'v>, OutOfBudget> {
    budget::charge(items.len() as u64)?;
    Ok(Box::new(CelList::from(items.collect::<Result<Vec<_>, _>>()?)))
}

pub(super) fn map<'v>(
    members: impl Iterator<Item = (Cow<'v, str>, Result<Boxed<'v>, OutOfBudget>)>,
) -> Result<Boxed<'v>, OutOfBudget> {
    let (count, _) = members.size_hint();
    budget::charge(budget::STEPS_PER_MAP + 2 * count as u64)?;
    let mut map = HashMap::with_capacity(count);
    for (key, member) in members {
        map.insert(CelMapKey::String(key.into()), member?);
    }
    Ok(Box::new(CelMap::from(map)))
}

pub(super) fn to_bool(value: &dyn Val) -> Result<bool, EvaluationError> {
    let truth = value.downcast_ref::<CelBool>().map(|truth| *truth.inner());
    truth.ok_or_else(|| EvaluationError::NotBoolean(value.get_type().name().into()))
}

pub(super) fn to_json(value: &dyn Val) -> Result<Value, EvaluationError> {
    if let Some(list) = value.downcast_ref::<CelList>() {
        return list.iter().map(|item| to_json(item.as_ref())).collect();
    }
    if let Some(map) = value.downcast_ref::<CelMap>() {
        let member = |(key, member): (&CelMapKey<'_>, &Boxed<'_>)| match key {
            CelMapKey::String(key) => Ok((key.inner().to_owned(), to_json(member.as_ref())?)),
            _ => Err(EvaluationError::KeyNotString),
        };
        return map.iter().map(member).collect();
    }
    let name = value.get_type().name();
    match cel::Value::try_from(value) {
        Ok(cel::Value::Null) => Ok(Value::Null),
        Ok(cel::Value::Bool(truth)) => Ok(truth.into()),
        Ok(cel::Value::Int(int)) => Ok(int.into()),
        Ok(cel::Value::UInt(uint)) => Ok(uint.into()),
        Ok(cel::Value::Float(double)) if double.is_finite() => Ok(double.into()),
        Ok(cel::Value::String(string)) if value.get_type().kind() == Kind::String => Ok(string.as_str().into()),
        Ok(cel::Value::Timestamp(time)) => Ok(time.to_rfc3339_opts(chrono::SecondsFormat::AutoSi, true).into()),
        _ => Err(EvaluationError::NotJson(name.into())),
    }
}
