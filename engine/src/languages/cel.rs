//! CEL as an engine.

use super::{Decision, Engine, Evaluation};
use crate::{
    expression::{Expression, Reads, Scope},
    request::call::Call,
};

pub(crate) struct Cel(pub(crate) Expression);

impl Engine for Cel {
    fn evaluate<'a>(&'a self, call: &'a Call) -> Evaluation<'a> {
        self.0.test(&Scope::request(call)).map_or_else(Decision::fail, Decision::from).into()
    }

    fn reads(&self) -> Reads {
        self.0.reads().clone()
    }

    fn may_mutate(&self) -> bool {
        false
    }

    fn is_cel_expression(&self) -> bool {
        true
    }

    fn evaluates_without_arguments(&self) -> bool {
        true
    }
}
