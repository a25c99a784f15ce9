//! `cel.bind`, and the loops with two variables.
//!
//! The crate's evaluator ignores a loop's second variable. Lowering therefore runs such a loop over [`ENTRIES`], and
//! reads both variables from the current entry.

use std::collections::HashMap;

use cel::{
    DeclarationError, Env, ExecutionError, IdedExpr, ParseError,
    common::{
        ast::{CallExpr, ComprehensionExpr, Expr, ListExpr, LiteralValue, operators as op},
        types::{CelInt, CelList, CelMap, CelMapKey, DYN_TYPE, LIST_TYPE},
        value::{CowVal, Val},
    },
    parser::{Macro, MacroExprHelper},
};

use super::{add_globals, lists::items};
use crate::expression::{budget, convert::Boxed, metered::Outcome, tree};

/// Makes a list of `[index, element]` of a list, and one of `[key, value]` of a map.
pub(in crate::expression) const ENTRIES: &str = "@entries";
/// The loop variable of `cel.bind`, which is a loop over nothing.
pub(in crate::expression) const BIND: &str = "@bind";
const TO_MAP: &str = "@toMap";
const MERGE: &str = "@merge";
const RESULT: &str = "@result";

#[derive(Clone, Copy)]
enum Loop {
    All,
    Exists,
    ExistsOne,
    List,
    Map,
    MapEntry,
}

pub(super) fn extension(env: &mut Env) -> Result<(), DeclarationError> {
    // A transform may have a filter before its last argument.
    for (name, arities, kind) in [
        ("all", 3..=3, Loop::All),
        ("exists", 3..=3, Loop::Exists),
        ("existsOne", 3..=3, Loop::ExistsOne),
        ("exists_one", 3..=3, Loop::ExistsOne),
        ("transformList", 3..=4, Loop::List),
        ("transformMap", 3..=4, Loop::Map),
        ("transformMapEntry", 3..=4, Loop::MapEntry),
    ] {
        for arity in arities {
            env.add_macro(Macro::receiver(name, arity, move |helper, target, args| {
                Builder(helper).two_variables(kind, target.take().unwrap_or_default(), args).map(Some)
            }))?;
        }
    }
    env.add_macro(Macro::receiver("bind", 3, |helper, target, args| {
        let is_ours = target.as_ref().and_then(tree::dotted_name).is_some_and(|name| name == "cel");
        is_ours.then(|| Builder(helper).bind(args)).transpose()
    }))?;
    add_globals(env, &[DYN_TYPE], &[(ENTRIES, |args| entries(&*args[0]))])?;
    add_globals(
        env,
        &[LIST_TYPE],
        &[
            (TO_MAP, |args| {
                to_map(items(&*args[0]).iter().map(|pair| items(pair.as_ref())).map(|it| (&*it[0], &it[1])))
            }),
            (MERGE, |args| merge(items(&*args[0]))),
        ],
    )
}

struct Builder<'b, 'h>(&'b mut MacroExprHelper<'h>);

impl Builder<'_, '_> {
    fn bind(&mut self, args: &mut Vec<IdedExpr>) -> Result<IdedExpr, ParseError> {
        let name = self.variable(&args[0])?;
        let bind = ComprehensionExpr {
            iter_range: self.list(Vec::new()),
            iter_var: BIND.into(),
            iter_var2: None,
            loop_cond: self.boolean(false),
            loop_step: self.boolean(false),
            accu_var: name,
            result: args.remove(2),
            accu_init: args.remove(1),
        };
        Ok(self.0.next_expr(Expr::Comprehension(bind.into())))
    }

