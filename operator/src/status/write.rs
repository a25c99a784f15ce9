//! Writes a status, and the Event of a change of state.

use k8s_openapi::{
    api::{core::v1::ObjectReference, events::v1::Event},
    apimachinery::pkg::apis::meta::v1::{MicroTime, ObjectMeta},
    jiff::Timestamp,
};
use kube::{
    Api, Resource,
    api::{Patch, PatchParams},
};
use serde_json::{Value, json};
use sluicegate_cluster::api::{self, ApiError};
use sluicegate_crds::{Condition, Kind, PolicyStatus};

use super::conditions::{READY, shortened};
use crate::{context::Context, manager, metrics::Written, object::Object};

/// The API server's limit.
const MAX_NOTE_BYTES: usize = 1024;
/// Below this, a spec and its copies in the status and in `kubectl`'s annotation always fit in etcd's 1.5 MiB.
const ALWAYS_FITS_BYTES: usize = 256 << 10;

pub(crate) struct Write {
    kind: Kind,
    target: ObjectReference,
    /// A merge patch, not a PUT. On Kubernetes 1.20, a PUT without the spec takes the spec's fields from their
    /// managers.
    patch: Value,
    event: Option<Event>,
}

impl Write {
    /// `None` if `object` has the status already.
    pub(crate) fn new(kind: Kind, object: &Object, mut wanted: PolicyStatus) -> Option<Self> {
        let current = &object.status;
        let did_not_fit = current.last_valid_spec.is_none()
            && current.observed_generation == wanted.observed_generation
            && wanted.last_valid_spec.as_ref().is_some_and(|spec| spec.len() > ALWAYS_FITS_BYTES);
        if did_not_fit {
            wanted.last_valid_spec = None;
        }
        if *current == wanted {
            return None;
        }
        let mut status = json!(wanted);
        for field in json!(current).as_object().into_iter().flat_map(|fields| fields.keys()) {
            status[field] = status[field].take();
        }
        let target = object.object_ref(&kind.api_resource());
        // The version makes the write fail if the spec has changed, so a status never describes the wrong spec.
        let patch = json!({"metadata": {"resourceVersion": object.metadata.resource_version}, "status": status});
        let event =
            changed_condition(&current.conditions, &wanted.conditions).map(|condition| event(&target, condition));
        Some(Self { kind, target, patch, event })
    }

    pub(crate) async fn send(mut self, context: &Context) -> Result<Object, ApiError> {
        let mut written = self.patch(context).await;
        if written.as_ref().is_err_and(ApiError::is_too_large) {
            tracing::warn!(name = self.target.name, "a spec is too large for its status to keep a copy");
            self.patch["status"]["lastValidSpec"] = Value::Null;
            written = self.patch(context).await;
        }
        if let (Ok(_), Some(mut event)) = (&written, self.event) {
            event.reporting_instance = Some(context.identity.clone());
            let api = Api::namespaced(context.client.clone(), self.target.namespace.as_deref().unwrap_or_default());
            let recorded = api::call(api.create(&manager::post_params(), &event)).await;
            context.metrics.count_write(Written::Event, &recorded);
            if let Err(error) = recorded {
                tracing::warn!(%error, "cannot record an Event");
            }
        }
        written
    }

    async fn patch(&self, context: &Context) -> Result<Object, ApiError> {
        let [namespace, name] = [&self.target.namespace, &self.target.name].map(|it| it.as_deref().unwrap_or_default());
        let api = Api::namespaced_with(context.client.clone(), namespace, &self.kind.api_resource());
        let params = PatchParams { field_manager: Some(manager::NAME.into()), ..PatchParams::default() };
        let written = api::call(api.patch_status(name, &params, &Patch::Merge(&self.patch))).await;
        context.metrics.count_write(Written::Status, &written);
        written
    }
}

/// The condition that best tells what has changed.
fn changed_condition<'c>(old: &[Condition], new: &'c [Condition]) -> Option<&'c Condition> {
    let is_stalled = new.iter().any(|condition| condition.r#type == "Stalled");
    let has_changed = |new: &&Condition| {
        let same_state =
            |old: &&Condition| (&old.r#type, &old.status, &old.reason) == (&new.r#type, &new.status, &new.reason);
        // A second broken edit gets an Event too, though the reason is the same.
        old.iter().find(same_state).is_none_or(|old| is_stalled && old.message != new.message)
    };
    new.iter().filter(has_changed).min_by_key(|condition| condition.r#type != READY)
}

/// Built here, because kube's `Recorder` merges Events of the same reason and keeps only the first message.
fn event(target: &ObjectReference, condition: &Condition) -> Event {
    let is_normal = condition.status == "True" || ["Pending", "NoGateways"].contains(&&*condition.reason);
    // The API server cuts a long prefix short, and what is left must still be a name.
    let prefix = target.name.as_deref().and_then(|name| name.split('.').next()).unwrap_or_default();
    Event {
        metadata: ObjectMeta { generate_name: Some(format!("{prefix:.50}-")), ..ObjectMeta::default() },
        type_: Some(if is_normal { "Normal" } else { "Warning" }.into()),
        action: Some("Reconcile".into()),
        reason: Some(condition.reason.clone()),
        note: Some(shortened(&condition.message, MAX_NOTE_BYTES)),
        regarding: Some(target.clone()),
        event_time: Some(MicroTime(Timestamp::now())),
        reporting_controller: Some(manager::NAME.into()),
        ..Event::default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn object(status: Value) -> Object {
        let object = json!({"metadata": {"name": "p", "resourceVersion": "7"}, "status": status});
        serde_json::from_str(&object.to_string()).unwrap()
    }

    #[test]
    fn an_unchanged_status_is_not_written() {
        let object = object(json!({"observedGeneration": 1, "revision": "a"}));
        assert!(Write::new(Kind::AccessControlPolicy, &object, object.status.clone()).is_none());
    }

    #[test]
    fn a_patch_names_its_version_and_removes_what_is_gone() {
        let object = object(json!({"observedGeneration": 1, "failOpen": true}));
        let wanted = PolicyStatus { observed_generation: Some(2), ..PolicyStatus::default() };
        assert_eq!(
            Write::new(Kind::AccessControlPolicy, &object, wanted).unwrap().patch,
            json!({"metadata": {"resourceVersion": "7"}, "status": {"observedGeneration": 2, "failOpen": null}})
        );
    }
}
