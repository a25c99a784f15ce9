//! The resources of one namespace, each with the last spec of it that was valid.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
};

use kube::core::ObjectList;
use sluicegate_crds::{Kind, Spec};
use sluicegate_engine::{Compiler, Finding, ResourceId, Resources};

use crate::{
    object::{Object, Verdict, judge, version},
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

pub(crate) struct Entry {
    pub(crate) object: Object,
    /// The errors of the current spec.
    pub(crate) faults: Vec<Finding>,
    /// What is served: the current spec, unless it has faults.
    pub(crate) last_valid: Option<ValidSpec>,
    /// The current spec of a RuleBody that may read variables from `permission`. Whether it is valid depends on the
    /// EndpointRules that use it, so it is asked again after every edit.
    conditional: Option<ValidSpec>,
}

#[derive(Clone)]
pub(crate) struct ValidSpec {
    pub(crate) spec: Spec,
    pub(crate) json: String,
    /// No generation up to this one had a later valid spec.
    as_of: i64,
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
        for id in &self.changed {
            match self.entries.get(id) {
                Some(entry) => entry.insert_into(&mut self.resources, id),
                None => self.resources.remove(id.kind, &id.name),
            }
        }
        if !self.changed.is_empty() {
            self.judge_conditional_rules(compiler);
        }
        mem::take(&mut self.changed)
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
                Entry::new(compiler, id, object, known.and_then(|entry| entry.last_valid))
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

impl Entry {
    fn new(compiler: &Compiler, id: &ResourceId, object: Object, last_valid: Option<ValidSpec>) -> Self {
        let Verdict { spec, mut findings } = judge(compiler, id, object.spec_json());
        let current = spec.map(|spec| ValidSpec { spec, json: object.spec_json().into(), as_of: object.generation() });
        // On its own, an unknown variable is a warning.
        let is_conditional = id.kind == Kind::RuleBody && !findings.is_empty();
        let (conditional, last_valid) =
            if is_conditional { (current, last_valid) } else { (None, current.or(last_valid)) };
        findings.retain(Finding::is_error);
        Self { object, faults: findings, last_valid, conditional }
    }

    pub(crate) fn version(&self) -> u64 {
        version(&self.object.metadata.resource_version)
    }

    /// The policy that a served EndpointRule names.
    pub(crate) fn policy_name(&self) -> Option<&str> {
        match &self.last_valid.as_ref()?.spec {
            Spec::EndpointRule(spec) => Some(&spec.policy_ref.name),
            _ => None,
        }
    }

    /// Whether an EndpointRule may belong to `policy`. Of one that was never valid, only the compiler can say.
    pub(crate) fn may_name(&self, policy: &str) -> bool {
        self.policy_name().is_none_or(|name| name == policy)
    }

    fn is_newer_than(&self, object: &Object) -> bool {
        self.version() > version(&object.metadata.resource_version)
    }

    fn has_spec_of(&self, object: &Object) -> bool {
        self.object.metadata.uid == object.metadata.uid && self.object.generation() == object.generation()
    }

    /// Takes the last valid spec from the status, if that has seen generations that this process has not. Says whether
    /// what is served has changed.
    fn recall_last_valid(&mut self, compiler: &Compiler, id: &ResourceId) -> bool {
        let status = &self.object.status;
        let (Some(json), Some(as_of)) = (&status.last_valid_spec, status.observed_generation) else { return false };
        let current = self.object.generation();
        if self.last_valid.as_ref().is_some_and(|valid| valid.as_of >= as_of.min(current) || valid.json == *json) {
            return false;
        }
        // A later release may refuse what an earlier one took.
        let Some(spec) = judge(compiler, id, json).spec else { return false };
        self.last_valid = Some(ValidSpec { spec, json: json.clone(), as_of });
        true
    }

    fn insert_into(&self, resources: &mut Resources, id: &ResourceId) {
        match &self.last_valid {
            Some(valid) => {
                let created = self.object.metadata.creation_timestamp.as_ref().map(|time| time.0.to_string());
                resources.insert(&id.name, valid.spec.clone(), created);
            }
            None => resources.insert_invalid(id.kind, &id.name, &self.object.salvaged_spec()),
        }
    }
}

#[cfg(test)]
mod tests;
