//! Checks a parsed tree, and rewrites it into the one that is evaluated.

mod calls;
mod paths;

use std::{mem, ops::Range};

use cel::{
    IdedExpr,
    common::ast::{ComprehensionExpr, EntryExpr, Expr, LiteralValue, SourceInfo},
};

use super::{Expression, Options, Reads, functions::Shape, input::Input, metered, tree};
use crate::base::finding::{Finding, Findings};

/// The stack that a level of the tree takes in the crate's evaluator, which is far more without optimisation.
const STACK_PER_LEVEL: usize = if cfg!(debug_assertions) { 64 << 10 } else { 8 << 10 };
/// Room to convert, compare and drop JSON of the greatest depth, and to compile a regex.
const STACK_FOR_VALUES: usize = if cfg!(debug_assertions) { 768 << 10 } else { 256 << 10 };

pub(super) fn lower(
    mut tree: IdedExpr,
    places: &SourceInfo,
    options: Options,
    field: &str,
    findings: &mut Findings,
) -> Option<Expression> {
    let mut lowering = Lowering {
        places,
        options,
        field,
        findings,
        failed: false,
        locals: Vec::new(),
        inputs: Vec::new(),
        reads: Reads::default(),
    };
    let shape = lowering.lower(&mut tree);
    if let Some(what) = shape.unless_boolean().filter(|_| options.boolean && !lowering.failed) {
        lowering.error(0..places.source.trim_end().len(), format!("the expression gives {what}, not a boolean"));
    }
    let Lowering { failed, inputs, reads, .. } = lowering;
    let (steps, stack) = (tree::steps(&tree), STACK_FOR_VALUES + STACK_PER_LEVEL * tree::levels(&tree));
    (!failed).then_some(Expression { source: places.source.as_str().into(), tree, inputs, reads, steps, stack })
}

struct Lowering<'l> {
    places: &'l SourceInfo,
    options: Options,
    field: &'l str,
    findings: &'l mut Findings,
    failed: bool,
    /// The variables of the loops around the current node, innermost last.
    locals: Vec<(String, Shape)>,
    inputs: Vec<Input>,
    reads: Reads,
}

impl Lowering<'_> {
    /// Rewrites `tree` in place.
    fn lower(&mut self, tree: &mut IdedExpr) -> Shape {
        if let Some(shape) = self.lower_path(tree) {
            return shape;
        }
        let place = self.place(tree);
        match &mut tree.expr {
            Expr::Literal(literal) => shape_of(literal),
            Expr::Ident(name) => self.local(name).unwrap_or(Shape::Any),
            Expr::Select(select) => {
                self.lower(&mut select.operand);
                if select.test { Shape::Bool } else { Shape::Any }
            }
            Expr::Call(call) => {
                let shape;
                (*tree, shape) = self.lower_call(mem::take(call), place);
                shape
            }
            Expr::Comprehension(comprehension) => self.lower_loop(comprehension),
            Expr::List(list) => {
                list.elements.iter_mut().for_each(|element| _ = self.lower_copied(element));
                Shape::List
            }
            Expr::Map(map) => {
                for entry in &mut map.entries {
                    if let EntryExpr::MapEntry(entry) = &mut entry.expr {
                        self.lower_copied(&mut entry.key);
                        self.lower_copied(&mut entry.value);
                    }
                }
                Shape::Map
            }
            Expr::Struct(_) | Expr::Unspecified => {
                self.error(place, "there are no message types to construct").help("write a map: {'key': value}");
                Shape::Any
            }
        }
    }

    /// Lowers a value that the evaluator is going to copy.
    fn lower_copied(&mut self, tree: &mut IdedExpr) -> Shape {
        self.lower_through(metered::COPIED, tree)
    }

    /// Lowers `tree`, and passes it through `meter` unless what that would charge is already counted.
    fn lower_through(&mut self, meter: &str, tree: &mut IdedExpr) -> Shape {
        // A list or a map that is written out has paid for each of its parts.
        let is_written_out = matches!(tree.expr, Expr::Literal(_) | Expr::List(_) | Expr::Map(_));
        let shape = self.lower(tree);
        let is_counted = [metered::COPIED, metered::SCANNED].contains(&meter) && (is_written_out || shape.is_small());
        if !is_counted {
            *tree = tree::call(meter, vec![mem::take(tree)]);
        }
        shape
    }

    /// Lowers an operand that must be a boolean.
    fn lower_condition(&mut self, tree: &mut IdedExpr) {
        let place = self.place(tree);
        if let Some(what) = self.lower(tree).unless_boolean() {
            self.error(place, format!("this gives {what}, where a boolean is needed"));
        }
    }

    fn lower_loop(&mut self, it: &mut ComprehensionExpr) -> Shape {
        self.lower(&mut it.iter_range);
        let accumulator = self.lower_copied(&mut it.accu_init);
        self.locals.extend([(it.accu_var.clone(), accumulator), (it.iter_var.clone(), Shape::Any)]);
        self.lower(&mut it.loop_cond);
        self.lower(&mut it.loop_step);
        self.locals.pop();
        let shape = if is_accumulator(&it.result) { accumulator } else { self.lower_copied(&mut it.result) };
        self.locals.pop();

        let body = tree::steps(&it.loop_cond) + tree::steps(&it.loop_step);
        let body = tree::node(Expr::Literal(LiteralValue::Int((body as i64).into())));
        it.iter_range = tree::call(metered::LOOPED, vec![mem::take(&mut it.iter_range), body]);
        shape
    }

    fn local(&self, name: &str) -> Option<Shape> {
        self.locals.iter().rev().find(|(local, _)| local == name).map(|(_, shape)| *shape)
    }

    fn add_input(&mut self, input: Input) -> IdedExpr {
        let same = |known: &Input| matches!((known, &input), (Input::Path(known), Input::Path(new)) if known == new);
        tree::input(self.inputs.iter().position(same).unwrap_or_else(|| {
            self.inputs.push(input);
            self.inputs.len() - 1
        }))
    }

    /// The bytes of the token that made `tree`: a name, a literal, an operator or a call's parenthesis.
    fn place(&self, tree: &IdedExpr) -> Range<usize> {
        self.places.offset_for(tree.id).map_or(0..0, |(first, last)| first as usize..last as usize + 1)
    }

    fn error(&mut self, place: Range<usize>, message: impl Into<String>) -> &mut Finding {
        self.failed = true;
        self.findings.error(self.field, message).at(&self.places.source, place)
    }
}

fn shape_of(literal: &LiteralValue) -> Shape {
    match literal {
        LiteralValue::Boolean(_) => Shape::Bool,
        LiteralValue::Int(_) | LiteralValue::UInt(_) | LiteralValue::Double(_) => Shape::Number,
        LiteralValue::String(_) => Shape::Text,
        LiteralValue::Bytes(_) => Shape::Bytes,
        LiteralValue::Null => Shape::Null,
    }
}

/// Whether `tree` is the variable in which a macro gathers its result.
fn is_accumulator(tree: &IdedExpr) -> bool {
    matches!(&tree.expr, Expr::Ident(name) if name == "@result")
}
