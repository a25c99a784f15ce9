//! Writes the ConfigMaps.
//!
//! A Lease cannot stop a replica that was paused in mid-write, or a new leader whose watches lag. So each write names
//! the version that it replaces, and a version that this process did not write is replaced only after a fresh list has
//! shown that we know all that its writer can have known.

use futures::future::try_join_all;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::{
    Api, Resource, ResourceExt,
    api::ListParams,
    core::{ObjectList, Request},
};
use sluicegate_crds::Kind;
use sluicegate_engine::{Bundle, ResourceId};
use tokio::time::Instant;

use super::{
    Worker, config_map,
    policy::{Obstacle, Policy, Release},
};
use crate::{
    api::{self, ApiError},
    metrics::Written,
    object::{Object, version},
    watch::Change,
};

/// What came of one attempt.
enum Attempt {
    /// The ConfigMap is as it should be.
    Done,
    /// Something was learnt, after which the next attempt may follow at once.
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
        let Some((policy, release, owner)) = self.unwritten(name) else { return Ok(Attempt::Done) };
        if policy.writer.may_replace != Some(self.config_map_version(&map_name)) {
            return self.catch_up(name).await;
        }

        let existing = self.config_maps.get(&map_name);
        let (api, params) = (self.config_map_api(), api::post_params());
        let config_map = config_map::build(existing, owner, &release.stored);
        let written = match existing {
            Some(_) => api::call(api.replace(&map_name, &params, &config_map)).await,
            None => api::call(api.create(&params, &config_map)).await,
        };
        self.context.metrics.count_write(Written::ConfigMap, &written);
        let written = written?;
        tracing::info!(namespace = self.inbox.namespace, policy = name, revision = release.revision, "published");
        self.allow_replacing(name, version(&written.metadata.resource_version));
        self.config_maps.insert(map_name, written);
        Ok(Attempt::Done)
    }

    /// Reads the ConfigMap, then the resources, and allows that version to be replaced if we know all of those.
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
        let lists = try_join_all(Kind::ALL.map(|kind| api::call(self.list(kind)))).await?;
        self.absorb(None);
        if !Kind::ALL.iter().zip(&lists).all(|(kind, list)| self.store.has_caught_up_with(*kind, list)) {
            tracing::info!(namespace = self.inbox.namespace, policy = name, "waiting for the watches to catch up");
            return Ok(Attempt::Behind);
        }
        self.allow_replacing(name, replaced);
        Ok(Attempt::Again)
    }

    fn conclude(&mut self, name: &str, attempt: Result<Attempt, ApiError>) {
        let Some(policy) = self.policies.get_mut(name) else { return };
        let writer = &mut policy.writer;
        let obstacle = match attempt {
            Ok(Attempt::Again) => return,
            Ok(Attempt::Done) => {
                writer.backoff.reset();
                (writer.due, policy.obstacle) = (None, None);
                policy.published.clone_from(&policy.wanted);
                policy.rollout.expect(policy.published.as_ref().map(|release| release.revision.as_str()));
                return self.reviews.add_unsettled();
            }
            Ok(Attempt::Behind) => None,
            Ok(Attempt::Occupied) => Some(Obstacle::Occupied),
            Err(error) => {
                writer.may_replace = None;
                (!error.is_race()).then(|| {
                    tracing::warn!(namespace = self.inbox.namespace, policy = name, %error, "cannot publish");
                    Obstacle::WriteFailed { why: error.to_string(), needs_a_person: error.needs_a_person() }
                })
            }
        };
        writer.due = Some(Instant::now() + writer.backoff.pause());
        if policy.obstacle != obstacle {
            policy.obstacle = obstacle;
            self.reviews.add_unsettled();
        }
    }

    /// After a restart, only the ConfigMap knows the bundle that a held policy goes on serving.
    fn adopt_last_bundle(&mut self, name: &str) {
        if let Some(policy) = self.policies.get_mut(name).filter(|policy| policy.wanted.is_none()) {
            let bundle = self.config_maps.get(&Bundle::config_map_name(name)).and_then(config_map::read);
            let Some(bundle) = bundle.filter(|it| it.policy() == name) else { return };
            policy.departed.extend(bundle.members().filter(|id| !policy.members.contains(id)));
            policy.wanted = Some(Release::new(&bundle, bundle.encode()));
        }
    }

    /// What is to be written for a policy, unless its ConfigMap is as it should be.
    fn unwritten(&self, name: &str) -> Option<(&Policy, &Release, &Object)> {
        let (policy, owner) = (self.policies.get(name)?, self.policy_object(name)?);
        let release = policy.wanted.as_deref()?;
        let existing = self.config_maps.get(&Bundle::config_map_name(name));
        let is_intact = existing.is_some_and(|existing| config_map::is_intact(existing, owner, &release.stored));
        (!is_intact).then_some((policy, release, owner))
    }

    fn allow_replacing(&mut self, name: &str, version: u64) {
        if let Some(policy) = self.policies.get_mut(name) {
            policy.writer.may_replace = Some(version);
        }
    }

    fn policy_object(&self, name: &str) -> Option<&Object> {
        self.store.get(&ResourceId::new(Kind::AccessControlPolicy, name)).map(|entry| &entry.object)
    }

    fn config_map_version(&self, name: &str) -> u64 {
        self.config_maps.get(name).map_or(0, |config_map| version(&config_map.metadata.resource_version))
    }

    fn config_map_api(&self) -> Api<ConfigMap> {
        Api::namespaced(self.context.client.clone(), &self.inbox.namespace)
    }

    /// A consistent read of the metadata. `Api::list_metadata` would parse `managedFields`, which can fail.
    async fn list(&self, kind: Kind) -> kube::Result<ObjectList<Object>> {
        let path = Object::url_path(&kind.api_resource(), Some(&self.inbox.namespace));
        let request = Request::new(path).list_metadata(&ListParams::default()).map_err(kube::Error::BuildRequest)?;
        self.context.client.request(request).await
    }
}
