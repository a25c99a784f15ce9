//! Finds a part of an expression that fails whenever it is evaluated.
//!
//! A part that reads no variable is simply evaluated. For any other, this works out which types each operand may have,
//! and looks for a signature that fits.

mod signatures;
#[cfg(test)]
mod tests;

use cel::{
    IdedExpr,
    common::ast::{CallExpr, ComprehensionExpr, EntryExpr, Expr, LiteralValue, operators as op},
};

use self::signatures::{
    ANY, BOOL, BYTES, DOUBLE, INT, JSON, Kinds, LIST, MAP, NULL, OPTIONAL, STRING, TIMESTAMP, TYPE, UINT, describe,
};
use super::{
    Options,
    functions::{self, Shape},
    tree,
    variables::{self, Source, Variable},
};

/// The maps that hold only strings, apart from the headers.
const MAPS_OF_STRINGS: [&str; 4] = ["pathParameters", "request.path_params", "attributes", "context"];

/// A part that always fails.
pub(super) struct FailingPart {
    /// The id of its node.
    pub(super) id: u64,
    pub(super) cause: String,
}

/// Evaluates a tree that reads no variable, and gives the cause if it fails.
pub(super) type Evaluate<'e> = &'e dyn Fn(&IdedExpr) -> Option<String>;

/// The first such part of a tree that has passed lowering.
pub(super) fn find(tree: &IdedExpr, options: Options, evaluate: Evaluate) -> Option<FailingPart> {
    let mut search = Search { options, evaluate: Some(evaluate), locals: Vec::new(), found: None };
    let kinds = search.infer(tree).kinds;
    if options.boolean && kinds & BOOL == 0 {
        search.note(tree, format!("it gives {}, not a boolean", describe(kinds)));
    }
    search.found
}

/// The types that a value may have.
#[derive(Clone, Copy)]
struct Types {
    kinds: Kinds,
    /// Those of its elements, if it is a list or a map.
    elements: Kinds,
    /// Those of everything further inside.
    deeper: Kinds,
}

impl Types {
    const OF_JSON: Self = Self { kinds: JSON, elements: JSON, deeper: JSON };

    fn of(kinds: Kinds) -> Self {
        Self { kinds, elements: ANY, deeper: ANY }
    }

    fn element(self) -> Self {
        Self { kinds: self.elements, elements: self.deeper, deeper: self.deeper }
    }

    /// What a key or an index selects. In an optional it selects an optional.
    fn member(self) -> Self {
        if self.kinds & OPTIONAL == 0 { self.element() } else { Self::of(self.elements | OPTIONAL) }
    }

    fn of_variable(variable: &Variable) -> Self {
        let holds_strings = variable.source == Source::Headers
            || (variable.source == Source::Head && MAPS_OF_STRINGS.contains(&variable.name));
        match variable.shape {
            Shape::Text => Self::of(STRING),
            Shape::Number => Self::of(INT),
            Shape::Time => Self::of(TIMESTAMP),
            Shape::List => Self { elements: STRING, ..Self::of(LIST) },
            Shape::Map if holds_strings => Self { elements: STRING, ..Self::of(MAP) },
            Shape::Map if variable.name == "queryParameters" => {
                Self { kinds: MAP, elements: STRING | LIST, deeper: STRING }
            }
            Shape::Map => Self { kinds: MAP, ..Self::OF_JSON },
            _ => Self::OF_JSON,
        }
    }
}

struct Search<'s> {
    options: Options,
    /// `None` inside a part that has been evaluated.
    evaluate: Option<Evaluate<'s>>,
    /// The variables of the loops around the current node, innermost last.
    locals: Vec<(&'s str, Types)>,
    found: Option<FailingPart>,
}

impl<'s> Search<'s> {
    fn note(&mut self, tree: &IdedExpr, cause: String) {
        self.found.get_or_insert(FailingPart { id: tree.id, cause });
    }

