//! The resources of one namespace, each with the last spec of it that was valid.

mod resource;

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
};

use kube::core::ObjectList;
use sluicegate_cluster::{api::version, watch::Change};
use sluicegate_crds::{Kind, Spec};
use sluicegate_engine::{Compiler, ResourceId, Resources};

pub(crate) use self::resource::StoredResource;
use self::resource::former_key;
use crate::{
    object::{Generations, Object},
    validate::{compiler_failure, errors_by_resource, unless_it_panics},
};

#[derive(Default)]
pub(crate) struct Store {
    stored: BTreeMap<ResourceId, StoredResource>,
    /// Those that were created, edited or deleted since the last [`Store::take_changes`].
    changed: BTreeSet<ResourceId>,
    /// What was served at the last `take_changes`.
    resources: Resources,
}

impl Store {
    pub(crate) fn get(&self, id: &ResourceId) -> Option<&StoredResource> {
        self.stored.get(id)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&ResourceId, &StoredResource)> {
        self.stored.iter()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.stored.is_empty()
    }

    /// Applies a change, and returns the resources whose status may now be out of date.
    pub(crate) fn update(&mut self, compiler: &Compiler, kind: Kind, change: Change<Object>) -> Vec<ResourceId> {
        let id = |object: &Object| ResourceId::new(kind, object.name());
        let objects = match change {
            // The answer to our own write of a status may have overtaken the watch.
            Change::Applied(object)
                if self.get(&id(&object)).is_some_and(|resource| resource.is_newer_than(&object)) =>
            {
                vec![]
            }
            Change::Applied(object) => vec![*object],
            Change::Deleted(object) => {
                self.remove(id(&object));
                vec![]
            }
            Change::Listed(objects) => {
                let listed: BTreeSet<_> = objects.iter().map(Object::name).collect();
                let gone =
                    |id: &ResourceId, _: &mut StoredResource| id.kind == kind && !listed.contains(id.name.as_str());
                self.changed.extend(self.stored.extract_if(.., gone).map(|(id, _)| id));
                objects
            }
        };
        let put = |object| {
            let id = id(&object);
            self.put(compiler, &id, object);
            id
        };
        objects.into_iter().map(put).collect()
    }

    /// Notes the API server's answer to our write of a status.
    pub(crate) fn status_written(&mut self, id: &ResourceId, object: Object) {
        if let Some(resource) = self.stored.get_mut(id)
            && resource.has_spec_of(&object)
            && !resource.is_newer_than(&object)
        {
            resource.object = object;
        }
    }

    /// The served generations of a policy and its members that their statuses do not hold yet.
    pub(crate) fn unrecorded_generations(&self, policy: &str, members: &BTreeSet<ResourceId>) -> Generations {
        let is_used =
            |id: &ResourceId| (id.kind == Kind::AccessControlPolicy && id.name == policy) || members.contains(id);
        let unrecorded = self.iter().filter_map(|(id, resource)| {
            let generation = resource.unrecorded_generation().filter(|_| is_used(id))?;
            Some((resource.object.uid().to_owned(), generation))
        });
        unrecorded.collect()
    }

    /// The resources that may have had a later valid spec than we know of, each with its UID.
    pub(crate) fn with_missed_generations(&self) -> Vec<(ResourceId, String)> {
        let missed = self.iter().filter(|(_, resource)| !resource.missed_generations().is_empty());
        missed.map(|(id, resource)| (id.clone(), resource.object.uid().to_owned())).collect()
    }

    /// Takes a spec from a bundle as the last valid one, unless a later one is known.
    pub(crate) fn recall_published(&mut self, compiler: &Compiler, id: &ResourceId, generation: i64, spec: &Spec) {
        if let Some(resource) = self.get(id).and_then(|it| it.after_publishing(compiler, id, generation, spec)) {
            self.stored.insert(id.clone(), resource);
            self.changed.insert(id.clone());
        }
    }

    /// The compiler's input.
    pub(crate) fn resources(&self) -> &Resources {
        &self.resources
    }

