//! Applies the watches' updates to the store, and builds the policies that they touch.

use std::{cell::LazyCell, collections::BTreeSet};

use serde_json::Value;
use sluicegate_crds::Kind;
use sluicegate_engine::{Build, Bundle, Compiler, Reason, ResourceId, Resources, Runtime};
use tokio::{task::block_in_place, time::Instant};

use super::Worker;
use crate::{
    config_map, missing_policy::MissingPolicy, policy::BuildBlocker, policy_name, status, validate::unless_it_panics,
    watch::Update,
};

impl Worker {
    /// Applies every waiting update, and builds the policies that they touch. A lone edit is built at once, and the
    /// edits that come during a build share the next one.
    pub(super) fn apply_updates(&mut self, first: Option<Update>) {
        if first.is_none() && self.inbox.updates.is_empty() {
            return;
        }
        block_in_place(|| {
            let waiting = (0..self.inbox.updates.len()).filter_map(|_| self.inbox.updates.try_recv().ok());
            let (mut pods_changed, mut specs_changed) = (false, false);
            for update in first.into_iter().chain(waiting).collect::<Vec<_>>() {
                match update {
                    Update::Resources(kind, change) => {
                        self.statuses.add(self.store.update(&self.context.compiler, kind, change));
                    }
                    Update::ConfigMaps(change) => self.update_config_maps(change),
                    Update::Pods(change) => {
                        self.update_pods(change);
                        pods_changed = true;
                    }
                }
            }
            self.recall_published_specs();
            while let changed = self.store.take_changes(&self.context.compiler)
                && !changed.is_empty()
            {
                self.compile(&changed);
                self.store.finish_moves(|id, policy| self.policies.get(policy).is_some_and(|it| it.gives_key_to(id)));
                specs_changed = true;
            }
            if pods_changed || specs_changed {
                self.update_missing_policies();
            }
        });
    }

    /// A bundle is published before the statuses are written. If the operator died in between, a bundle may hold a
    /// later valid spec than the status does.
    fn recall_published_specs(&mut self) {
        let missed = self.store.with_missed_generations();
        for config_map in self.config_maps.values().filter(|_| !missed.is_empty()) {
            let generations = config_map::unrecorded_generations(config_map);
            let bundle = LazyCell::new(|| config_map::read(config_map));
            for (id, uid) in &missed {
                if let Some(&generation) = generations.get(uid)
                    && let Some(spec) = bundle.as_ref().and_then(|bundle| bundle.spec(id))
                {
                    self.store.recall_published(&self.context.compiler, id, generation, &spec);
                }
            }
        }
    }

    fn compile(&mut self, changed: &BTreeSet<ResourceId>) {
        let resources = self.store.resources();
        let names: BTreeSet<_> = resources.policies().collect();
        for (name, deleted) in self.policies.extract_if(.., |name, _| !names.contains(name.as_str())) {
            self.context.metrics.set_ready(&self.inbox.namespace, &name, None);
            let former_members = &deleted.members | &deleted.former_members;
            self.missing_policies.insert(name, MissingPolicy { former_members, ..MissingPolicy::default() });
        }
        for name in names {
            let policy = self.policies.entry(name.into()).or_default();
            let touches = |id: &ResourceId| match id.kind {
                Kind::AccessControlPolicy => id.name == name,
                Kind::RuleBody | Kind::AclPolicy | Kind::DataPolicy => policy.members.contains(id),
                Kind::EndpointRule => {
                    policy.members.contains(id) || self.store.get(id).is_some_and(|resource| resource.may_name(name))
                }
            };
            if changed.iter().any(touches) {
                let started = Instant::now();
                match build(&self.context.compiler, resources, name, policy.runtime.as_deref()) {
                    Some(build) => {
                        for finding in build.findings.iter().filter(|finding| finding.reason == Reason::Tolerated) {
                            tracing::warn!(namespace = self.inbox.namespace, "{}: {finding}", finding.resource);
                        }
                        let unrecorded = self.store.unrecorded_generations(name, &build.members);
                        self.retired.extend(policy.take_build(build, unrecorded));
                    }
                    None => policy.block(BuildBlocker::CompilerFailed),
                }
                if let Some(why) = policy_name::too_long_for_a_config_map(name) {
                    policy.block(BuildBlocker::NameTooLong(why));
                }
                self.context.metrics.time_build(started.elapsed());
            }
        }
        self.statuses.add_unsettled();
    }

    fn update_missing_policies(&mut self) {
        let of_gateways = self.pods.values().map(|pod| pod.policy.as_str());
        let of_endpoints = self.store.iter().filter_map(|(_, resource)| resource.policy_name());
        let names: BTreeSet<_> =
            of_gateways.chain(of_endpoints).filter(|it| !self.policies.contains_key(*it)).collect();
        // Stand in an invalid policy for each missing one, since the compiler still lists an invalid policy's members.
        let resources = LazyCell::new(|| {
            let mut resources = self.store.resources().clone();
            names.iter().for_each(|name| resources.insert_invalid(Kind::AccessControlPolicy, *name, &Value::Null));
            resources
        });
        let missing = names.iter().map(|&name| {
            let known = self.missing_policies.get(name).map(|policy| policy.former_members.clone());
            let policy = MissingPolicy {
                former_members: known.unwrap_or_else(|| self.recall_former_members(name)),
                members: build(&self.context.compiler, &resources, name, None).unwrap_or_default().members,
                has_gateways: self.pods.values().any(|pod| pod.policy == name),
            };
            (name.to_owned(), policy)
        });
        let missing = missing.collect();
        if self.missing_policies != missing {
            self.missing_policies = missing;
            self.statuses.add_unsettled();
        }
    }

    /// The members of a policy that was deleted before this process started: those in a bundle that it left behind,
    /// and those whose status already says that their policy is gone.
    fn recall_former_members(&self, policy: &str) -> BTreeSet<ResourceId> {
        let bundle = self.config_maps.get(&Bundle::config_map_name(policy)).and_then(config_map::read);
        let marked = self.store.iter().filter(|(_, resource)| status::lacks_its_policy(&resource.object.status));
        bundle.iter().flat_map(Bundle::members).chain(marked.map(|(id, _)| id.clone())).collect()
    }
}

/// `None` if the compiler panics.
fn build(compiler: &Compiler, resources: &Resources, policy: &str, previous: Option<&Runtime>) -> Option<Build> {
    unless_it_panics(|| compiler.build_after(resources, policy, previous))
}
