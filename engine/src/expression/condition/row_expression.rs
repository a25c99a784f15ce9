//! A `rowExpression`: direct where it can be, and otherwise interpreted as a whole.

use super::Splitter;
use crate::{
    base::{finding::Findings, json::Lookup},
    expression::{
        Expression, Options, OutOfBudget, Reads, Scope,
        direct::{Direct, Operand, Truth},
        input::Path,
        lower::lower,
        parse,
        row::RowTest,
    },
};

/// CEL that says which rows of a response are kept.
#[derive(Debug)]
pub(crate) struct RowExpression {
    expression: Expression,
    direct: Option<Direct>,
    /// The parts of `direct` that do not read the row.
    operands: Vec<Expression>,
    paths: Vec<Vec<String>>,
}

/// A [`RowExpression`], ready for the rows of one response.
pub(crate) struct RowExpressionTest<'a> {
    direct: Option<&'a Direct>,
    operands: Vec<Operand>,
    interpreter: RowTest<'a>,
}

impl RowExpression {
    /// Gives `None` when it has reported an error on `field`.
    pub(crate) fn compile(source: &str, options: Options, field: &str, findings: &mut Findings) -> Option<Self> {
        parse::with_stack_for(source, || {
            let (tree, places) = parse::parse(source, field, findings)?;
            let expression = lower(tree.clone(), &places, options, field, findings)?;
            expression.inputs.iter().for_each(|input| input.warn_of_dotted_claim(field, findings));
            let mut splitter = Splitter { places: &places, options, operands: Vec::new(), terms: Vec::new() };
            let direct = splitter.direct(&tree);
            let operands = if direct.is_some() { splitter.operands } else { Vec::new() };
            let paths = expression.row_inputs().map(Path::with_probed_key).collect();
            Some(Self { expression, direct, operands, paths })
        })
    }

    pub(crate) fn reads(&self) -> &Reads {
        self.expression.reads()
    }

    /// A row is asked only for these paths, and for the paths that they start with.
    pub(crate) fn paths(&self) -> &[Vec<String>] {
        &self.paths
    }

    pub(crate) fn prepare<'a>(&'a self, scope: &Scope<'a>) -> RowExpressionTest<'a> {
        RowExpressionTest {
            direct: self.direct.as_ref(),
            operands: self.operands.iter().map(|operand| operand.to_operand(scope)).collect(),
            interpreter: self.expression.row_test(scope),
        }
    }
}

impl RowExpressionTest<'_> {
    /// Whether the expression is true of `row`, which must be an object. A row on which it fails is not kept.
    pub(crate) fn keeps(&mut self, row: &dyn Lookup) -> Result<bool, OutOfBudget> {
        let Ok(json @ [b'{', ..]) = row.json_at(&[]) else { return Ok(false) };
        self.interpreter.allow_for(json.len());
        let direct = self.direct.and_then(|direct| direct.test(row, &self.operands));
        Ok(direct.map_or_else(|| self.interpreter.test(row), Ok)? == Truth::True)
    }
}
