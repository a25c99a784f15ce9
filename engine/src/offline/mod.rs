//! Deciding with no sockets, for `explain` and for policy tests. It runs the same evaluator as the gateway.

pub(crate) mod check;
mod policy_tests;
pub(crate) mod simulate;
