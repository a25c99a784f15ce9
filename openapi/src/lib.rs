//! OpenAPI 3.0 and 3.1 descriptions, and what they say about a policy.
//!
//! A [`Description`] is read with the parser of manifests, so it may have the same encodings, and its faults have a
//! line and column. [`draft`] makes a first policy from it, and [`Description::misfits`] checks a policy against it.
//!
//! This crate serves sluicegate's command line, and may change in any release.

mod description;
mod draft;
mod fit;
mod reader;
mod references;
mod schema;
mod shape;
mod template;

pub use self::{
    description::Description,
    draft::{Drafted, draft},
};