    /// Brings [`Store::resources`] up to date, and returns the resources that changed.
    pub(crate) fn take_changes(&mut self, compiler: &Compiler) -> BTreeSet<ResourceId> {
        let mut former_keys = Vec::new();
        for id in &self.changed {
            if id.kind == Kind::EndpointRule {
                let place = former_key(id);
                self.resources.remove(place.kind, &place.name);
                former_keys.push(place);
            }
            match self.stored.get(id) {
                Some(resource) => resource.insert_into(&mut self.resources, id),
                None => self.resources.remove(id.kind, &id.name),
            }
        }
        self.changed.extend(former_keys);
        if !self.changed.is_empty() {
            self.validate_conditional_specs(compiler);
        }
        mem::take(&mut self.changed)
    }

    /// Completes the move of each EndpointRule that `has_won` its new key: its new spec becomes the last valid one.
    pub(crate) fn finish_moves(&mut self, has_won: impl Fn(&ResourceId, &str) -> bool) {
        for (id, resource) in self.stored.iter_mut().filter(|(_, resource)| resource.moving.is_some()) {
            if resource.policy_name().is_some_and(|policy| has_won(id, policy)) {
                resource.last_valid = resource.moving.take();
                self.changed.insert(id.clone());
            }
        }
    }

    /// Whether we know of every edit and deletion that `list`, which was read from the API server, shows.
    pub(crate) fn has_caught_up_with(&self, kind: Kind, list: &ObjectList<Object>) -> bool {
        let listed: BTreeMap<_, _> =
            list.iter().filter(|object| !object.is_terminating()).map(|object| (object.name(), object)).collect();
        let is_known = |listed: &&Object| {
            self.get(&ResourceId::new(kind, listed.name())).is_some_and(|StoredResource { object, .. }| {
                object.metadata.uid == listed.metadata.uid && object.generation() >= listed.generation()
            })
        };
        let is_later = |resource: &StoredResource| resource.version() > version(&list.metadata.resource_version);
        let mut unlisted = self.iter().filter(|(id, _)| id.kind == kind && !listed.contains_key(id.name.as_str()));
        listed.values().all(is_known) && unlisted.all(|(_, resource)| is_later(resource))
    }

    fn remove(&mut self, id: ResourceId) {
        if self.stored.remove(&id).is_some() {
            self.changed.insert(id);
        }
    }

    fn put(&mut self, compiler: &Compiler, id: &ResourceId, object: Object) {
        if object.is_terminating() {
            return self.remove(id.clone());
        }
        let known = self.stored.remove(id).filter(|resource| resource.leads_to(&object));
        let mut resource = match known {
            Some(resource) if resource.has_spec_of(&object) => StoredResource { object, ..resource },
            known => {
                self.changed.insert(id.clone());
                let (last_valid, moving) =
                    known.map(|resource| (resource.last_valid, resource.moving)).unwrap_or_default();
                let resource = StoredResource::new(compiler, id, object, last_valid);
                if resource.errors.is_empty() { resource } else { StoredResource { moving, ..resource } }
            }
        };
        if resource.recall_last_valid(compiler, id) {
            self.changed.insert(id.clone());
        }
        self.stored.insert(id.clone(), resource);
    }

    fn validate_conditional_specs(&mut self, compiler: &Compiler) {
        let resources = &mut self.resources;
        let (mut rules, mut data_policies) = (Vec::new(), Vec::new());
        for (id, resource) in &self.stored {
            match resource.conditional.as_ref().map(|current| &current.spec) {
                Some(Spec::RuleBody(spec)) => rules.push((id.name.as_str(), &**spec)),
                Some(Spec::DataPolicy(spec)) => data_policies.push((id.name.as_str(), spec)),
                _ => {}
            }
        }
        let findings = unless_it_panics(|| {
            [compiler.validate_rules(&rules, resources), compiler.validate_data_policies(&data_policies, resources)]
        });
        let findings = findings.map(|found| found.concat()).unwrap_or_else(|| {
            let conditional = self.stored.iter().filter(|(_, resource)| resource.conditional.is_some());
            conditional.map(|(id, _)| compiler_failure(id)).collect()
        });
        let mut errors = errors_by_resource(findings);
        for (id, resource) in &mut self.stored {
            let Some(current) = &resource.conditional else { continue };
            let errors = errors.remove(id).unwrap_or_default();
            if resource.errors != errors {
                resource.errors = errors;
                self.changed.insert(id.clone());
            }
            if resource.errors.is_empty() && resource.last_valid.as_ref().is_none_or(|valid| valid.json != current.json)
            {
                resource.last_valid = Some(current.clone());
                resource.insert_into(resources, id);
                self.changed.insert(id.clone());
            }
        }
    }
}

#[cfg(test)]
mod tests;
