//! Deciding with no sockets, for `explain` and for policy tests. It drives the same flow as the gateway.

pub(crate) mod check;
mod driver;
mod policy_tests;
pub(crate) mod simulate;
mod stored;
