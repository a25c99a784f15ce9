//! What a policy allows, worked out from its runtime without any request.
//!
//! A [`model`] turns each operation into formulas of the [`logic`]. What depends only on the caller's roles is decided
//! there, and any other term stays a named condition. The [`matrix`] fills in each role, and [`diff`] looks for a
//! caller to whom one policy's formula grants more than the other's. The `seeded` tests check both against the real
//! flow.

mod diff;
mod logic;
mod matrix;
mod model;
mod names;
#[cfg(test)]
mod seeded;

pub use self::{
    diff::{Change, ChangeKind, diff},
    logic::Caller,
    matrix::{Cell, DescribedOperation, FieldCell, FieldLine, Line, Matrix, Section},
    names::{Decider, NamedField, Purpose},
};