    fn infer(&mut self, tree: &'s IdedExpr) -> Types {
        let is_plain = matches!(tree.expr, Expr::Literal(_) | Expr::List(_) | Expr::Ident(_));
        let Some(evaluate) = self.evaluate.filter(|_| !is_plain && self.is_constant(tree, &mut Vec::new())) else {
            return self.infer_by_signatures(tree);
        };
        // CEL lets `false && error` be false, so here only the evaluation says whether the part fails.
        let (earlier, _) = (self.found.take(), self.evaluate.take());
        let types = self.infer_by_signatures(tree);
        let inner = self.found.take();
        self.found =
            earlier.or_else(|| evaluate(tree).map(|cause| inner.unwrap_or(FailingPart { id: tree.id, cause })));
        self.evaluate = Some(evaluate);
        types
    }

    fn infer_by_signatures(&mut self, tree: &'s IdedExpr) -> Types {
        if let Some(types) = tree::dotted_name(tree).and_then(|name| self.named(&name)) {
            return types;
        }
        match &tree.expr {
            Expr::Literal(literal) => Types::of(match literal {
                LiteralValue::Boolean(_) => BOOL,
                LiteralValue::Int(_) => INT,
                LiteralValue::UInt(_) => UINT,
                LiteralValue::Double(_) => DOUBLE,
                LiteralValue::String(_) => STRING,
                LiteralValue::Bytes(_) => BYTES,
                LiteralValue::Null => NULL,
            }),
            Expr::Select(select) => {
                let operand = self.infer(&select.operand);
                if operand.kinds & (MAP | OPTIONAL) == 0 {
                    self.note(tree, format!("{} has no key `{}`", describe(operand.kinds), select.field));
                }
                if select.test { Types::of(BOOL) } else { operand.member() }
            }
            Expr::Call(call) => self.infer_call(tree, call),
            Expr::Comprehension(it) => self.infer_loop(tree, it),
            Expr::List(list) => {
                let elements = list.elements.iter().fold(0, |all, element| all | self.infer(element).kinds);
                let is_known = elements != 0 && list.optional_indices.is_empty();
                Types { elements: if is_known { elements } else { ANY }, ..Types::of(LIST) }
            }
            Expr::Map(map) => {
                for entry in &map.entries {
                    if let EntryExpr::MapEntry(entry) = &entry.expr {
                        self.infer(&entry.key);
                        self.infer(&entry.value);
                    }
                }
                Types::of(MAP)
            }
            // A key of `permission`, the row, or a group of variables such as `request`.
            Expr::Ident(_) => Types::OF_JSON,
            Expr::Struct(_) | Expr::Unspecified => Types::of(ANY),
        }
    }

    fn local(&self, name: &str) -> Option<Types> {
        self.locals.iter().rev().find(|(local, _)| *local == name).map(|(_, types)| *types)
    }

    fn named(&self, name: &str) -> Option<Types> {
        if name.split('.').next().is_some_and(|first| self.local(first).is_some()) {
            return self.local(name);
        }
        let name = name.trim_start_matches('.');
        let variable = variables::find_special(name, self.options).or_else(|| variables::find(name));
        variable.map(Types::of_variable).or_else(|| functions::is_type(name).then_some(Types::of(TYPE)))
    }

    fn infer_call(&mut self, tree: &IdedExpr, call: &'s CallExpr) -> Types {
        let qualified = functions::qualified_name(call);
        let target = call.target.as_deref().filter(|_| qualified.is_none());
        let name = qualified.as_deref().unwrap_or(&call.func_name);
        let operands = Vec::from_iter(target.into_iter().chain(&call.args).map(|operand| self.infer(operand)));
        let kinds = Vec::from_iter(operands.iter().map(|operand| operand.kinds));
        let Some(gives) = signatures::result(name, target.is_some(), &kinds) else { return Types::of(ANY) };
        if gives == 0 {
            let operands = Vec::from_iter(kinds.into_iter().map(describe)).join(" and ");
            self.note(tree, format!("`{}` does not apply to {operands}", written(name)));
            return Types::of(ANY);
        }
        if let Some(cause) = self.evaluate.zip(with_sample_operand(call)).and_then(|(evaluate, it)| evaluate(&it)) {
            self.note(tree, cause);
        }
        // No map that came from JSON has a number for a key either.
        if name == op::INDEX && is_negative(&call.args[1]) && (kinds[0] == LIST || operands[0].deeper == JSON) {
            self.note(tree, "an index counts from 0, and never from the end".into());
        }
        match name {
            op::INDEX => operands[0].member(),
            op::CONDITIONAL => Types::of(operands[1].kinds | operands[2].kinds),
            "split" | "findAll" => Types { elements: STRING, ..Types::of(LIST) },
            _ => Types::of(gives),
        }
    }