    /// The steps have the forms that the crate's own macros give them, since its evaluator looks for those.
    fn two_variables(&mut self, kind: Loop, range: IdedExpr, args: &mut Vec<IdedExpr>) -> Result<IdedExpr, ParseError> {
        let (key, value) = (self.variable(&args[0])?, self.variable(&args[1])?);
        if key == value {
            return Err(self.0.new_error(args[1].id, format!("both variables are called `{key}`")));
        }
        let body = args.remove(args.len() - 1);
        let mut filter = (args.len() == 3).then(|| args.remove(2));
        let (mut loop_cond, mut result) = (self.boolean(true), self.name(RESULT));
        let (accu_init, operator, operand) = match kind {
            Loop::All => {
                loop_cond = self.call(op::NOT_STRICTLY_FALSE, [result.clone()]);
                (self.boolean(true), op::LOGICAL_AND, body)
            }
            Loop::Exists => {
                let is_open = self.call(op::LOGICAL_NOT, [result.clone()]);
                loop_cond = self.call(op::NOT_STRICTLY_FALSE, [is_open]);
                (self.boolean(false), op::LOGICAL_OR, body)
            }
            Loop::ExistsOne => {
                let one = self.int(1);
                (filter, result) = (Some(body), self.call(op::EQUALS, [result, one.clone()]));
                (self.int(0), op::ADD, one)
            }
            Loop::List | Loop::MapEntry => (self.list(Vec::new()), op::ADD, self.list(vec![body])),
            Loop::Map => {
                let key = self.name(&key);
                let pair = self.list(vec![key, body]);
                (self.list(Vec::new()), op::ADD, self.list(vec![pair]))
            }
        };
        let so_far = self.name(RESULT);
        let mut loop_step = self.call(operator, [so_far.clone(), operand]);
        if let Some(filter) = filter {
            loop_step = self.call(op::CONDITIONAL, [filter, loop_step, so_far]);
        }
        let comprehension = ComprehensionExpr {
            iter_range: range,
            iter_var: key,
            iter_var2: Some(value),
            accu_var: RESULT.into(),
            accu_init,
            loop_cond,
            loop_step,
            result,
        };
        let tree = self.0.next_expr(Expr::Comprehension(comprehension.into()));
        Ok(match kind {
            Loop::Map => self.call(TO_MAP, [tree]),
            Loop::MapEntry => self.call(MERGE, [tree]),
            _ => tree,
        })
    }

    fn variable(&self, argument: &IdedExpr) -> Result<String, ParseError> {
        match &argument.expr {
            Expr::Ident(name) if !name.starts_with('.') => Ok(name.clone()),
            _ => Err(self.0.new_error(argument.id, "this argument must be a simple name")),
        }
    }

    fn call<const N: usize>(&mut self, function: &str, args: [IdedExpr; N]) -> IdedExpr {
        self.0.next_expr(Expr::Call(CallExpr { func_name: function.into(), target: None, args: args.into() }))
    }

    fn name(&mut self, name: &str) -> IdedExpr {
        self.0.next_expr(Expr::Ident(name.into()))
    }

    fn list(&mut self, elements: Vec<IdedExpr>) -> IdedExpr {
        self.0.next_expr(Expr::List(ListExpr::new(elements)))
    }

    fn boolean(&mut self, value: bool) -> IdedExpr {
        self.0.next_expr(Expr::Literal(LiteralValue::Boolean(value.into())))
    }

    fn int(&mut self, value: i64) -> IdedExpr {
        self.0.next_expr(Expr::Literal(LiteralValue::Int(value.into())))
    }
}

/// A map's entries come in the order of their keys, so that a `transformList` gives the same list on every gateway.
fn entries<'b, 'v>(range: &(dyn Val + 'v)) -> Outcome<'b, 'v> {
    let weight = budget::weigh(range)?;
    let pair = |key: Boxed<'v>, value: &Boxed<'v>| Box::new(CelList::from(vec![key, value.clone()])) as Boxed<'v>;
    let entries: Vec<_> = if let Some(list) = range.downcast_ref::<CelList>() {
        budget::charge(2 * list.len() as u64)?;
        (0..).zip(list.iter()).map(|(index, item)| pair(Box::new(CelInt::from(index)), item)).collect()
    } else if let Some(map) = range.downcast_ref::<CelMap>() {
        budget::charge(weight + map.len() as u64 * u64::from(map.len().max(1).ilog2()) / 2)?;
        let mut members = Vec::from_iter(map.iter());
        members.sort_unstable_by_key(|(key, _)| *key);
        members.into_iter().map(|(key, value)| pair(key.inner().clone_as_boxed(), value)).collect()
    } else {
        return Err(ExecutionError::UnexpectedType { got: range.get_type().name().into(), want: "list or map".into() });
    };
    Ok(CowVal::owned(CelList::from(entries)))
}

fn merge<'b, 'v>(maps: &[Boxed<'v>]) -> Outcome<'b, 'v> {
    let maps: Option<Vec<_>> = maps.iter().map(|map| map.downcast_ref::<CelMap>()).collect();
    let maps = maps.ok_or_else(|| ExecutionError::function_error("transformMapEntry", "an entry is no map"))?;
    to_map(maps.into_iter().flat_map(|map| map.iter()).map(|(key, value)| (key.inner(), value)))
}

fn to_map<'b, 'e, 'v: 'e>(entries: impl Iterator<Item = (&'e (dyn Val + 'v), &'e Boxed<'v>)>) -> Outcome<'b, 'v> {
    let mut map = HashMap::new();
    for (key, value) in entries {
        if map.insert(CelMapKey::try_from(key.clone_as_boxed())?, value.clone()).is_some() {
            return Err(ExecutionError::function_error("transformMapEntry", "two entries have the same key"));
        }
    }
    Ok(CowVal::owned(CelMap::from(map)))
}
