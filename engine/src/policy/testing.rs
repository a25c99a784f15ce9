//! Resources written as JSON, for tests and fuzz targets.

use std::sync::Arc;

use serde_json::Value;
use sluicegate_crds::Kind;

use super::{
    compile::{Compiler, Index},
    resources::{Resources, parse_spec},
    runtime::Runtime,
};

pub(crate) fn resources<'n>(specs: impl IntoIterator<Item = (Kind, &'n str, Value)>) -> Resources {
    let mut resources = Resources::default();
    for (kind, name, spec) in specs {
        resources.insert(name, parse_spec(kind, name, &spec).unwrap(), None);
    }
    resources
}

/// The runtime of the policy `p`. What is broken in it denies.
pub(crate) fn runtime<'n>(specs: impl IntoIterator<Item = (Kind, &'n str, Value)>) -> Arc<Runtime> {
    let resources = resources(specs);
    let build = Compiler::default().assemble(&resources, &Index::new(&resources), "p", None);
    build.runtime.unwrap_or_else(|| panic!("{:#?}", build.findings))
}
