//! Writes a parsed tree back as CEL, so that two ways to format an expression give one text.

use cel::{
    IdedExpr,
    common::ast::{CallExpr, ComprehensionExpr, EntryExpr, Expr, LiteralValue, operators as op},
};

use super::tree;

/// The binary operators, with their symbols and how tightly they bind.
const BINARY: [(&str, &str, u8); 14] = [
    (op::LOGICAL_OR, "||", 2),
    (op::LOGICAL_AND, "&&", 3),
    (op::EQUALS, "==", 4),
    (op::NOT_EQUALS, "!=", 4),
    (op::LESS, "<", 4),
    (op::LESS_EQUALS, "<=", 4),
    (op::GREATER, ">", 4),
    (op::GREATER_EQUALS, ">=", 4),
    (op::IN, "in", 4),
    (op::ADD, "+", 5),
    (op::SUBSTRACT, "-", 5),
    (op::MULTIPLY, "*", 6),
    (op::DIVIDE, "/", 6),
    (op::MODULO, "%", 6),
];
const CONDITIONAL: u8 = 1;
const UNARY: u8 = 7;
const MEMBER: u8 = 8;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    AsWritten,
    /// Sorts what may stand in any order: the sides of `==`, `!=`, `&&` and `||`, and a list after `in`.
    Sorted,
}

/// Two trees that give the same text mean the same.
pub(super) fn print(tree: &IdedExpr, order: Order) -> String {
    order.operand(tree, 0)
}

/// The name and the arguments of the macro that `it` was expanded from, if it is one of CEL's own.
pub(super) fn as_macro(it: &ComprehensionExpr) -> Option<(&'static str, &IdedExpr)> {
    let is_result = |tree: &IdedExpr| matches!(&tree.expr, Expr::Ident(name) if *name == it.accu_var);
    let Expr::Call(step) = &it.loop_step.expr else { return None };
    let is_plain = it.iter_var2.is_none() && it.accu_var.starts_with('@') && is_result(&it.result);
    match (&it.accu_init.expr, &*step.func_name, &step.args[..]) {
        _ if !is_plain => None,
        (Expr::Literal(_), op::LOGICAL_OR, [result, test]) if is_result(result) => Some((op::EXISTS, test)),
        (Expr::Literal(_), op::LOGICAL_AND, [result, test]) if is_result(result) => Some((op::ALL, test)),
        (Expr::List(_), op::ADD, _) => Some((op::MAP, appended(&it.loop_step)?)),
        (Expr::List(_), op::CONDITIONAL, [test, kept, _]) => {
            matches!(&appended(kept)?.expr, Expr::Ident(name) if *name == it.iter_var).then_some((op::FILTER, test))
        }
        _ => None,
    }
}

/// The `x` of `result + [x]`.
fn appended(step: &IdedExpr) -> Option<&IdedExpr> {
    let Expr::Call(CallExpr { args, .. }) = &step.expr else { return None };
    let Expr::List(list) = &args.get(1)?.expr else { return None };
    list.elements.first().filter(|_| list.elements.len() == 1)
}

impl Order {
    /// `tree`, in parentheses if it binds less tightly than `least`.
    fn operand(self, tree: &IdedExpr, least: u8) -> String {
        let (text, binds) = match &tree.expr {
            Expr::Literal(literal) => (literal_text(literal), MEMBER),
            Expr::Ident(name) => (name.clone(), MEMBER),
            Expr::Select(select) => {
                let is_plain = select.field.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
                let field = if is_plain { select.field.clone() } else { format!("`{}`", select.field) };
                let text = format!("{}.{field}", self.operand(&select.operand, MEMBER));
                (if select.test { format!("has({text})") } else { text }, MEMBER)
            }
            Expr::List(list) => {
                let mark = |index| if list.optional_indices.contains(&index) { "?" } else { "" };
                let elements =
                    list.elements.iter().enumerate().map(|(at, it)| format!("{}{}", mark(at), print(it, self)));
                (format!("[{}]", Vec::from_iter(elements).join(", ")), MEMBER)
            }
            Expr::Map(map) => {
                let entries = map.entries.iter().map(|entry| match &entry.expr {
                    EntryExpr::MapEntry(it) => {
                        let mark = if it.optional { "?" } else { "" };
                        format!("{mark}{}: {}", print(&it.key, self), print(&it.value, self))
                    }
                    EntryExpr::StructField(field) => field.field.clone(),
                });
                (format!("{{{}}}", Vec::from_iter(entries).join(", ")), MEMBER)
            }
            Expr::Call(call) => self.call(tree, call),
            Expr::Comprehension(it) => (self.comprehension(it), MEMBER),
            // The compiler refuses both.
            Expr::Struct(_) | Expr::Unspecified => (String::new(), MEMBER),
        };
        if binds < least { format!("({text})") } else { text }
    }

