//! Compares statuses with what they should be, and writes those that differ, in the background.

use std::{collections::BTreeSet, mem};

use sluicegate_crds::Kind;
use sluicegate_engine::ResourceId;
use tokio::{task::JoinSet, time::Instant};

use super::Worker;
use crate::{
    api::ApiError,
    backoff::Backoff,
    object::Object,
    status::{self, View, Write},
};

/// Enough to get through a thousand new resources in seconds, and few enough to leave the API server to others.
const CONCURRENT_WRITES: usize = 8;

#[derive(Default)]
pub(super) struct Reviews {
    /// The resources whose status may be out of date.
    waiting: BTreeSet<ResourceId>,
    unsettled_wait: bool,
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

impl Reviews {
    pub(super) fn add(&mut self, ids: impl IntoIterator<Item = ResourceId>) {
        self.waiting.extend(ids);
    }

    /// Adds those that a build, a publication or a gateway's answer may concern.
    pub(super) fn add_unsettled(&mut self) {
        self.unsettled_wait = true;
    }

    /// A follower keeps no list: it reviews everything when its term begins.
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
        let (reviews, namespace) = (&mut self.reviews, &self.inbox.namespace);
        if reviews.retry_at.take_if(|due| *due <= Instant::now()).is_some() {
            reviews.waiting.append(&mut reviews.failed);
        }
        let view = View { store: &self.store, policies: &self.policies };
        if mem::take(&mut reviews.unsettled_wait) {
            reviews.add(self.store.iter().filter(|(id, entry)| !view.is_settled(id, entry)).map(|(id, _)| id.clone()));
        }
        while let Some(id) = reviews.next() {
            let is_free = !reviews.writing.contains(&id) && !reviews.failed.contains(&id);
            let Some(entry) = self.store.get(&id).filter(|_| is_free) else { continue };
            let Some(wanted) = view.status_of(&id, entry) else { continue };
            if id.kind == Kind::AccessControlPolicy {
                self.context.metrics.set_ready(namespace, &id.name, Some(status::is_ready(&wanted)));
            }
            if let Some(write) = Write::new(id.kind, &entry.object, wanted) {
                let (context, replaced) = (self.context.clone(), entry.version());
                reviews.writing.insert(id.clone());
                reviews.writes.spawn(async move { Outcome { id, replaced, result: write.send(&context).await } });
            }
        }
    }

    pub(super) fn note_write(&mut self, Outcome { id, replaced, result }: Outcome) {
        let reviews = &mut self.reviews;
        reviews.writing.remove(&id);
        match result {
            Ok(object) => {
                if reviews.failed.is_empty() {
                    reviews.backoff.reset();
                }
                self.store.status_written(&id, object);
                reviews.add([id]);
            }
            Err(error) if error.is_race() && self.store.get(&id).is_none_or(|entry| entry.version() != replaced) => {
                reviews.add([id]);
            }
            Err(error) => {
                if !error.is_race() {
                    tracing::warn!(namespace = self.inbox.namespace, resource = %id, %error, "cannot write a status");
                }
                reviews.failed.insert(id);
                reviews.retry_at.get_or_insert_with(|| Instant::now() + reviews.backoff.pause());
            }
        }
    }
}
