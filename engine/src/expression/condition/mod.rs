//! A condition on a row, split into its terms so that what does not depend on the row is worked out once.

mod negation;
mod row_expression;

use std::ops::Range;

use cel::{
    IdedExpr,
    common::ast::{Expr, LiteralValue, SourceInfo, operators as op},
};
use serde_json::Value;
use sluicegate_crds::Kind;
use smallvec::SmallVec;

pub(crate) use self::row_expression::RowExpression;
use super::{
    Expression, Options, Reads, Scope,
    budget::{self, OutOfBudget},
    direct::{Comparison, Direct, Operand, Truth},
    evaluate::{Bindings, Memo},
    input::{Input, Path, Probe, Root},
    lower::lower,
    parse,
    row::RowTest,
    tree::{keys_of_elements, paths_past_indexes},
};
use crate::base::{
    finding::Findings,
    json::{Absent, Node},
};

/// CEL that is true or false of a `row`.
#[derive(Debug)]
pub(crate) struct RowCondition {
    terms: Vec<Term>,
    /// The parts of the terms that do not read the row.
    operands: Vec<Expression>,
    reads: Reads,
}

/// An operand of a condition's outermost `&&`s.
#[derive(Debug)]
pub(crate) struct Term {
    /// The term as it is written.
    pub(crate) text: Box<str>,
    pub(crate) expression: Expression,
    pub(crate) pin: Option<Pin>,
    /// The paths of the row that it reads under `!` or `!=`.
    pub(crate) negated_paths: Vec<Vec<String>>,
    /// Every path of the row that it names.
    pub(crate) paths: Vec<Vec<String>>,
    /// Those that go on past an index. `paths` has each only as far as its list.
    pub(crate) indexed_paths: Vec<Vec<String>>,
    /// The keys that its macros read of elements, to which no path leads.
    pub(crate) element_keys: Vec<String>,
    direct: Option<Direct>,
}

/// A term `row.PATH == VALUE`, whose value does not depend on the row.
#[derive(Debug)]
pub(crate) struct Pin {
    pub(crate) path: Vec<String>,
    operand: usize,
}

/// What a condition's terms come to for one request, as far as the row has no part in them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Prepared(SmallVec<[Operand; 2]>);

/// The interpreters of one condition's terms, each started when it is first needed.
pub(crate) struct Interpreters<'a> {
    scope: Scope<'a>,
    /// The size of all the rows that will be tested, in proportion to which each term gets more steps.
    bytes: usize,
    tests: Vec<Option<RowTest<'a>>>,
}

/// The term that makes a condition untrue of every row.
#[derive(Debug)]
pub(crate) enum Unmet<'c> {
    False(&'c Term),
    Failed(&'c Term, String),
    /// A pin whose value is missing, or is no number, boolean or string with something in it.
    NoValue(&'c Term, Option<String>),
}

impl RowCondition {
    /// Gives `None` when it has reported an error on `field`.
    pub(crate) fn compile(source: &str, options: Options, field: &str, findings: &mut Findings) -> Option<Self> {
        parse::with_stack_for(source, || {
            let (tree, places) = parse::parse(source, field, findings)?;
            let Expression { reads, inputs, .. } = lower(tree.clone(), &places, options, field, findings)?;
            inputs.iter().for_each(|input| input.warn_of_dotted_claim(field, findings));
            let mut splitter = Splitter { places: &places, options, operands: Vec::new(), terms: Vec::new() };
            splitter.split(&tree, 0..source.len())?;
            Some(Self { terms: splitter.terms, operands: splitter.operands, reads })
        })
    }

    pub(crate) fn reads(&self) -> &Reads {
        &self.reads
    }

    pub(crate) fn terms(&self) -> &[Term] {
        &self.terms
    }

    /// Evaluates all that does not read the row.
    pub(crate) fn prepare(&self, scope: &Scope) -> Result<Prepared, Unmet<'_>> {
        for term in self.terms.iter().filter(|term| !term.reads_row()) {
            if !term.expression.test(scope).map_err(|cause| Unmet::Failed(term, cause.to_string()))? {
                return Err(Unmet::False(term));
            }
        }
        Ok(Prepared(self.operands.iter().map(|operand| operand.to_operand(scope)).collect()))
    }

    /// Each pin's term, path and value, or the first pin that has no value.
    pub(crate) fn pins(&self, prepared: &Prepared) -> impl Iterator<Item = Result<(&Term, &Pin, Value), Unmet<'_>>> {
        self.terms.iter().filter_map(|term| {
            let pin = term.pin.as_ref()?;
            Some(match &prepared.0[pin.operand] {
                Operand::Failed(cause) => Err(Unmet::NoValue(term, Some(cause.clone()))),
                operand => operand.as_pin_value().map(|value| (term, pin, value)).ok_or(Unmet::NoValue(term, None)),
            })
        })
    }

    /// The index of the first term that is not true of `row`, with its result.
    pub(crate) fn first_untrue<'a>(
        &'a self,
        row: Node,
        prepared: &Prepared,
        interpreters: &mut Interpreters<'a>,
    ) -> Result<Option<(usize, Truth)>, OutOfBudget> {
        for (index, term) in self.terms.iter().enumerate().filter(|(_, term)| term.reads_row()) {
            let truth = match term.direct.as_ref().and_then(|direct| direct.test(&row, &prepared.0)) {
                Some(truth) => truth,
                None => interpreters.of(index, term).test(&row)?,
            };
            if truth != Truth::True {
                return Ok(Some((index, truth)));
            }
        }
        Ok(None)
    }

    /// A key that the condition reads and `row` gives twice, though the result may not depend on it.
    pub(crate) fn repeated_key(&self, row: Node) -> Option<&str> {
        // A pin that is true has read its path in full.
        let mut paths = self.terms.iter().filter(|term| term.pin.is_none()).flat_map(|term| &term.paths);
        paths.find_map(|path| match row.at(path) {
            Err(Absent::Repeated(place)) => Some(path[place].as_str()),
            _ => None,
        })
    }
}