    fn call(self, whole: &IdedExpr, call: &CallExpr) -> (String, u8) {
        let binary = BINARY.iter().find(|(name, ..)| *name == call.func_name);
        let member = |tree| self.operand(tree, MEMBER);
        let text = match (&*call.func_name, &call.args[..], binary) {
            (name, [left, right], Some(&(_, symbol, binds))) => {
                let mut sides = match (name, &right.expr) {
                    (op::LOGICAL_AND | op::LOGICAL_OR, _) => {
                        tree::operands(whole, name).into_iter().map(|term| self.operand(term, binds + 1)).collect()
                    }
                    (op::IN, Expr::List(list)) if self == Self::Sorted && list.optional_indices.is_empty() => {
                        let mut elements: Vec<_> = list.elements.iter().map(|element| print(element, self)).collect();
                        elements.sort();
                        vec![self.operand(left, binds + 1), format!("[{}]", elements.join(", "))]
                    }
                    _ => vec![self.operand(left, binds + u8::from(binds == 4)), self.operand(right, binds + 1)],
                };
                if self == Self::Sorted && matches!(symbol, "==" | "!=" | "&&" | "||") {
                    sides.sort();
                }
                return (sides.join(&format!(" {symbol} ")), binds);
            }
            (op::CONDITIONAL, [test, then, otherwise], _) => {
                let [test, then, otherwise] = [test, then, otherwise].map(|it| self.operand(it, CONDITIONAL + 1));
                return (format!("{test} ? {then} : {otherwise}"), CONDITIONAL);
            }
            (op::LOGICAL_NOT, [operand], _) => return (format!("!{}", member(operand)), UNARY),
            (op::NEGATE, [operand], _) => return (format!("-{}", member(operand)), UNARY),
            (op::INDEX, [subject, key], _) => format!("{}[{}]", member(subject), print(key, self)),
            (op::OPT_INDEX, [subject, key], _) => format!("{}[?{}]", member(subject), print(key, self)),
            (op::OPT_SELECT, [subject, key], _) => {
                format!("{}.?{}", member(subject), tree::string_literal(key).unwrap_or_default())
            }
            (name, args, _) => {
                let target = call.target.as_deref().map(|target| member(target) + ".").unwrap_or_default();
                format!("{target}{name}({})", Vec::from_iter(args.iter().map(|arg| print(arg, self))).join(", "))
            }
        };
        (text, MEMBER)
    }

    /// Any other macro is written as the loop that it became.
    fn comprehension(self, it: &ComprehensionExpr) -> String {
        let range = self.operand(&it.iter_range, MEMBER);
        if let Some((name, argument)) = as_macro(it) {
            return format!("{range}.{name}({}, {})", it.iter_var, print(argument, self));
        }
        let variables = [&it.iter_var].into_iter().chain(&it.iter_var2).chain([&it.accu_var]).cloned();
        let parts = [&it.accu_init, &it.loop_cond, &it.loop_step, &it.result].map(|part| print(part, self));
        format!("{range}.fold({})", Vec::from_iter(variables.chain(parts)).join(", "))
    }
}

fn literal_text(literal: &LiteralValue) -> String {
    match literal {
        LiteralValue::Boolean(value) => value.inner().to_string(),
        LiteralValue::Int(value) => value.inner().to_string(),
        LiteralValue::UInt(value) => format!("{}u", value.inner()),
        LiteralValue::Double(value) => format!("{:?}", value.inner()),
        LiteralValue::Null => "null".into(),
        LiteralValue::Bytes(bytes) => format!("b'{}'", bytes.inner().escape_ascii()),
        LiteralValue::String(text) => {
            let escaped = text.inner().replace('\\', "\\\\").replace('\'', "\\'").replace('\n', "\\n");
            format!("'{escaped}'")
        }
    }
}
