//! Manifests on disk, as `-f` takes them.
//!
//! Text is parsed with the place of each value (`json`, `yaml`), searched for our kinds (`document`) and checked against the
//! schemas (`shape`). What the compiler then finds is traced back to a line and column (`places`).
//!
//! This crate serves sluicegate's other crates, and may change in any release.

mod case;
mod declared;
mod diagnostic;
mod document;
mod files;
pub mod foreign;
mod json;
pub mod light_fabric;
mod node;
mod parse;
mod places;
mod reader;
mod set;
mod shape;
mod source;
mod syntax;
mod yaml;

pub use self::{
    case::read_test,
    diagnostic::{Diagnostic, Origin},
    files::list_files,
    node::{Content, Node},
    reader::Reader,
    set::{Checked, Compiled, Manifests},
    source::{Place, Position, Source},
};
