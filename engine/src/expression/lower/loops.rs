//! Makes loops pay, and keeps track of their variables.

use std::mem;

use cel::{
    IdedExpr,
    common::ast::{ComprehensionExpr, Expr, operators},
};

use super::{Lowering, is_accumulator};
use crate::{
    base::format::Format,
    expression::{functions::Shape, library::macros, metered, tree},
};

/// A variable of a loop.
pub(super) struct Local {
    name: String,
    pub(super) shape: Shape,
    /// The lowered tree to read in its place, if the evaluator has no such variable.
    pub(super) value: Option<IdedExpr>,
}

impl Lowering<'_> {
    pub(super) fn local(&self, name: &str) -> Option<&Local> {
        self.locals.iter().rev().find(|local| local.name == name)
    }

    pub(super) fn lower_loop(&mut self, it: &mut ComprehensionExpr) -> Shape {
        let outer = self.locals.len();
        self.lower(&mut it.iter_range);
        let accumulator = self.declare_accumulator(it);
        self.declare_variables(it);
        self.lower(&mut it.loop_cond);
        self.lower(&mut it.loop_step);
        self.locals.truncate(outer + 1);
        let shape = if is_accumulator(&it.result) { accumulator } else { self.lower_copied(&mut it.result) };
        self.locals.pop();

        let body = tree::steps(&it.loop_cond) + tree::steps(&it.loop_step);
        it.iter_range = tree::call(metered::LOOPED, vec![mem::take(&mut it.iter_range), tree::int(body as i64)]);
        shape
    }

    fn declare_accumulator(&mut self, it: &mut ComprehensionExpr) -> Shape {
        let is_bind = it.iter_var == macros::BIND;
        if is_bind {
            self.findings.needs(Format::V2);
        }
        // An input is read once anyway. Read in place, it is not copied, and it fails only where it is used.
        let (shape, value) = match is_bind.then(|| self.lower_path(&mut it.accu_init)).flatten() {
            Some(shape) => (shape, Some(mem::replace(&mut it.accu_init, tree::int(0)))),
            None => (self.lower_copied(&mut it.accu_init), None),
        };
        self.locals.push(Local { name: it.accu_var.clone(), shape, value });
        shape
    }

    fn declare_variables(&mut self, it: &mut ComprehensionExpr) {
        let Some(second) = it.iter_var2.take() else {
            return self.locals.push(Local { name: it.iter_var.clone(), shape: Shape::Any, value: None });
        };
        self.findings.needs(Format::V2);
        it.iter_range = tree::call(macros::ENTRIES, vec![mem::take(&mut it.iter_range)]);
        // No loop inside this one gets the same name.
        let entry = format!("@entry{}", self.locals.len());
        for (index, name) in (0..).zip([mem::replace(&mut it.iter_var, entry.clone()), second]) {
            let value = tree::call(operators::INDEX, vec![tree::node(Expr::Ident(entry.clone())), tree::int(index)]);
            self.locals.push(Local { name, shape: Shape::Any, value: Some(value) });
        }
    }
}
