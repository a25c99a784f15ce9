//! Compares statuses with what they should be, and writes those that differ, in the background.

use std::{collections::BTreeSet, mem};

use sluicegate_cluster::{api::ApiError, backoff::Backoff};
use sluicegate_crds::Kind;
use sluicegate_engine::ResourceId;
use tokio::{task::JoinSet, time::Instant};

use super::Worker;
use crate::{
    object::Object,
    status::{self, NamespaceView, Write},
};

/// Enough to get through a thousand new resources in seconds, and few enough to leave the API server to others.
const CONCURRENT_WRITES: usize = 8;

#[derive(Default)]
pub(super) struct StatusQueue {
    /// The resources whose status may be out of date.
    waiting: BTreeSet<ResourceId>,
    /// Whether to add every unsettled resource to `waiting` at the next review.
    wants_unsettled: bool,
    writing: BTreeSet<ResourceId>,
    pub(super) writes: JoinSet<Outcome>,
    /// Those whose write failed. They wait until `retry_at`, and hold up no others.
    failed: BTreeSet<ResourceId>,
    pub(super) retry_at: Option<Instant>,
    backoff: Backoff,
}

pub(super) struct Outcome {
    id: ResourceId,
    /// The version that the write was to replace.
    replaced: u64,
    result: Result<Object, ApiError>,
}

impl StatusQueue {
    pub(super) fn add(&mut self, ids: impl IntoIterator<Item = ResourceId>) {
        self.waiting.extend(ids);
    }

    /// Adds every resource whose status a build, a publication or a gateway's answer can change.
    pub(super) fn add_unsettled(&mut self) {
        self.wants_unsettled = true;
    }

    /// A follower keeps no queue. It reviews every status when it becomes the leader.
    pub(super) fn clear(&mut self) {
        self.waiting.clear();
    }

    /// Policies come last, so that whoever has waited for one finds its members' statuses written.
    fn next(&mut self) -> Option<ResourceId> {
        let is_last = self.waiting.last()?.kind == Kind::AccessControlPolicy;
        let members_remain = self.writing.iter().any(|id| id.kind != Kind::AccessControlPolicy);
        if self.writing.len() >= CONCURRENT_WRITES || (is_last && members_remain) {
            return None;
        }
        self.waiting.pop_last()
    }
}

impl Worker {
    pub(super) fn review_statuses(&mut self) {
        let (statuses, namespace) = (&mut self.statuses, &self.inbox.namespace);
        if statuses.retry_at.take_if(|due| *due <= Instant::now()).is_some() {
            statuses.waiting.append(&mut statuses.failed);
        }
        let view = NamespaceView {
            store: &self.store,
            policies: &self.policies,
            missing_policies: &self.missing_policies,
            unreadable: *self.context.unreadable.borrow(),
        };
        if mem::take(&mut statuses.wants_unsettled) {
            statuses.add(
                self.store.iter().filter(|(id, resource)| !view.is_settled(id, resource)).map(|(id, _)| id.clone()),
            );
        }
        while let Some(id) = statuses.next() {
            let is_free = !statuses.writing.contains(&id) && !statuses.failed.contains(&id);
            let Some(resource) = self.store.get(&id).filter(|_| is_free) else { continue };
            let Some(wanted) = view.status_of(&id, resource) else { continue };
            if id.kind == Kind::AccessControlPolicy {
                self.context.metrics.set_ready(namespace, &id.name, Some(status::is_ready(&wanted)));
            }
            if let Some(write) = Write::new(id.kind, &resource.object, wanted) {
                let (context, replaced) = (self.context.clone(), resource.version());
                statuses.writing.insert(id.clone());
                statuses.writes.spawn(async move { Outcome { id, replaced, result: write.send(&context).await } });
            }
        }
    }

    pub(super) fn note_write(&mut self, Outcome { id, replaced, result }: Outcome) {
        let statuses = &mut self.statuses;
        statuses.writing.remove(&id);
        match result {
            Ok(object) => {
                if statuses.failed.is_empty() {
                    statuses.backoff.reset();
                }
                self.store.status_written(&id, object);
                statuses.add([id]);
            }
            Err(error)
                if error.is_race() && self.store.get(&id).is_none_or(|resource| resource.version() != replaced) =>
            {
                statuses.add([id]);
            }
            Err(error) => {
                if !error.is_race() {
                    tracing::warn!(namespace = self.inbox.namespace, resource = %id, %error, "cannot write a status");
                }
                statuses.failed.insert(id);
                statuses.retry_at.get_or_insert_with(|| Instant::now() + statuses.backoff.pause());
            }
        }
    }
}