    fn infer_loop(&mut self, tree: &IdedExpr, it: &'s ComprehensionExpr) -> Types {
        let (range, start) = (self.infer(&it.iter_range), self.infer(&it.accu_init));
        if range.kinds & (LIST | MAP) == 0 {
            self.note(tree, format!("a loop runs over a list or a map, not over {}", describe(range.kinds)));
        }
        let outer = self.locals.len();
        self.locals.push((&it.accu_var, start));
        // A loop over nothing only gives a name to its accumulator.
        if !matches!(&it.iter_range.expr, Expr::List(list) if list.elements.is_empty()) {
            let first = match (&it.iter_var2, range.kinds) {
                (None, LIST) => range.element(),
                (Some(_), LIST) => Types::of(INT),
                _ if range.deeper == JSON => Types::OF_JSON,
                _ => Types::of(ANY),
            };
            self.locals.push((&it.iter_var, first));
            self.locals.extend(it.iter_var2.as_deref().map(|name| (name, range.element())));
            self.infer(&it.loop_step);
            self.locals.truncate(outer + 1);
        }
        let result = self.infer(&it.result);
        self.locals.pop();
        result
    }

    /// Whether `tree` reads no variable but those of its own loops, which are `bound`.
    fn is_constant(&self, tree: &'s IdedExpr, bound: &mut Vec<&'s str>) -> bool {
        let is_type = |name: String| self.local(&name).is_none() && functions::is_type(&name);
        match &tree.expr {
            _ if tree::dotted_name(tree).is_some_and(is_type) => true,
            Expr::Ident(name) => bound.contains(&name.as_str()),
            Expr::Call(call) if functions::qualified_name(call).is_some() => {
                call.args.iter().all(|argument| self.is_constant(argument, bound))
            }
            Expr::Comprehension(it) => {
                let outer = bound.len();
                let has_constant_start =
                    self.is_constant(&it.iter_range, bound) && self.is_constant(&it.accu_init, bound);
                bound.extend([it.accu_var.as_str(), &it.iter_var].into_iter().chain(it.iter_var2.as_deref()));
                let is_constant =
                    has_constant_start && [&it.loop_step, &it.result].iter().all(|it| self.is_constant(it, bound));
                bound.truncate(outer);
                is_constant
            }
            _ => tree::children(tree).into_iter().all(|child| self.is_constant(child, bound)),
        }
    }
}

/// Some literals fail a call whatever its first operand is: a zero to divide by, a place before the start of a text, and
/// an unknown time zone.
fn with_sample_operand(call: &CallExpr) -> Option<IdedExpr> {
    let literal = call.args.last().filter(|last| matches!(last.expr, Expr::Literal(_)))?.clone();
    let (target, args) = match &*call.func_name {
        op::DIVIDE | op::MODULO => (None, vec![literal.clone(), literal]),
        "substring" | "charAt" if is_negative(&literal) => {
            (Some(tree::node(Expr::Literal(LiteralValue::String(String::new().into()))).into()), vec![literal])
        }
        getter if getter.starts_with("get") => {
            (Some(tree::call("timestamp", vec![tree::int(0)]).into()), vec![literal])
        }
        _ => return None,
    };
    Some(tree::node(Expr::Call(CallExpr { func_name: call.func_name.clone(), target, args })))
}

fn is_negative(tree: &IdedExpr) -> bool {
    matches!(&tree.expr, Expr::Literal(LiteralValue::Int(number)) if *number.inner() < 0)
}

/// An operator or a function as its author wrote it.
fn written(name: &str) -> String {
    match name {
        "math.@max" => "math.greatest".into(),
        "math.@min" => "math.least".into(),
        _ if name.starts_with(char::is_alphabetic) => name.into(),
        _ => name.replace(['_', '@'], ""),
    }
}
