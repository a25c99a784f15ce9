//! The compiler's input: the resources of one namespace.

use std::{
    collections::BTreeMap,
    sync::{Arc, OnceLock},
};

use serde::de::DeserializeOwned;
use serde_json::Value;
use sluicegate_crds::{
    AccessControlPolicySpec, AclPolicySpec, DataPolicySpec, EndpointData, EndpointRuleSpec, Kind, PolicyRef,
    RequireRow, RuleBodySpec, Spec,
};

use super::{canonical::Canonical, runtime::endpoint::CompiledEndpoint};
use crate::base::finding::{Finding, Findings, closest};

/// The resources of one namespace, by name. `None` stands for one that exists and has no valid spec.
#[derive(Clone, Debug, Default)]
pub struct Resources {
    pub(crate) policies: BTreeMap<String, Option<Arc<AccessControlPolicySpec>>>,
    pub(crate) rules: BTreeMap<String, Option<Arc<RuleBodySpec>>>,
    pub(crate) acls: BTreeMap<String, Option<Arc<AclPolicySpec>>>,
    pub(crate) data_policies: BTreeMap<String, Option<Arc<DataPolicySpec>>>,
    pub(crate) endpoints: BTreeMap<String, EndpointEntry>,
}

#[derive(Clone, Debug)]
pub(crate) struct EndpointEntry {
    /// For a spec that is not `readable`, only the fields that say what it was meant to guard.
    pub(crate) spec: Arc<EndpointRuleSpec>,
    pub(crate) readable: bool,
    pub(crate) created: Option<String>,
    /// The spec as a bundle holds it.
    pub(crate) canonical: OnceLock<Canonical>,
    /// What came of compiling the spec, so that an edit to another resource does not repeat that.
    pub(crate) compiled: OnceLock<(Option<Arc<CompiledEndpoint>>, Findings)>,
}

impl EndpointEntry {
    fn new(spec: Arc<EndpointRuleSpec>, readable: bool, created: Option<String>) -> Self {
        Self { spec, readable, created, canonical: OnceLock::new(), compiled: OnceLock::new() }
    }
}

impl Resources {
    /// Adds a resource. `created` is its `creationTimestamp`, by which the older of two rivals wins.
    pub fn insert(&mut self, name: impl Into<String>, spec: Spec, created: Option<String>) {
        let name = name.into();
        match spec {
            Spec::AccessControlPolicy(spec) => drop(self.policies.insert(name, Some(spec))),
            Spec::RuleBody(spec) => drop(self.rules.insert(name, Some(spec))),
            Spec::AclPolicy(spec) => drop(self.acls.insert(name, Some(spec))),
            Spec::DataPolicy(spec) => drop(self.data_policies.insert(name, Some(spec))),
            Spec::EndpointRule(spec) => {
                self.endpoints.insert(name, EndpointEntry::new(spec, true, created));
            }
        }
    }

    /// Adds a resource that has no valid spec, and whose faults the caller reports. What depends on it denies.
    pub fn insert_invalid(&mut self, kind: Kind, name: impl Into<String>, raw_spec: &Value) {
        let name = name.into();
        match kind {
            Kind::AccessControlPolicy => drop(self.policies.insert(name, None)),
            Kind::RuleBody => drop(self.rules.insert(name, None)),
            Kind::AclPolicy => drop(self.acls.insert(name, None)),
            Kind::DataPolicy => drop(self.data_policies.insert(name, None)),
            Kind::EndpointRule => {
                let spec = Arc::new(salvage_endpoint(raw_spec));
                self.endpoints.insert(name, EndpointEntry::new(spec, false, None));
            }
        }
    }

    /// Takes a resource out, if it is there.
    pub fn remove(&mut self, kind: Kind, name: &str) {
        match kind {
            Kind::AccessControlPolicy => drop(self.policies.remove(name)),
            Kind::RuleBody => drop(self.rules.remove(name)),
            Kind::AclPolicy => drop(self.acls.remove(name)),
            Kind::DataPolicy => drop(self.data_policies.remove(name)),
            Kind::EndpointRule => drop(self.endpoints.remove(name)),
        }
    }

