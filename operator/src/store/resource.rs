//! One resource, and which of its specs is served.

use std::ops::Range;

use serde_json::json;
use sluicegate_cluster::api::version;
use sluicegate_crds::{EndpointRuleSpec, Kind, Spec};
use sluicegate_engine::{Compiler, Finding, ResourceId, Resources};

use crate::{
    object::Object,
    validate::{Validation, validate},
};

pub(crate) struct StoredResource {
    pub(crate) object: Object,
    /// The errors of the current spec.
    pub(crate) errors: Vec<Finding>,
    /// The latest spec that had no errors. It is what is served, unless `moving` is set.
    pub(crate) last_valid: Option<ValidSpec>,
    /// The current spec of a RuleBody or DataPolicy that may read variables from `permission`. Whether it is valid
    /// depends on the EndpointRules that use it, so it is validated again after every edit.
    pub(super) conditional: Option<ValidSpec>,
    /// The current spec of an EndpointRule that was given another policy or key. It stays here until it has won that
    /// key. Meanwhile its former key denies, so that a typing mistake does not hand those requests to a parent.
    pub(super) moving: Option<ValidSpec>,
}

#[derive(Clone)]
pub(crate) struct ValidSpec {
    pub(crate) spec: Spec,
    pub(crate) json: String,
    /// The latest generation at which this is known to have been the last valid spec.
    as_of: i64,
}

impl StoredResource {
    pub(super) fn new(compiler: &Compiler, id: &ResourceId, object: Object, last_valid: Option<ValidSpec>) -> Self {
        let Validation { spec, mut findings } = validate(compiler, id, object.spec_json());
        let current = spec.map(|spec| ValidSpec { spec, json: object.spec_json().into(), as_of: object.generation() });
        // Validated alone, a spec gets only a warning for an unknown variable. Its EndpointRules may yet define it.
        let is_conditional = matches!(id.kind, Kind::RuleBody | Kind::DataPolicy) && !findings.is_empty();
        findings.retain(Finding::is_error);
        let mut resource = Self { object, errors: findings, last_valid, conditional: None, moving: None };
        let Some(current) = current else { return resource };
        if id.kind == Kind::EndpointRule && resource.object.status.last_valid_spec.as_ref() != Some(&current.json) {
            resource.recall_last_valid(compiler, id);
        }
        if is_conditional {
            resource.conditional = Some(current);
        } else if resource.last_valid.as_ref().is_some_and(|valid| current.has_other_key_than(valid)) {
            resource.moving = Some(current);
        } else {
            resource.last_valid = Some(current);
        }
        resource
    }

    fn served(&self) -> Option<&ValidSpec> {
        self.moving.as_ref().or(self.last_valid.as_ref())
    }

    pub(crate) fn version(&self) -> u64 {
        version(&self.object.metadata.resource_version)
    }

    /// The policy that a served EndpointRule names.
    pub(crate) fn policy_name(&self) -> Option<&str> {
        Some(&self.served()?.endpoint_rule()?.policy_ref.name)
    }

    /// The DataPolicies that a served one names in `nested`, each with its field.
    pub(crate) fn nested(&self) -> impl Iterator<Item = (&String, &String)> {
        let nested = self.served().and_then(|valid| match &valid.spec {
            Spec::DataPolicy(spec) => Some(&spec.nested),
            _ => None,
        });
        nested.into_iter().flatten()
    }

    /// Whether a served EndpointRule needs a DataPolicy, its own or a collection's.
    pub(crate) fn uses_data(&self) -> bool {
        self.served().and_then(ValidSpec::endpoint_rule).is_some_and(|it| it.data.is_some() || it.require_row.is_some())
    }

    /// Whether an EndpointRule may belong to `policy`. If it was never valid, only the compiler can tell.
    pub(crate) fn may_name(&self, policy: &str) -> bool {
        self.policy_name().is_none_or(|name| name == policy)
    }

    pub(super) fn is_newer_than(&self, object: &Object) -> bool {
        self.version() > version(&object.metadata.resource_version)
    }

    pub(super) fn has_spec_of(&self, object: &Object) -> bool {
        self.object.uid() == object.uid()
            && self.object.generation() == object.generation()
            && self.object.spec_json() == object.spec_json()
    }

