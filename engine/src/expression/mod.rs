//! CEL, compiled once and evaluated within a budget.
//!
//! The `cel` crate parses and evaluates. Between the two, [`lower`] checks the tree and rewrites it in two ways.
//! A path such as `request.claims.tier` becomes one numbered [`input`], so that only what is read is converted.
//! Work that grows with its operands goes through a [`metered`] function, which charges the [`budget`] first.

mod budget;
mod cause;
mod condition;
mod convert;
mod direct;
mod evaluate;
mod failing;
mod functions;
mod input;
mod library;
mod light_fabric;
mod lower;
mod metered;
mod outline;
mod parse;
mod pattern;
mod print;
mod row;
#[cfg(test)]
mod tests;
mod tree;
mod variables;

use cel::IdedExpr;
use serde_json::Value;
use sluicegate_crds::{Dialect, Object};

pub(crate) use self::{
    budget::OutOfBudget,
    condition::{Interpreters, Prepared, RowCondition, RowExpression, Term, Unmet},
    direct::Truth,
    outline::{Outline, OutlineTerm, ROLES},
};
use self::{
    cause::EvaluationError,
    evaluate::{Bindings, Memo},
    input::Input,
    row::RowTest,
};
use crate::{
    base::finding::{Findings, Span},
    request::call::Call,
};

/// When an expression runs, which decides the variables that it may read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Request,
    Response,
    /// A `rowExpression`.
    Row,
    /// The `where` or `check` of a grant, which reads a row and the head of the request.
    Grant,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Options {
    pub(crate) phase: Phase,
    /// Refuses `matches`.
    pub(crate) strict: bool,
    /// Refuses a result that plainly is no boolean.
    pub(crate) boolean: bool,
    pub(crate) dialect: Option<Dialect>,
    pub(crate) keep_final_slash: bool,
}

impl Options {
    /// The options of a plain condition.
    pub(crate) const fn new(phase: Phase) -> Self {
        Self { phase, strict: false, boolean: true, dialect: None, keep_final_slash: false }
    }
}

/// What a condition reads, of the things that cost something to provide.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reads {
    /// The request's body, in any form.
    pub body: bool,
    /// The request's body as JSON.
    pub body_json: bool,
    /// The arguments of an MCP tool.
    pub tool_arguments: bool,
    /// The response's body.
    pub response_body: bool,
    /// The fields of `row` that a `rowExpression` names.
    pub row_fields: Vec<String>,
    /// Fields of `row` that it does not name, as in `row[key]`.
    pub whole_row: bool,
    /// The names that are not built in, and so must be keys of the endpoint's `permission`.
    pub free_variables: Vec<FreeVariable>,
}

/// A name that an endpoint's `permission` must supply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FreeVariable {
    /// The name.
    pub name: String,
    /// Where it is first read.
    pub span: Span,
}

/// The names of the built-in variables, for a "did you mean".
pub(crate) fn variable_names<'n>() -> impl Iterator<Item = &'n str> {
    variables::roots()
}

/// What an expression is evaluated against.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    call: &'a Call,
    response: Option<(u16, &'a [u8])>,
    /// The GET that found the row on which `call` acts. A grant reads that collection's `permission` and variables.
    lookup: Option<&'a Call>,
}

impl<'a> Scope<'a> {
    pub(crate) fn request(call: &'a Call) -> Self {
        Self { call, response: None, lookup: None }
    }

    pub(crate) fn response(call: &'a Call, status: u16, body: &'a [u8]) -> Self {
        Self { call, response: Some((status, body)), lookup: None }
    }

    /// A request that acts on the row which `lookup` found.
    pub(crate) fn on_row_of(call: &'a Call, lookup: &'a Call) -> Self {
        Self { call, response: None, lookup: Some(lookup) }
    }

    pub(crate) fn call(self) -> &'a Call {
        self.call
    }

    fn permission(self) -> Option<&'a Object> {
        self.lookup.unwrap_or(self.call).permission()
    }

    /// If a name comes twice, the later value counts.
    fn path_parameters(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.call.path_parameters().chain(self.lookup.into_iter().flat_map(Call::path_parameters))
    }
}

/// A checked expression.
#[derive(Debug)]
pub(crate) struct Expression {
    source: Box<str>,
    tree: IdedExpr,
    inputs: Vec<Input>,
    reads: Reads,
    /// The steps that it takes outside its loops and metered calls.
    steps: u64,
    /// The bytes of stack that evaluating it may need.
    stack: usize,
}

impl Expression {
    /// Gives `None` when it has reported an error on `field`.
    pub(crate) fn compile(source: &str, options: Options, field: &str, findings: &mut Findings) -> Option<Self> {
        parse::with_stack_for(source, || {
            let (tree, places) = parse::parse(source, field, findings)?;
            let expression = lower::lower(tree, &places, options, field, findings)?;
            expression.inputs.iter().for_each(|input| input.warn_of_dotted_claim(field, findings));
            Some(expression)
        })
    }

    pub(crate) fn reads(&self) -> &Reads {
        &self.reads
    }

    /// Evaluates a condition.
    pub(crate) fn test(&self, scope: &Scope<'_>) -> Result<bool, EvaluationError> {
        self.evaluate_once(scope, convert::to_bool)
    }

    /// Evaluates to any value that JSON can hold.
    pub(crate) fn to_json(&self, scope: &Scope<'_>) -> Result<Value, EvaluationError> {
        self.evaluate_once(scope, |value| {
            budget::weigh(value)?;
            convert::to_json(value)
        })
    }

    /// Prepares to test the rows of one response.
    fn row_test<'a>(&'a self, scope: &Scope<'a>) -> RowTest<'a> {
        RowTest::new(self, *scope)
    }

    fn evaluate_once<T>(&self, scope: &Scope<'_>, finish: evaluate::Finish<T>) -> Result<T, EvaluationError> {
        let memo = Memo::new(self);
        let bindings = Bindings { expression: self, scope: *scope, memo: &memo, row: None };
        let (result, _) = budget::within(budget::STEPS, || bindings.evaluate(finish))?;
        result.map_err(|failure| bindings.explain(failure))
    }
}
