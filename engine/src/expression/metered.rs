//! The functions that lowering puts into a tree, so that work is paid for before it is done.
//!
//! Their names start with `@`, so no source can call them.

use std::cmp::Ordering;

use cel::{
    DeclarationError, Env, ExecutionError,
    common::{
        ast::{CallExpr, Expr, operators},
        functions::Function,
        types::{CelBool, CelDouble, CelInt, CelList, CelMap, CelString, DYN_TYPE, Kind},
        value::{CowVal, Val},
    },
    context::VariableResolver,
};

use super::{
    budget::{BYTES_COPIED_PER_STEP, BYTES_SCANNED_PER_STEP, OutOfBudget, byte_length, charge, weigh},
    convert::Boxed,
    functions, pattern, tree,
};

// Each of these charges for its first argument, and gives it back.
pub(super) const COPIED: &str = "@copied";
pub(super) const SCANNED: &str = "@scanned";
pub(super) const SORTED: &str = "@sorted";
pub(super) const PAIRED: &str = "@paired";
pub(super) const COUNTED: &str = "@counted";
pub(super) const KEY: &str = "@key";
/// Its second argument is the steps of the loop's body.
pub(super) const LOOPED: &str = "@looped";

/// `@priced(name, target, arguments...)` calls a method whose cost depends on several operands at once.
pub(super) const PRICED: &str = "@priced";
pub(super) const MATCHES: &str = "@matches";
pub(super) const FIND: &str = "@find";
pub(super) const FIND_ALL: &str = "@findAll";

type Arguments<'b, 'v> = Vec<CowVal<'b, 'v>>;
pub(super) type Outcome<'b, 'v> = Result<CowVal<'b, 'v>, ExecutionError>;

/// The operators that are replaced, each by a function of its name with `@` in front.
const OPERATORS: [(&str, Function); 7] = [
    (operators::EQUALS, |args| Ok(truth(equals(&*args[0], &*args[1])?))),
    (operators::NOT_EQUALS, |args| Ok(truth(!equals(&*args[0], &*args[1])?))),
    (operators::LESS, |args| compare("<", &args, Ordering::is_lt)),
    (operators::LESS_EQUALS, |args| compare("<=", &args, Ordering::is_le)),
    (operators::GREATER, |args| compare(">", &args, Ordering::is_gt)),
    (operators::GREATER_EQUALS, |args| compare(">=", &args, Ordering::is_ge)),
    (operators::IN, |args| contains(&*args[1], &*args[0]).map(truth)),
];

pub(super) fn replacement(operator: &str) -> Option<String> {
    OPERATORS.iter().any(|(name, _)| *name == operator).then(|| format!("@{operator}"))
}

pub(super) fn extension(env: &mut Env) -> Result<(), DeclarationError> {
    let mut add = |name: &str, arity: usize, function: Function| {
        env.add_overload(name, &format!("{name}/{arity}"), (0..arity).map(|_| DYN_TYPE).collect(), function)
    };
    add(COPIED, 1, |args| pass(args, |value| weigh(value).map(drop)))?;
    add(SCANNED, 1, |args| pass(args, |value| charge(length(value) / BYTES_SCANNED_PER_STEP)))?;
    add(SORTED, 1, |args| pass(args, |list| charge(weigh(list)? * u64::from(count(list).max(1).ilog2()))))?;
    add(PAIRED, 1, |args| pass(args, |list| charge(weigh(list)? * count(list) / 4)))?;
    add(COUNTED, 1, |args| pass(args, |number| charge(natural(number).unwrap_or_default().saturating_mul(2))))?;
    add(KEY, 1, key)?;
    add(LOOPED, 2, looped)?;
    add(MATCHES, 2, |args| pattern::matches(&*args[0], &*args[1]).map(truth))?;
    add(FIND, 2, |args| pattern::find(&args))?;
    (2..=3).try_for_each(|arity| add(FIND_ALL, arity, |args| pattern::find_all(&args)))?;
    (2..=5).try_for_each(|arity| add(PRICED, arity, priced))?;
    OPERATORS.into_iter().try_for_each(|(operator, function)| add(&format!("@{operator}"), 2, function))
}

pub(super) fn truth<'b, 'v>(holds: bool) -> CowVal<'b, 'v> {
    CowVal::Borrowed(if holds { &CelBool::TRUE } else { &CelBool::FALSE })
}

fn pass<'b, 'v>(mut args: Arguments<'b, 'v>, pay: impl Fn(&dyn Val) -> Result<(), OutOfBudget>) -> Outcome<'b, 'v> {
    pay(&*args[0])?;
    Ok(args.swap_remove(0))
}

fn length(value: &dyn Val) -> u64 {
    byte_length(value).unwrap_or_default()
}

fn count(value: &dyn Val) -> u64 {
    value.downcast_ref::<CelList>().map_or(0, |list| list.len() as u64)
}

fn natural(value: &dyn Val) -> Option<u64> {
    u64::try_from(*value.downcast_ref::<CelInt>()?.inner()).ok()
}

/// Pays for a whole loop ahead, with the copy that it makes of each element or key.
fn looped<'b, 'v>(args: Arguments<'b, 'v>) -> Outcome<'b, 'v> {
    let body = natural(&*args[1]).unwrap_or_default();
    pass(args, |range| match range.downcast_ref::<CelMap>() {
        Some(map) => map.keys().try_for_each(|key| weigh(key.inner()).and_then(|_| charge(body))),
        None => charge(count(range) * body).and_then(|()| weigh(range).map(drop)),
    })
}