impl Term {
    pub(crate) fn reads_row(&self) -> bool {
        self.expression.reads_row()
    }

    /// Why the term fails on `row`, in words that quote no value.
    pub(crate) fn describe_failure(&self, row: Node, scope: &Scope) -> String {
        self.expression.row_test(scope).describe_failure(&row)
    }
}

impl<'a> Interpreters<'a> {
    pub(crate) fn new(scope: Scope<'a>, bytes: usize) -> Self {
        Self { scope, bytes, tests: Vec::new() }
    }

    fn of(&mut self, index: usize, term: &'a Term) -> &mut RowTest<'a> {
        if self.tests.len() <= index {
            self.tests.resize_with(index + 1, || None);
        }
        self.tests[index].get_or_insert_with(|| {
            let mut test = term.expression.row_test(&self.scope);
            test.allow_for(self.bytes);
            test
        })
    }
}

impl Expression {
    fn reads_row(&self) -> bool {
        self.reads.whole_row || !self.reads.row_fields.is_empty()
    }

    fn row_inputs(&self) -> impl Iterator<Item = &Path> {
        self.inputs.iter().filter_map(|input| match input {
            Input::Path(path @ Path { root: Root::Row, .. }) => Some(path),
            _ => None,
        })
    }

    fn row_paths(&self) -> impl Iterator<Item = Vec<String>> {
        // `'x' in row.tags` more likely looks for an element than for a key.
        let named = |path: &Path| match path.probe {
            Probe::Holds(_) if !path.keys.is_empty() => path.keys.clone(),
            _ => path.with_probed_key(),
        };
        self.row_inputs().map(named).filter(|keys| !keys.is_empty())
    }

    /// The path of the row that is all there is to this expression.
    fn as_row_input(&self) -> Option<&Path> {
        self.row_inputs().next().filter(|_| matches!(self.tree.expr, Expr::Ident(_)))
    }

    fn to_operand(&self, scope: &Scope) -> Operand {
        let memo = Memo::new(self);
        let bindings = Bindings { expression: self, scope: *scope, memo: &memo, row: None };
        match budget::within(budget::STEPS, || bindings.evaluate(|value| Ok(Operand::of(value)))) {
            Ok((result, _)) => result.unwrap_or_else(|failure| Operand::Failed(bindings.describe(failure))),
            // Running out is no failure that `||` may absorb, so it is left for the interpreter to meet again.
            Err(OutOfBudget) => Operand::Other,
        }
    }
}

/// Takes apart a tree that has been checked as a whole.
struct Splitter<'s> {
    places: &'s SourceInfo,
    options: Options,
    operands: Vec<Expression>,
    terms: Vec<Term>,
}

