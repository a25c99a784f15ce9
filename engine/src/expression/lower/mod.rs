//! Checks a parsed tree, and rewrites it into the one that is evaluated.

mod calls;
mod loops;
mod paths;

use std::{
    mem,
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind},
};

use cel::{
    ExecutionError, IdedExpr,
    common::{
        ast::{EntryExpr, Expr, LiteralValue, SourceInfo},
        value::{CowVal, Val},
    },
    context::VariableResolver,
};
use sluicegate_crds::Kind;

use self::loops::Local;
use super::{
    Expression, Options, Phase, Reads, budget, cause, failing,
    functions::{self, Shape},
    input::Input,
    metered, tree,
};
use crate::base::finding::{Finding, Findings, Reason};

/// The stack that a level of the tree takes in the crate's evaluator, which is far more without optimisation.
const STACK_PER_LEVEL: usize = if cfg!(debug_assertions) { 64 << 10 } else { 8 << 10 };
/// Room to convert, compare and drop JSON of the greatest depth, and to compile a regex.
const STACK_FOR_VALUES: usize = if cfg!(debug_assertions) { 768 << 10 } else { 256 << 10 };

/// What one part that reads no variable may take while it is checked. A part that takes more goes unchecked.
const STEPS_PER_CONSTANT: u64 = 10_000;

/// Gives `None` when it has reported an error on `field`.
pub(super) fn lower(
    tree: IdedExpr,
    places: &SourceInfo,
    options: Options,
    field: &str,
    findings: &mut Findings,
) -> Option<Expression> {
    let expression = rewrite(tree.clone(), places, options, field, findings)?;
    if let Some(part) = failing::find(&tree, options, &|part| {
        Some(cause::describe(&evaluate_constant(part, |_| ())?.err()?, &places.source))
    }) {
        findings
            .report(Reason::Tolerated, field, format!("this always fails: {}", part.cause))
            .at(&places.source, place(places, part.id));
    }
    Some(expression)
}

/// Evaluates a tree that reads no variable, unless that takes too long.
pub(super) fn evaluate_constant<T>(tree: &IdedExpr, finish: fn(&dyn Val) -> T) -> Option<Result<T, ExecutionError>> {
    let options = Options { boolean: false, ..Options::new(Phase::Response) };
    let expression =
        rewrite(tree.clone(), &SourceInfo::default(), options, "", &mut Findings::new(Kind::RuleBody, ""))?;
    let run = || {
        let context = functions::context(&expression);
        let value = cel::Value::resolve_val(&expression.tree, &context);
        value.map(|value| finish(value.as_ref()))
    };
    budget::within(STEPS_PER_CONSTANT, || catch_unwind(AssertUnwindSafe(run)).ok()).ok()?.0
}

/// Without a request, an expression has only its constants.
impl VariableResolver for Expression {
    fn resolve<'b>(&'b self, name: &str) -> Option<CowVal<'b, 'b>> {
        match self.inputs.get(tree::input_index(name)?)? {
            Input::Constant(value) => Some(CowVal::Borrowed(value.as_ref())),
            Input::Path(_) => None,
        }
    }
}

fn rewrite(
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
    locals: Vec<Local>,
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
            Expr::Ident(name) => {
                let Some(Local { shape, value, .. }) = self.local(name) else { return Shape::Any };
                value.iter().for_each(|value| *tree = value.clone());
                *shape
            }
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

    fn add_input(&mut self, input: Input) -> IdedExpr {
        let same = |known: &Input| matches!((known, &input), (Input::Path(known), Input::Path(new)) if known == new);
        tree::input(self.inputs.iter().position(same).unwrap_or_else(|| {
            self.inputs.push(input);
            self.inputs.len() - 1
        }))
    }

    /// The bytes of the token that made `tree`: a name, a literal, an operator or a call's parenthesis.
    fn place(&self, tree: &IdedExpr) -> Range<usize> {
        place(self.places, tree.id)
    }

    fn error(&mut self, place: Range<usize>, message: impl Into<String>) -> &mut Finding {
        self.failed = true;
        self.findings.error(self.field, message).at(&self.places.source, place)
    }
}

fn place(places: &SourceInfo, id: u64) -> Range<usize> {
    places.offset_for(id).map_or(0..0, |(first, last)| first as usize..last as usize + 1)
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