/// Refuses a fraction here, because the crate's error for one holds a copy of the list.
fn key<'b, 'v>(args: Arguments<'b, 'v>) -> Outcome<'b, 'v> {
    match args[0].downcast_ref::<CelDouble>().map(|double| *double.inner()) {
        Some(double) if double.fract() != 0.0 || double.abs() >= i64::MAX as f64 => {
            Err(ExecutionError::no_such_key(&format!("{double:?}")))
        }
        _ => pass(args, |key| weigh(key).map(drop)),
    }
}

/// Whether the two are of one type, or are both numbers. The crate would copy the others into an error.
fn are_alike(left: &dyn Val, right: &dyn Val) -> bool {
    let is_number = |kind| matches!(kind, Kind::Int | Kind::UInt | Kind::Double);
    let (left, right) = (left.get_type().kind(), right.get_type().kind());
    left == right || (is_number(left) && is_number(right))
}

fn equals(left: &dyn Val, right: &dyn Val) -> Result<bool, OutOfBudget> {
    if !are_alike(left, right) {
        return Ok(false);
    }
    match byte_length(left) {
        Some(bytes) => charge(bytes.min(length(right)) / BYTES_SCANNED_PER_STEP)?,
        None => _ = (weigh(left)?, weigh(right)?),
    }
    Ok(left.equals(right))
}

fn compare<'b, 'v>(operator: &str, args: &[CowVal<'b, 'v>], holds: fn(Ordering) -> bool) -> Outcome<'b, 'v> {
    Ok(truth(holds(order(operator, &*args[0], &*args[1])?)))
}

pub(super) fn order(operator: &str, left: &dyn Val, right: &dyn Val) -> Result<Ordering, ExecutionError> {
    let comparer =
        left.as_comparer().filter(|_| are_alike(left, right)).ok_or_else(|| no_overload(operator, left, right))?;
    charge(length(left).min(length(right)) / BYTES_SCANNED_PER_STEP)?;
    comparer.compare(right)
}

fn contains(container: &dyn Val, wanted: &dyn Val) -> Result<bool, ExecutionError> {
    let Some(list) = container.downcast_ref::<CelList>() else {
        weigh(wanted)?;
        return container.as_container().ok_or_else(|| no_overload("in", wanted, container))?.contains(wanted);
    };
    Ok(position(list.iter().enumerate(), wanted)?.is_some())
}

/// The index of the first of `items` that equals `wanted`.
pub(super) fn position<'i, 'v: 'i>(
    items: impl Iterator<Item = (usize, &'i Boxed<'v>)>,
    wanted: &dyn Val,
) -> Result<Option<usize>, OutOfBudget> {
    for (index, item) in items {
        charge(1)?;
        if equals(item.as_ref(), wanted)? {
            return Ok(Some(index));
        }
    }
    Ok(None)
}

fn no_overload(operator: &str, left: &dyn Val, right: &dyn Val) -> ExecutionError {
    ExecutionError::no_such_overload(operator, vec![left.get_type().name().into(), right.get_type().name().into()])
}

fn priced<'b, 'v>(args: Arguments<'b, 'v>) -> Outcome<'b, 'v> {
    let operands = Operands(&args[1..]);
    let method = args[0].downcast_ref::<CelString>().map_or("", CelString::inner);
    for operand in operands.0 {
        weigh(&**operand)?;
    }
    charge(operands.price(method))?;
    let call = tree::node(Expr::Call(CallExpr {
        func_name: method.to_owned(),
        target: Some(Box::new(tree::input(0))),
        args: (1..operands.0.len()).map(tree::input).collect(),
    }));
    let result: Box<dyn Val> = functions::context(&operands).resolve(&call)?.try_into()?;
    Ok(CowVal::Owned(result))
}

/// A method's target, then its arguments.
struct Operands<'o, 'b, 'v>(&'o [CowVal<'b, 'v>]);

impl Operands<'_, '_, '_> {
    fn text(&self, index: usize) -> &str {
        self.0.get(index).and_then(|operand| operand.downcast_ref::<CelString>()).map_or("", CelString::inner)
    }

    /// How often the first argument is in the target, up to the limit that the operand at `limit` may set.
    fn occurrences(&self, limit: usize) -> u64 {
        let limit = self.0.get(limit).and_then(|limit| natural(&**limit)).unwrap_or(u64::MAX);
        self.text(0).matches(self.text(1)).take(limit.min(super::budget::STEPS) as usize).count() as u64
    }

    /// What `method` costs beyond a copy of each operand.
    fn price(&self, method: &str) -> u64 {
        // Its result is copied twice more on the way out of the inner evaluation.
        let written = |index| 2 * self.text(index).len() as u64;
        const CALL: u64 = 12;
        CALL + match method {
            "replace" => self.occurrences(3) * (BYTES_COPIED_PER_STEP + written(2)) / BYTES_COPIED_PER_STEP,
            "split" => self.occurrences(2) * 12,
            "join" => count(&*self.0[0]) * written(1) / BYTES_COPIED_PER_STEP,
            // The search compares characters of four bytes each, from every position.
            _ => self.text(0).len() as u64 * (8 + self.text(1).len() as u64 / 4) / 64,
        }
    }
}

impl VariableResolver for Operands<'_, '_, '_> {
    fn resolve<'r>(&'r self, name: &str) -> Option<CowVal<'r, 'r>> {
        Some(CowVal::Borrowed(self.0.get(tree::input_index(name)?)?.as_ref()))
    }
}
