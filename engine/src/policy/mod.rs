//! From resources to a bundle, and from a bundle to a runtime.

pub(crate) mod bundle;
mod canonical;
pub(crate) mod compile;
pub(crate) mod resources;
pub(crate) mod runtime;
#[cfg(any(test, fuzzing))]
pub(crate) mod testing;
