//! Building and measuring the `cel` crate's syntax trees.

use cel::{
    IdedExpr,
    common::ast::{CallExpr, EntryExpr, Expr, LiteralValue, MapExpr, StructExpr, operators},
};

use super::budget::{BYTES_COPIED_PER_STEP, STEPS_PER_MAP};

pub(super) fn node(expr: Expr) -> IdedExpr {
    IdedExpr { id: 0, expr }
}

pub(super) fn call(function: &str, args: Vec<IdedExpr>) -> IdedExpr {
    node(Expr::Call(CallExpr { func_name: function.to_owned(), target: None, args }))
}

pub(super) fn int(value: i64) -> IdedExpr {
    node(Expr::Literal(LiteralValue::Int(value.into())))
}

/// A reference to a numbered input. No identifier in the source can start with `@`.
pub(super) fn input(index: usize) -> IdedExpr {
    node(Expr::Ident(format!("@{index}")))
}

pub(super) fn input_index(name: &str) -> Option<usize> {
    name.strip_prefix('@')?.parse().ok()
}

pub(super) fn string_literal(tree: &IdedExpr) -> Option<&str> {
    match &tree.expr {
        Expr::Literal(LiteralValue::String(text)) => Some(text.inner()),
        _ => None,
    }
}

/// The name that `tree` spells, if it is only identifiers and dots.
pub(super) fn dotted_name(tree: &IdedExpr) -> Option<String> {
    match &tree.expr {
        Expr::Ident(name) => Some(name.clone()),
        Expr::Select(select) if !select.test => Some(format!("{}.{}", dotted_name(&select.operand)?, select.field)),
        _ => None,
    }
}

pub(super) fn children(tree: &IdedExpr) -> Vec<&IdedExpr> {
    match &tree.expr {
        Expr::Call(call) => call.target.as_deref().into_iter().chain(&call.args).collect(),
        Expr::Comprehension(it) => vec![&it.iter_range, &it.accu_init, &it.loop_cond, &it.loop_step, &it.result],
        Expr::List(list) => list.elements.iter().collect(),
        Expr::Select(select) => vec![&select.operand],
        Expr::Map(MapExpr { entries }) | Expr::Struct(StructExpr { entries, .. }) => {
            let parts = entries.iter().flat_map(|entry| match &entry.expr {
                EntryExpr::MapEntry(entry) => vec![&entry.key, &entry.value],
                EntryExpr::StructField(field) => vec![&field.value],
            });
            parts.collect()
        }
        Expr::Ident(_) | Expr::Literal(_) | Expr::Unspecified => Vec::new(),
    }
}

/// The steps that one pass over `tree` takes. Its loops pay for their bodies themselves.
pub(super) fn steps(tree: &IdedExpr) -> u64 {
    1 + match &tree.expr {
        Expr::Comprehension(it) => steps(&it.iter_range) + steps(&it.accu_init) + steps(&it.result),
        Expr::Literal(LiteralValue::String(text)) => text.inner().len() as u64 / BYTES_COPIED_PER_STEP,
        Expr::Literal(LiteralValue::Bytes(bytes)) => bytes.inner().len() as u64 / BYTES_COPIED_PER_STEP,
        Expr::Map(_) => 2 * STEPS_PER_MAP + children(tree).into_iter().map(steps).sum::<u64>(),
        _ => children(tree).into_iter().map(steps).sum(),
    }
}

/// How many levels `tree` has. Each operator of a chain is one, though the parser balances chains of `&&` and `||`.
pub(super) fn levels(tree: &IdedExpr) -> usize {
    match &tree.expr {
        Expr::Call(call) if [operators::LOGICAL_AND, operators::LOGICAL_OR].contains(&&*call.func_name) => {
            operands(tree, &call.func_name)
                .into_iter()
                .map(levels)
                .reduce(|chain, term| 1 + chain.max(term))
                .unwrap_or_default()
        }
        _ => children(tree).into_iter().map(|child| 1 + levels(child)).max().unwrap_or_default(),
    }
}

/// The operands of a chain of one operator.
pub(super) fn operands<'t>(tree: &'t IdedExpr, operator: &str) -> Vec<&'t IdedExpr> {
    match &tree.expr {
        Expr::Call(call) if call.func_name == operator => {
            call.args.iter().flat_map(|it| operands(it, operator)).collect()
        }
        _ => vec![tree],
    }
}

/// The keys that `tree` reads of the elements that it loops over, as `role` in `members.all(m, m.role == 'guest')`.
pub(super) fn keys_of_elements(tree: &IdedExpr) -> Vec<String> {
    fn collect<'t>(tree: &'t IdedExpr, elements: &mut Vec<&'t str>, keys: &mut Vec<String>) {
        if let Expr::Comprehension(it) = &tree.expr {
            elements.extend([&it.iter_var].into_iter().chain(&it.iter_var2).map(String::as_str));
        }
        if let Some((holder, key)) = key_access(tree) {
            let start = std::iter::successors(Some(holder), |tree| Some(key_access(tree)?.0)).last().unwrap_or(holder);
            if matches!(&start.expr, Expr::Ident(name) if elements.contains(&name.as_str())) {
                keys.push(key.into());
            }
        }
        children(tree).into_iter().for_each(|child| collect(child, elements, keys));
    }

    let mut keys = Vec::new();
    collect(tree, &mut Vec::new(), &mut keys);
    keys
}

/// The paths of the row that go on past an index, without it: `tags.name` for `row.tags[0].name`.
pub(super) fn paths_past_indexes(tree: &IdedExpr) -> Vec<Vec<String>> {
    let (mut start, mut keys, mut is_past_index) = (tree, Vec::new(), false);
    loop {
        if let Some((holder, key)) = key_access(start) {
            keys.insert(0, key.to_owned());
            start = holder;
        } else if let Some(list) = index_access(start) {
            is_past_index |= !keys.is_empty();
            start = list;
        } else {
            break;
        }
    }
    match &start.expr {
        Expr::Ident(name) if name == "row" && is_past_index => vec![keys],
        // Inside this loop, `row` is an element.
        Expr::Comprehension(it) if it.iter_var == "row" || it.iter_var2.as_deref() == Some("row") => {
            paths_past_indexes(&it.iter_range)
        }
        _ => children(start).into_iter().flat_map(paths_past_indexes).collect(),
    }
}

/// What `tree` looks a constant index up in.
fn index_access(tree: &IdedExpr) -> Option<&IdedExpr> {
    let Expr::Call(call) = &tree.expr else { return None };
    match (call.func_name.as_str(), &call.args[..]) {
        (
            operators::INDEX | operators::OPT_INDEX,
            [list, IdedExpr { expr: Expr::Literal(LiteralValue::Int(_) | LiteralValue::UInt(_)), .. }],
        ) => Some(list),
        _ => None,
    }
}

/// What `tree` looks a constant key up in, and that key.
pub(super) fn key_access(tree: &IdedExpr) -> Option<(&IdedExpr, &str)> {
    let call = match &tree.expr {
        Expr::Select(select) => return Some((&select.operand, &select.field)),
        Expr::Call(call) => call,
        _ => return None,
    };
    match (call.func_name.as_str(), &call.args[..]) {
        (operators::INDEX | operators::OPT_INDEX | operators::OPT_SELECT, [holder, key]) => {
            Some((holder, string_literal(key)?))
        }
        (operators::IN, [key, holder @ IdedExpr { expr: Expr::Ident(_), .. }]) => Some((holder, string_literal(key)?)),
        _ => None,
    }
}
