//! Picks and compiles the DataPolicies that a policy's endpoints need.

use std::{collections::BTreeMap, sync::Arc};

use sluicegate_crds::{DataPolicySpec, EndpointRuleSpec, Kind, RequireRow};

use super::{Build, select::Index};
use crate::{
    base::finding::{Finding, Findings, Reason, ResourceId},
    data::{CREATE, DELETE, DataPolicy, READ, UPDATE},
    expression,
    policy::{bundle::Content, resources::Resources},
};

const BUILT_IN_ACTIONS: [&str; 4] = [READ, CREATE, UPDATE, DELETE];

/// Those that `members` name, and all that these name in `nested`. One that is `None` exists, and is invalid.
pub(super) fn select<'r>(
    resources: &'r Resources,
    index: &Index,
    members: impl Iterator<Item = &'r Arc<EndpointRuleSpec>>,
    content: &mut Content,
    build: &mut Build,
) -> BTreeMap<String, Option<Arc<DataPolicy>>> {
    let mut wanted: Vec<_> = members.filter_map(|spec| Some(&spec.data.as_ref()?.policy)).collect();
    let mut selected = BTreeMap::new();
    while let Some(name) = wanted.pop() {
        let is_new = !name.is_empty() && build.members.insert(ResourceId::new(Kind::DataPolicy, name));
        let Some(spec) = resources.data_policies.get(name).filter(|_| is_new) else { continue };
        wanted.extend(spec.iter().flat_map(|spec| spec.nested.values()));
        let (policy, findings) = spec.as_ref().map(|spec| compile(name, spec, Some(index))).unwrap_or_default();
        build.findings.extend(findings);
        build.findings.extend(spec.iter().flat_map(|spec| actions_asked_elsewhere(name, spec, resources, index)));
        content.data_policies.extend(policy.as_ref().map(|policy| (name.clone(), policy.spec.clone())));
        selected.insert(name.clone(), policy);
    }
    selected
}

/// Without the namespace's `index`, an unknown variable is only a warning, since `permission` may supply it.
pub(super) fn compile(
    name: &str,
    spec: &Arc<DataPolicySpec>,
    index: Option<&Index>,
) -> (Option<Arc<DataPolicy>>, Vec<Finding>) {
    let mut findings = Findings::new(Kind::DataPolicy, name);
    let policy = DataPolicy::compile(name, spec, &mut findings);
    let users = index.map_or(&[][..], |index| &index.data_users);
    let supplied = || users.iter().filter_map(|user| user.permission.as_ref()).flat_map(|permission| permission.keys());
    let variables = policy.iter().flat_map(|policy| &policy.free_variables);
    for (field, free) in variables.filter(|(_, free)| !supplied().any(|key| *key == free.name)) {
        let reason = if index.is_some() { Reason::Invalid } else { Reason::Advice };
        let finding = findings.report(reason, field, format!("unknown variable `{}`", free.name));
        finding.span = Some(free.span.clone());
        finding.help(format!("a field of the row is `row.{0}`, and a claim is `request.claims.{0}`", free.name));
        finding.suggest(&free.name, expression::variable_names().chain(supplied().map(String::as_str)));
    }
    if index.is_some() {
        warn_of_unasked_actions(spec, users, &mut findings);
    }
    (policy.filter(|_| !findings.has_errors()).map(Arc::new), findings.into_vec())
}

fn warn_of_unasked_actions(spec: &DataPolicySpec, users: &[&EndpointRuleSpec], findings: &mut Findings) {
    let required = || users.iter().filter_map(|user| user.require_row.as_ref()?.action.as_deref());
    let asked = || BUILT_IN_ACTIONS.into_iter().chain(required());
    for (index, grant) in spec.grants.iter().enumerate() {
        let actions = grant.actions.iter().enumerate();
        for (place, action) in actions.filter(|(_, action)| !asked().any(|asked| asked == *action)) {
            findings
                .warning(format!("spec.grants[{index}].actions[{place}]"), format!("no endpoint asks for `{action}`"))
                .help("use `read`, `create`, `update`, `delete`, or the `action` of a `requireRow`")
                .suggest(action, asked());
        }
    }
}

/// Warns of each action that `requireRow` asks for, but only on the collections of other DataPolicies.
fn actions_asked_elsewhere(name: &str, spec: &DataPolicySpec, resources: &Resources, index: &Index) -> Vec<Finding> {
    let is_elsewhere = |required: &RequireRow| {
        let data = resources.endpoints.get(&required.collection).and_then(|rule| rule.spec.data.as_ref());
        data.is_some_and(|data| data.policy != name)
    };
    let is_only_asked_elsewhere = |action: &String| {
        let required = index.data_users.iter().filter_map(|user| user.require_row.as_ref());
        let mut asking = required.filter(|required| required.action.as_ref() == Some(action)).peekable();
        !BUILT_IN_ACTIONS.contains(&action.as_str()) && asking.peek().is_some() && asking.all(is_elsewhere)
    };
    let mut findings = Findings::new(Kind::DataPolicy, name);
    for (index, grant) in spec.grants.iter().enumerate() {
        for (place, action) in grant.actions.iter().enumerate().filter(|(_, action)| is_only_asked_elsewhere(action)) {
            findings
                .warning(
                    format!("spec.grants[{index}].actions[{place}]"),
                    format!("no endpoint asks for `{action}` on a row of this DataPolicy"),
                )
                .help("each `requireRow` with this `action` names a collection of another DataPolicy");
        }
    }
    findings.into_vec()
}