    /// The names of the AccessControlPolicies.
    pub fn policies(&self) -> impl Iterator<Item = &str> {
        self.policies.keys().map(String::as_str)
    }
}

fn salvage_endpoint(raw: &Value) -> EndpointRuleSpec {
    let text = |value: &Value| value.as_str().map(str::to_owned);
    let names = |field: &str| raw[field].as_array().into_iter().flatten().filter_map(text).collect();
    let misspelt = |field: &str| {
        let mut members = raw.as_object().into_iter().flatten();
        members.find(|(key, _)| closest(key, [field]).is_some()).map(|(_, value)| value)
    };
    let meant = |field: &str| raw.get(field).or_else(|| misspelt(field)).unwrap_or(&Value::Null);
    let given = |field: &str| Some(meant(field)).filter(|value| !value.is_null());
    let name = |value: &Value| text(value).unwrap_or_default();
    let policy = text(&meant("policyRef")["name"]).or_else(|| text(meant("policyRef")));
    EndpointRuleSpec {
        policy_ref: PolicyRef { name: policy.unwrap_or_default() },
        endpoint: text(meant("endpoint")),
        collection: text(meant("collection")),
        tool: text(meant("tool")),
        data: given("data").map(|data| EndpointData { policy: name(&data["policy"]), ..EndpointData::default() }),
        require_row: given("requireRow").map(|row| RequireRow {
            collection: name(&row["collection"]),
            action: text(&row["action"]),
            ..RequireRow::default()
        }),
        subpaths: raw["subpaths"].as_bool(),
        acls: names("acls"),
        req_acc: names("reqAcc"),
        res_fil: names("resFil"),
        permission: raw["permission"].as_object().cloned(),
        ..EndpointRuleSpec::default()
    }
}

/// Reads the `spec` of a resource.
pub fn parse_spec(kind: Kind, name: &str, spec: &Value) -> Result<Spec, Box<Finding>> {
    fn typed<T: DeserializeOwned>(spec: &Value) -> Result<Arc<T>, serde_path_to_error::Error<serde_json::Error>> {
        serde_path_to_error::deserialize(spec).map(Arc::new)
    }

    let parsed = match kind {
        Kind::AccessControlPolicy => typed(spec).map(Spec::AccessControlPolicy),
        Kind::RuleBody => typed(spec).map(Spec::RuleBody),
        Kind::EndpointRule => typed(spec).map(Spec::EndpointRule),
        Kind::AclPolicy => typed(spec).map(Spec::AclPolicy),
        Kind::DataPolicy => typed(spec).map(Spec::DataPolicy),
    };
    parsed.map_err(|error| {
        let at_top = error.path().iter().next().is_none();
        let field = if at_top { "spec".to_owned() } else { format!("spec.{}", error.path()) };
        let message = error.inner().to_string();
        let mut findings = Findings::new(kind, name);
        let finding = findings.error(field, &message);
        // serde quotes the unknown word first, then the ones that it expected.
        let mut quoted = message.split('`').skip(1).step_by(2);
        if let Some(word) = quoted.next().filter(|_| message.starts_with("unknown ")) {
            finding.suggest(word, quoted);
            if finding.help.is_some() {
                finding.message.truncate(message.find(", expected").unwrap_or(message.len()));
            }
        }
        Box::new(finding.clone())
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_spec_that_does_not_deserialise_names_the_field() {
        let message = |spec| parse_spec(Kind::RuleBody, "r", &spec).unwrap_err().to_string();
        assert_eq!(
            message(json!({"expresion": "true"})),
            "spec.expresion: unknown field `expresion` (did you mean `expression`?)"
        );
        assert_eq!(message(json!({"actions": [{}]})), "spec.actions[0]: missing field `actionClassName`");
    }
}
