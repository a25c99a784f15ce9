//! A resource as the files declare it.

use serde_json::Value;
use sluicegate_crds::Spec;
use sluicegate_engine::ResourceId;

use crate::places::Places;

/// One resource in the files.
#[derive(Clone, Debug)]
pub(super) struct Declared {
    pub(super) id: ResourceId,
    pub(super) namespace: Option<String>,
    pub(super) created: Option<String>,
    /// The spec, or the JSON that could not be read as one.
    pub(super) spec: Result<Spec, Box<Value>>,
    pub(super) places: Places,
}
