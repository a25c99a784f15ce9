//! A stored resource of any of our kinds, read so that nothing a user wrote in it can fail a list or a watch.

use std::{borrow::Cow, collections::BTreeMap};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, Time};
use kube::{
    Resource,
    core::{ApiResource, DynamicResourceScope},
};
use serde::{Deserialize, Deserializer};
use serde_json::{Value, value::RawValue};
use sluicegate_crds::PolicyStatus;

/// Maps a resource's UID to one of its generations.
pub(crate) type Generations = BTreeMap<String, i64>;

#[derive(Clone, Debug, Deserialize)]
pub(crate) struct Object {
    #[serde(deserialize_with = "needed_metadata")]
    pub(crate) metadata: ObjectMeta,
    /// Kept as text, because even parsing it into a `Value` fails when it is nested too deeply.
    spec: Option<Box<RawValue>>,
    /// A policy's status has all the fields of the other kinds'. A status that cannot be read counts as empty.
    #[serde(default, deserialize_with = "readable_status")]
    pub(crate) status: PolicyStatus,
}

impl Object {
    pub(crate) fn name(&self) -> &str {
        self.metadata.name.as_deref().unwrap_or_default()
    }

    pub(crate) fn uid(&self) -> &str {
        self.metadata.uid.as_deref().unwrap_or_default()
    }

    pub(crate) fn generation(&self) -> i64 {
        self.metadata.generation.unwrap_or_default()
    }

    pub(crate) fn spec_json(&self) -> &str {
        self.spec.as_deref().map_or("null", RawValue::get)
    }

    /// As much of the spec as can be read. A field that cannot is left out.
    pub(crate) fn salvaged_spec(&self) -> Value {
        let fields: BTreeMap<String, &RawValue> = serde_json::from_str(self.spec_json()).unwrap_or_default();
        let readable = |(name, raw): (String, &RawValue)| Some((name, serde_json::from_str(raw.get()).ok()?));
        Value::Object(fields.into_iter().filter_map(readable).collect())
    }

    /// Whether it only waits for a finalizer. It then counts as deleted, so that deleting a rule always revokes.
    pub(crate) fn is_terminating(&self) -> bool {
        self.metadata.deletion_timestamp.is_some()
    }
}

/// Leaves out annotations and `managedFields`, which are larger than the spec and nested as deeply.
fn needed_metadata<'de, D: Deserializer<'de>>(deserializer: D) -> Result<ObjectMeta, D::Error> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Needed {
        name: Option<String>,
        namespace: Option<String>,
        uid: Option<String>,
        resource_version: Option<String>,
        generation: Option<i64>,
        creation_timestamp: Option<Time>,
        deletion_timestamp: Option<Time>,
    }

    let Needed { name, namespace, uid, resource_version, generation, creation_timestamp, deletion_timestamp } =
        Needed::deserialize(deserializer)?;
    let rest = ObjectMeta::default();
    Ok(ObjectMeta {
        name,
        namespace,
        uid,
        resource_version,
        generation,
        creation_timestamp,
        deletion_timestamp,
        ..rest
    })
}

fn readable_status<'de, D: Deserializer<'de>>(deserializer: D) -> Result<PolicyStatus, D::Error> {
    Ok(serde_json::from_str(<Box<RawValue>>::deserialize(deserializer)?.get()).unwrap_or_default())
}

impl Resource for Object {
    type DynamicType = ApiResource;
    type Scope = DynamicResourceScope;

    fn kind(resource: &ApiResource) -> Cow<'_, str> {
        resource.kind.as_str().into()
    }

    fn group(resource: &ApiResource) -> Cow<'_, str> {
        resource.group.as_str().into()
    }

    fn version(resource: &ApiResource) -> Cow<'_, str> {
        resource.version.as_str().into()
    }

    fn plural(resource: &ApiResource) -> Cow<'_, str> {
        resource.plural.as_str().into()
    }

    fn meta(&self) -> &ObjectMeta {
        &self.metadata
    }

    fn meta_mut(&mut self) -> &mut ObjectMeta {
        &mut self.metadata
    }
}

#[cfg(test)]
mod tests {
    use kube::core::WatchEvent;
    use serde_json::json;
    use sluicegate_crds::Kind;
    use sluicegate_engine::{Compiler, ResourceId};

    use super::*;
    use crate::validate::validate;

    #[test]
    fn a_watch_event_is_read_whatever_the_spec_and_status_hold() {
        let deep = format!("{}1{}", "[".repeat(1000), "]".repeat(1000));
        let line = format!(
            r#"{{"type": "ADDED", "object": {{"metadata": {{"name": "deep", "managedFields": {deep}}},
                "spec": {{"endpoint": "/a@get", "permission": {deep}}}, "status": {{"conditions": 7}}}}}}"#
        );
        let Ok(WatchEvent::<Object>::Added(object)) = serde_json::from_str(&line) else { panic!("not read") };
        assert_eq!(object.status, PolicyStatus::default());
        assert_eq!(object.salvaged_spec(), json!({"endpoint": "/a@get"}));

        let validation =
            validate(&Compiler::default(), &ResourceId::new(Kind::EndpointRule, "deep"), object.spec_json());
        assert!(validation.spec.is_none());
        assert!(validation.findings[0].to_string().starts_with("spec: it cannot be read: recursion limit"));
    }
}
