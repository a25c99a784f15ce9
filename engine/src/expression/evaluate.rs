//! Hands a lowered tree and its inputs to the `cel` crate.

use std::{
    borrow::Cow,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::OnceLock,
};

use cel::{
    ExecutionError,
    common::value::{CowVal, Val},
    context::VariableResolver,
};
use smallvec::SmallVec;

use super::{
    Expression, Scope, budget,
    cause::{self, EvaluationError},
    convert::Boxed,
    functions,
    input::{Input, Node, Path, PathError, Root},
    row::{self, Row},
    tree,
    variables::{self, Source},
};

/// Turns a result, which borrows from the evaluation, into something that outlives it.
pub(super) type Finish<T> = fn(&dyn Val) -> Result<T, EvaluationError>;

/// The inputs that have been read so far, so that a loop converts none twice.
pub(super) struct Memo<'a>(SmallVec<[OnceLock<Result<Boxed<'a>, PathError>>; 6]>);

impl Memo<'_> {
    pub(super) fn new(expression: &Expression) -> Self {
        Self(expression.inputs.iter().map(|_| OnceLock::new()).collect())
    }
}

/// Put into words only on demand: a row that fails is dropped without any.
pub(super) enum Failure {
    Execution(ExecutionError),
    Other(EvaluationError),
}

pub(super) struct Bindings<'e, 'a, 'r> {
    pub(super) expression: &'e Expression,
    pub(super) scope: Scope<'a>,
    pub(super) memo: &'e Memo<'a>,
    /// The current row has a memo of its own, while `memo` serves all rows.
    pub(super) row: Option<(&'e Row<'r>, &'e Memo<'r>)>,
}

impl<'a> Bindings<'_, 'a, '_> {
    pub(super) fn evaluate<T>(&self, finish: Finish<T>) -> Result<T, Failure> {
        let Expression { tree, steps, stack, .. } = self.expression;
        let run = || {
            budget::charge(*steps).map_err(|out| Failure::Execution(out.into()))?;
            let context = functions::context(self);
            let value = cel::Value::resolve_val(tree, &context).map_err(Failure::Execution)?;
            finish(value.as_ref()).map_err(Failure::Other)
        };
        stacker::maybe_grow(*stack, *stack, || {
            catch_unwind(AssertUnwindSafe(run)).unwrap_or(Err(Failure::Other(EvaluationError::Panicked)))
        })
    }

    pub(super) fn explain(&self, failure: Failure) -> EvaluationError {
        match failure {
            Failure::Execution(error) => EvaluationError::Failed(
                self.describe_input(&error).unwrap_or_else(|| cause::describe(&error, &self.expression.source)),
            ),
            Failure::Other(error) => error,
        }
    }

    pub(super) fn describe(&self, failure: Failure) -> String {
        self.explain(failure).to_string()
    }

    /// A resolver cannot return an error, so an input without a value surfaces as an undeclared name.
    fn describe_input(&self, error: &ExecutionError) -> Option<String> {
        let ExecutionError::UndeclaredReference(name) = error else { return None };
        let index = tree::input_index(name)?;
        let Input::Path(path) = self.expression.inputs.get(index)? else { return None };
        let fault = match self.row.filter(|_| path.root == Root::Row) {
            Some((_, memo)) => memo.0[index].get()?.as_ref().err(),
            None => self.memo.0[index].get()?.as_ref().err(),
        };
        fault.map(|fault| path.describe(fault))
    }

    fn read(&self, path: &Path) -> Result<Boxed<'a>, PathError> {
        let node = match &path.root {
            Root::Variable(variable) => match variable.read(self.scope)? {
                Node::Text(Cow::Borrowed(json)) if variable.source == Source::ResponseJson => {
                    return row::read_json(json, path, 0);
                }
                node => node,
            },
            Root::Group(group) => variables::read_group(group, self.scope)?,
            Root::Permission(key) => {
                Node::Json(self.scope.permission().and_then(|keys| keys.get(key)).ok_or(PathError::NoVariable)?)
            }
            Root::Row => return Err(PathError::Other("there is no current row".into())),
        };
        path.read(node, 0, Node::into_value)
    }
}

impl VariableResolver for Bindings<'_, '_, '_> {
    fn resolve<'b>(&'b self, name: &str) -> Option<CowVal<'b, 'b>> {
        let index = tree::input_index(name)?;
        let value: &'b (dyn Val + 'b) = match (self.expression.inputs.get(index)?, self.row) {
            (Input::Constant(value), _) => value.as_ref(),
            (Input::Path(path @ Path { root: Root::Row, .. }), Some((row, memo))) => {
                memo.0[index].get_or_init(|| row.read(path)).as_deref().ok()?
            }
            (Input::Path(path), _) => self.memo.0[index].get_or_init(|| self.read(path)).as_deref().ok()?,
        };
        Some(CowVal::Borrowed(value))
    }
}
