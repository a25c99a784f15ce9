//! Casbin models, decided as Go's Casbin decides them.
//!
//! The `casbin` crate runs matchers as Rhai scripts, which read quotes, `in` and integers differently and have no bound
//! on their work. So the language is implemented here: `model` and `formats` read the texts, `policy` checks one against
//! the other, and `evaluate` runs the result.

mod engine;
mod error;
mod evaluate;
mod formats;
mod functions;
mod model;
mod pattern;
mod policy;
mod precompile;
mod roles;
mod syntax;
#[cfg(test)]
mod tests;
mod value;

pub(crate) use engine::Casbin;
pub use formats::format_of_file;
pub use model::Model;
pub use policy::Policy;