impl Splitter<'_> {
    /// `bytes` are those of the source that `tree` came from, give or take parentheses.
    fn split(&mut self, tree: &IdedExpr, bytes: Range<usize>) -> Option<()> {
        if let Some((op::LOGICAL_AND, [left, right])) = operation(tree) {
            let operator = self.places.offset_for(tree.id).map_or(bytes.start, |(first, _)| first as usize);
            self.split(left, bytes.start..operator)?;
            return self.split(right, operator + "&&".len()..bytes.end);
        }
        let expression = self.lower(tree)?;
        let direct = expression.reads_row().then(|| self.direct(tree)).flatten();
        let is_pin = operation(tree).is_some_and(|(_, sides)| !sides.iter().any(is_null_list_or_map));
        let pin = match &direct {
            Some(Direct::Compare(path, Comparison::Equal, operand)) if is_pin => {
                Some(Pin { path: path.clone(), operand: *operand })
            }
            _ => None,
        };
        let text = balanced(self.places.source.get(bytes).unwrap_or(&self.places.source)).into();
        let (paths, negated_paths) = (expression.row_paths().collect(), negation::negated_paths(tree));
        let (indexed_paths, element_keys) = (paths_past_indexes(tree), keys_of_elements(tree));
        self.terms.push(Term { text, paths, indexed_paths, element_keys, negated_paths, expression, pin, direct });
        Some(())
    }

    fn lower(&self, tree: &IdedExpr) -> Option<Expression> {
        let options = Options { boolean: false, ..self.options };
        lower(tree.clone(), self.places, options, "", &mut Findings::new(Kind::DataPolicy, ""))
    }

    fn direct(&mut self, tree: &IdedExpr) -> Option<Direct> {
        let expression = self.lower(tree)?;
        if !expression.reads_row() {
            return Some(Direct::Operand(self.add_operand(expression)));
        }
        match expression.as_row_input() {
            Some(Path { keys, probe: Probe::Value, .. }) => return Some(Direct::Field(keys.clone())),
            Some(Path { probe: Probe::Has(_), .. }) => return expression.row_paths().next().map(Direct::Has),
            _ => {}
        }
        Some(match operation(tree)? {
            (op::LOGICAL_AND, [left, right]) => Direct::And([self.direct(left)?, self.direct(right)?].into()),
            (op::LOGICAL_OR, [left, right]) => Direct::Or([self.direct(left)?, self.direct(right)?].into()),
            (op::LOGICAL_NOT, [term]) => Direct::Not(self.direct(term)?.into()),
            (operator, [left, right]) => {
                let comparison = Comparison::of(operator);
                let is_row_first = self.lower(left)?.reads_row();
                let (field, value) = if is_row_first { (left, right) } else { (right, left) };
                let (field, value) = (self.lower(field)?, self.lower(value).filter(|value| !value.reads_row())?);
                let path = field.as_row_input().filter(|path| path.probe == Probe::Value && !path.keys.is_empty())?;
                let path = (comparison.is_some() || operator == op::IN).then(|| path.keys.clone())?;
                match (comparison, is_row_first, self.add_operand(value)) {
                    (Some(comparison), true, operand) => Direct::Compare(path, comparison, operand),
                    (Some(comparison), false, operand) => Direct::Compare(path, comparison.mirrored(), operand),
                    (None, true, operand) => Direct::IsAmong(path, operand),
                    (None, false, operand) => Direct::Holds(path, operand),
                }
            }
            _ => return None,
        })
    }

    fn add_operand(&mut self, operand: Expression) -> usize {
        self.operands.push(operand);
        self.operands.len() - 1
    }
}

fn operation(tree: &IdedExpr) -> Option<(&str, &[IdedExpr])> {
    match &tree.expr {
        Expr::Call(call) if call.target.is_none() => Some((&call.func_name, &call.args)),
        _ => None,
    }
}

fn is_null_list_or_map(tree: &IdedExpr) -> bool {
    matches!(tree.expr, Expr::Literal(LiteralValue::Null) | Expr::List(_) | Expr::Map(_))
}

/// `text` without the parentheses at its ends whose partners are in other terms.
fn balanced(text: &str) -> &str {
    let (mut open, mut quote, mut is_escaped) = (0, None, false);
    for character in text.chars() {
        match (quote, character) {
            (Some(_), _) if is_escaped => is_escaped = false,
            (Some(_), '\\') => is_escaped = true,
            (Some(opener), _) if opener == character => quote = None,
            (None, '\'' | '"') => quote = Some(character),
            (None, '(') => open += 1,
            (None, ')') => open -= 1,
            _ => {}
        }
    }
    let text = (0..open).fold(text.trim(), |text, _| text.strip_prefix('(').unwrap_or(text).trim());
    (open..0).fold(text, |text, _| text.strip_suffix(')').unwrap_or(text).trim())
}

#[cfg(test)]
mod tests;