    /// Whether `object` is this resource, as it is or after later edits. After a restore of etcd it may be neither.
    pub(super) fn leads_to(&self, object: &Object) -> bool {
        self.has_spec_of(object)
            || (self.object.uid() == object.uid() && self.object.generation() < object.generation())
    }

    /// The generation of the served spec, if the status does not hold that spec yet.
    pub(super) fn unrecorded_generation(&self) -> Option<i64> {
        let valid = self.last_valid.as_ref().filter(|_| self.moving.is_none())?;
        (self.object.status.last_valid_spec.as_ref() != Some(&valid.json)).then_some(valid.as_of)
    }

    /// The earlier generations that may have been valid, and that neither this process nor the status knows.
    pub(super) fn missed_generations(&self) -> Range<i64> {
        let known = self.last_valid.as_ref().map(|valid| valid.as_of).max(self.object.status.observed_generation);
        known.unwrap_or_default().max(0).saturating_add(1)..self.object.generation()
    }

    /// This resource with `spec` as its last valid spec. `None` unless `generation` was missed and `spec` is still
    /// valid.
    pub(super) fn after_publishing(
        &self,
        compiler: &Compiler,
        id: &ResourceId,
        generation: i64,
        spec: &Spec,
    ) -> Option<Self> {
        if !self.missed_generations().contains(&generation) {
            return None;
        }
        let json = json!(spec).to_string();
        let valid = ValidSpec { spec: validate(compiler, id, &json).spec?, json, as_of: generation };
        Some(Self::new(compiler, id, self.object.clone(), Some(valid)))
    }

    /// Takes the last valid spec from the status, if the status covers generations that this process missed. Returns
    /// whether the served spec has changed.
    pub(super) fn recall_last_valid(&mut self, compiler: &Compiler, id: &ResourceId) -> bool {
        let status = &self.object.status;
        let (Some(json), Some(as_of)) = (&status.last_valid_spec, status.observed_generation) else { return false };
        let current = self.object.generation();
        if self.last_valid.as_ref().is_some_and(|valid| valid.as_of >= as_of.min(current) || valid.json == *json) {
            return false;
        }
        // The status may come from an earlier release, which accepted a spec that this one refuses.
        let Some(spec) = validate(compiler, id, json).spec else { return false };
        self.last_valid = Some(ValidSpec { spec, json: json.clone(), as_of });
        true
    }

    pub(super) fn insert_into(&self, resources: &mut Resources, id: &ResourceId) {
        let left = self.moving.as_ref().and(self.last_valid.as_ref()).and_then(ValidSpec::endpoint_rule);
        if let Some(EndpointRuleSpec { policy_ref, endpoint, collection, tool, subpaths, data, .. }) = left {
            let key = json!({"policyRef": policy_ref, "endpoint": endpoint, "collection": collection,
 "tool": tool, "subpaths": subpaths, "data": data});
            resources.insert_invalid(id.kind, former_key(id).name, &key);
        }
        match self.served() {
            Some(valid) => {
                let created = self.object.metadata.creation_timestamp.as_ref().map(|time| time.0.to_string());
                resources.insert(&id.name, valid.spec.clone(), created);
            }
            None => resources.insert_invalid(id.kind, &id.name, &self.object.salvaged_spec()),
        }
    }
}

impl ValidSpec {
    fn endpoint_rule(&self) -> Option<&EndpointRuleSpec> {
        match &self.spec {
            Spec::EndpointRule(spec) => Some(spec),
            _ => None,
        }
    }

    /// Whether both are EndpointRules, and guard different things.
    fn has_other_key_than(&self, other: &Self) -> bool {
        let specs = self.endpoint_rule().zip(other.endpoint_rule());
        specs.is_some_and(|(a, b)| {
            (&a.policy_ref, &a.endpoint, &a.collection, &a.tool) != (&b.policy_ref, &b.endpoint, &b.collection, &b.tool)
        })
    }
}

/// The ID of the placeholder that denies on the key that an EndpointRule is leaving. No real resource can have this
/// name.
pub(super) fn former_key(id: &ResourceId) -> ResourceId {
    ResourceId::new(id.kind, format!("{} (before its edit)", id.name))
}
