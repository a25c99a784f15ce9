//! The resources of one namespace, each with the last spec of it that was valid.

mod entry;

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
};

use kube::core::ObjectList;
use sluicegate_crds::{Kind, Spec};
use sluicegate_engine::{Compiler, ResourceId, Resources};

pub(crate) use self::entry::Entry;
use self::entry::former_place;
use crate::{
    object::{Object, version},
    watch::Change,
};

#[derive(Default)]
pub(crate) struct Store {
    entries: BTreeMap<ResourceId, Entry>,
    /// Those that were created, edited or deleted since the last [`Store::take_changes`].
    changed: BTreeSet<ResourceId>,
    /// What was served as of then.
    resources: Resources,
}

impl Store {
    pub(crate) fn get(&self, id: &ResourceId) -> Option<&Entry> {
        self.entries.get(id)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&ResourceId, &Entry)> {
        self.entries.iter()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Gives the resources whose status may now be out of date.
    pub(crate) fn update(&mut self, compiler: &Compiler, kind: Kind, change: Change<Object>) -> Vec<ResourceId> {
        let id = |object: &Object| ResourceId::new(kind, object.name());
        let objects = match change {
            // The answer to our own write of a status may have overtaken the watch.
            Change::Applied(object) if self.get(&id(&object)).is_some_and(|entry| entry.is_newer_than(&object)) => {
                vec![]
            }
            Change::Applied(object) => vec![*object],
            Change::Deleted(object) => {
                self.remove(id(&object));
                vec![]
            }
            Change::Listed(objects) => {
                let listed: BTreeSet<_> = objects.iter().map(Object::name).collect();
                let gone = |id: &ResourceId, _: &mut Entry| id.kind == kind && !listed.contains(id.name.as_str());
                self.changed.extend(self.entries.extract_if(.., gone).map(|(id, _)| id));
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
        if let Some(entry) = self.entries.get_mut(id)
            && entry.has_spec_of(&object)
            && !entry.is_newer_than(&object)
        {
            entry.object = object;
        }
    }

    /// The compiler's input.
    pub(crate) fn resources(&self) -> &Resources {
        &self.resources
    }

    /// Brings [`Store::resources`] up to date, and says what is new in them.
    pub(crate) fn take_changes(&mut self, compiler: &Compiler) -> BTreeSet<ResourceId> {
        let mut former_places = Vec::new();
        for id in &self.changed {
            if id.kind == Kind::EndpointRule {
                let place = former_place(id);
                self.resources.remove(place.kind, &place.name);
                former_places.push(place);
            }
            match self.entries.get(id) {
                Some(entry) => entry.insert_into(&mut self.resources, id),
                None => self.resources.remove(id.kind, &id.name),
            }
        }
        self.changed.extend(former_places);
        if !self.changed.is_empty() {
            self.judge_conditional_rules(compiler);
        }
        mem::take(&mut self.changed)
    }

    /// Makes the spec of each moving EndpointRule its last valid one, if it `has_won` its key in that policy.
    pub(crate) fn finish_moves(&mut self, has_won: impl Fn(&ResourceId, &str) -> bool) {
        for (id, entry) in self.entries.iter_mut().filter(|(_, entry)| entry.moving.is_some()) {
            if entry.policy_name().is_some_and(|policy| has_won(id, policy)) {
                entry.last_valid = entry.moving.take();
                self.changed.insert(id.clone());
            }
        }
    }

    /// Whether we know of every edit and deletion that `list`, which was read from the API server, shows.
    pub(crate) fn has_caught_up_with(&self, kind: Kind, list: &ObjectList<Object>) -> bool {
        let listed: BTreeMap<_, _> =
            list.iter().filter(|object| !object.is_terminating()).map(|object| (object.name(), object)).collect();
        let is_known = |listed: &&Object| {
            self.get(&ResourceId::new(kind, listed.name())).is_some_and(|Entry { object, .. }| {
                object.metadata.uid == listed.metadata.uid && object.generation() >= listed.generation()
            })
        };
        let is_later = |entry: &Entry| entry.version() > version(&list.metadata.resource_version);
        let mut unlisted = self.iter().filter(|(id, _)| id.kind == kind && !listed.contains_key(id.name.as_str()));
        listed.values().all(is_known) && unlisted.all(|(_, entry)| is_later(entry))
    }

    fn remove(&mut self, id: ResourceId) {
        if self.entries.remove(&id).is_some() {
            self.changed.insert(id);
        }
    }

    fn put(&mut self, compiler: &Compiler, id: &ResourceId, object: Object) {
        if object.is_terminating() {
            return self.remove(id.clone());
        }
        let known = self.entries.remove(id).filter(|entry| entry.object.metadata.uid == object.metadata.uid);
        let mut entry = match known {
            Some(entry) if entry.has_spec_of(&object) => Entry { object, ..entry },
            known => {
                self.changed.insert(id.clone());
                let (last_valid, moving) = known.map(|entry| (entry.last_valid, entry.moving)).unwrap_or_default();
                let entry = Entry::new(compiler, id, object, last_valid);
                if entry.faults.is_empty() { entry } else { Entry { moving, ..entry } }
            }
        };
        if entry.recall_last_valid(compiler, id) {
            self.changed.insert(id.clone());
        }
        self.entries.insert(id.clone(), entry);
    }

    fn judge_conditional_rules(&mut self, compiler: &Compiler) {
        let resources = &mut self.resources;
        let rules = self.entries.iter().filter_map(|(id, entry)| match &entry.conditional.as_ref()?.spec {
            Spec::RuleBody(spec) => Some((id.name.as_str(), &**spec)),
            _ => None,
        });
        let mut faults = super::errors_by_resource(compiler.validate_rules(&rules.collect::<Vec<_>>(), resources));
        for (id, entry) in &mut self.entries {
            let Some(current) = &entry.conditional else { continue };
            let faults = faults.remove(id).unwrap_or_default();
            if entry.faults != faults {
                entry.faults = faults;
                self.changed.insert(id.clone());
            }
            if entry.faults.is_empty() && entry.last_valid.as_ref().is_none_or(|valid| valid.json != current.json) {
                entry.last_valid = Some(current.clone());
                entry.insert_into(resources, id);
                self.changed.insert(id.clone());
            }
        }
    }
}

#[cfg(test)]
mod tests;
