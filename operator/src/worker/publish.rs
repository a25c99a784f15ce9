//! Writes the ConfigMaps.
//!
//! A Lease cannot stop a replica that was paused in mid-write, or a new leader whose watches lag. So each write names
//! the version that it replaces. Before we replace a version that another process wrote, we list the resources again,
//! and wait until our watches have caught up with that list.

use futures::future::try_join_all;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::{Api, ResourceExt, api::ListParams, core::ObjectList};
use sluicegate_cluster::{
    api::{self, ApiError, version},
    watch::Change,
};
use sluicegate_crds::Kind;
use sluicegate_engine::{Bundle, ResourceId};
use tokio::time::Instant;

use super::Worker;
use crate::{
    config_map, manager,
    metrics::Written,
    object::Object,
    policy::{Policy, Publication, WriteBlocker},
    unreadable::Unreadable,
};

/// What came of one attempt.
enum Attempt {
    /// The ConfigMap is as it should be.
    Done,
    /// We have caught up, so the next attempt may follow at once.
    Again,
    /// Our watches have yet to catch up.
    Behind,
    Occupied,
}

impl Worker {
    /// Makes one attempt for each policy that is due.
    pub(super) async fn publish(&mut self) {
        let now = Instant::now();
        let due = self.policies.iter().filter(|(_, policy)| policy.writer.due.is_some_and(|due| due <= now));
        for name in due.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            if !self.context.leadership.is_held() {
                return;
            }
            let attempt = self.attempt(&name).await;
            self.conclude(&name, attempt);
        }
    }

    pub(super) fn update_config_maps(&mut self, change: Change<ConfigMap>) {
        match change {
            Change::Applied(config_map) => {
                let name = config_map.name_any();
                // The answer to our own write usually overtakes the watch.
                if version(&config_map.metadata.resource_version) <= self.config_map_version(&name) {
                    return;
                }
                self.config_maps.insert(name, *config_map);
            }
            Change::Deleted(config_map) => drop(self.config_maps.remove(&config_map.name_any())),
            Change::Listed(all) => self.config_maps = all.into_iter().map(|it| (it.name_any(), it)).collect(),
        }
        for policy in self.policies.values_mut() {
            policy.writer.due.get_or_insert_with(Instant::now);
        }
    }

    async fn attempt(&mut self, name: &str) -> Result<Attempt, ApiError> {
        self.adopt_last_bundle(name);
        let map_name = Bundle::config_map_name(name);
        let Some((policy, publication, owner)) = self.unwritten(name) else { return Ok(Attempt::Done) };
        if policy.writer.may_replace != Some(self.config_map_version(&map_name)) {
            return self.catch_up(name).await;
        }

        let existing = self.config_maps.get(&map_name);
        let mut config_map = config_map::build(existing, owner, publication);
        let mut written = self.write(&config_map).await;
        // With OwnerReferencesPermissionEnforcement, only those who may delete an object may change its owner. We may
        // not delete ConfigMaps, and the bundle matters more than its owner.
        let owner_refused = written.as_ref().is_err_and(ApiError::is_forbidden)
            && existing.is_some_and(|existing| !config_map::is_owned_by(existing, owner));
        if owner_refused {
            config_map.metadata.owner_references = existing.and_then(|it| it.metadata.owner_references.clone());
            written = self.write(&config_map).await;
        }
        let written = written?;
        tracing::info!(namespace = self.inbox.namespace, policy = name, revision = publication.revision, "published");
        self.allow_replacing(name, version(&written.metadata.resource_version));
        self.config_maps.insert(map_name, written);
        if let Some(policy) = self.policies.get_mut(name) {
            policy.writer.owner_refused = owner_refused;
        }
        Ok(Attempt::Done)
    }

    /// Replaces the version that `config_map` names, or creates it if it names none.
    async fn write(&self, config_map: &ConfigMap) -> Result<ConfigMap, ApiError> {
        let (api, params) = (self.config_map_api(), manager::post_params());
        let written = match config_map.metadata.resource_version {
            Some(_) => api::call(api.replace(&config_map.name_any(), &params, config_map)).await,
            None => api::call(api.create(&params, config_map)).await,
        };
        self.context.metrics.count_write(Written::ConfigMap, &written);
        written
    }

    /// Reads the ConfigMap, then lists the resources. If the store has every edit in those lists, that version of the
    /// ConfigMap may be replaced.
    async fn catch_up(&mut self, name: &str) -> Result<Attempt, ApiError> {
        let map_name = Bundle::config_map_name(name);
        match api::call(self.config_map_api().get_opt(&map_name)).await? {
            Some(live) if self.policy_object(name).is_some_and(|owner| !config_map::is_ours(&live, owner)) => {
                return Ok(Attempt::Occupied);
            }
            Some(live) => drop(self.config_maps.insert(map_name.clone(), live)),
            None => drop(self.config_maps.remove(&map_name)),
        }
        if self.unwritten(name).is_none() {
            return Ok(Attempt::Done);
        }
        let replaced = self.config_map_version(&map_name);
        let lists = try_join_all(Kind::ALL.map(|kind| self.list(kind))).await?;
        self.apply_updates(None);
        let mut readable = Kind::ALL.into_iter().zip(lists).filter_map(|(kind, list)| Some((kind, list?)));
        if !readable.all(|(kind, list)| self.store.has_caught_up_with(kind, &list)) {
            tracing::info!(namespace = self.inbox.namespace, policy = name, "waiting for the watches to catch up");
            return Ok(Attempt::Behind);
        }
        self.allow_replacing(name, replaced);
        Ok(Attempt::Again)
    }

    fn conclude(&mut self, name: &str, attempt: Result<Attempt, ApiError>) {
        let is_owned = self.owns_its_config_map(name);
        let Some(policy) = self.policies.get_mut(name) else { return };
        let writer = &mut policy.writer;
        writer.owner_refused &= !is_owned;
        let write_blocker = match attempt {
            Ok(Attempt::Again) => return,
            Ok(Attempt::Done) => {
                writer.backoff.reset();
                (writer.due, policy.write_blocker) = (None, None);
                policy.published.clone_from(&policy.wanted);
                policy.rollout.expect(policy.published.as_ref().map(|publication| publication.revision.as_str()));
                return self.statuses.add_unsettled();
            }
            Ok(Attempt::Behind) => None,
            Ok(Attempt::Occupied) => Some(WriteBlocker::Occupied),
            Err(error) => {
                writer.may_replace = None;
                (!error.is_race()).then(|| {
                    tracing::warn!(namespace = self.inbox.namespace, policy = name, %error, "cannot publish");
                    WriteBlocker::WriteFailed { why: error.to_string(), needs_a_person: error.needs_a_person() }
                })
            }
        };
        writer.due = Some(Instant::now() + writer.backoff.pause());
        if policy.write_blocker != write_blocker {
            policy.write_blocker = write_blocker;
            self.statuses.add_unsettled();
        }
    }

    /// After a restart, only the ConfigMap knows the bundle that a blocked policy goes on serving.
    fn adopt_last_bundle(&mut self, name: &str) {
        if let Some(policy) = self.policies.get_mut(name).filter(|policy| policy.wanted.is_none()) {
            let Some(existing) = self.config_maps.get(&Bundle::config_map_name(name)) else { return };
            let Some(bundle) = config_map::read(existing).filter(|it| it.policy() == name) else { return };
            policy.former_members.extend(bundle.members().filter(|id| !policy.members.contains(id)));
            policy.wanted =
                Some(Publication::new(&bundle, bundle.encode(), config_map::unrecorded_generations(existing)));
        }
    }

    /// What is to be written for a policy, unless its ConfigMap is as it should be.
    fn unwritten(&self, name: &str) -> Option<(&Policy, &Publication, &Object)> {
        let (policy, owner) = (self.policies.get(name)?, self.policy_object(name)?);
        let publication = policy.wanted.as_deref()?;
        let existing = self.config_maps.get(&Bundle::config_map_name(name));
        let is_intact = existing.is_some_and(|existing| config_map::holds(existing, &publication.stored))
            && (policy.writer.owner_refused || self.owns_its_config_map(name));
        (!is_intact).then_some((policy, publication, owner))
    }

    fn owns_its_config_map(&self, name: &str) -> bool {
        let existing = self.config_maps.get(&Bundle::config_map_name(name));
        existing.zip(self.policy_object(name)).is_some_and(|(existing, owner)| config_map::is_owned_by(existing, owner))
    }

    fn allow_replacing(&mut self, name: &str, version: u64) {
        if let Some(policy) = self.policies.get_mut(name) {
            policy.writer.may_replace = Some(version);
        }
    }

    fn policy_object(&self, name: &str) -> Option<&Object> {
        self.store.get(&ResourceId::new(Kind::AccessControlPolicy, name)).map(|resource| &resource.object)
    }

    fn config_map_version(&self, name: &str) -> u64 {
        self.config_maps.get(name).map_or(0, |config_map| version(&config_map.metadata.resource_version))
    }

    fn config_map_api(&self) -> Api<ConfigMap> {
        Api::namespaced(self.context.client.clone(), &self.inbox.namespace)
    }

    /// `None` for DataPolicies that cannot be read. The other kinds are published without them.
    async fn list(&self, kind: Kind) -> Result<Option<ObjectList<Object>>, ApiError> {
        let (client, namespace) = (self.context.client.clone(), &self.inbox.namespace);
        let api = Api::<Object>::namespaced_with(client, namespace, &kind.api_resource());
        match api::list_metadata(&api, &ListParams::default()).await {
            Err(error) if kind == Kind::DataPolicy && Unreadable::of(&error).is_some() => Ok(None),
            listed => listed.map(Some),
        }
    }
}
