//! Works out the status that each resource should have.

mod conditions;
mod write;

use std::collections::BTreeMap;

use sluicegate_crds::{GatewayCount, Kind, PolicyStatus};
use sluicegate_engine::{Bundle, Finding, Reason, ResourceId};

use self::conditions::{Conditions, Problem, READY, State};
pub(crate) use self::{conditions::listed, write::Write};
use crate::{
    gateways::{POLICY_LABEL, Summary},
    missing_policy::MissingPolicies,
    policy::{BuildBlocker, Policy, WriteBlocker},
    policy_name,
    store::{Store, StoredResource},
    unreadable::Unreadable,
    validate::error_finding,
};

const PUBLISHED: &str = "The ConfigMap holds the current input";
const PUBLISHED_UNOWNED: &str = "The ConfigMap holds the current input. The operator may not set its owner, so it \
    would outlive the policy. Delete the ConfigMap to have it made again with an owner";
const POLICY_NOT_FOUND: &str = "PolicyNotFound";

/// One namespace, as its worker knows it.
pub(crate) struct NamespaceView<'w> {
    pub(crate) store: &'w Store,
    pub(crate) policies: &'w BTreeMap<String, Policy>,
    pub(crate) missing_policies: &'w MissingPolicies,
    pub(crate) unreadable: Option<Unreadable>,
}

pub(crate) fn is_ready(status: &PolicyStatus) -> bool {
    status.conditions.iter().any(|condition| condition.r#type == READY && condition.status == "True")
}

pub(crate) fn lacks_its_policy(status: &PolicyStatus) -> bool {
    status.conditions.iter().any(|condition| condition.reason == POLICY_NOT_FOUND)
}

impl NamespaceView<'_> {
    /// Whether a member is ready and stays so. Most are, and this is far cheaper than working out their statuses.
    pub(crate) fn is_settled(&self, id: &ResourceId, resource: &StoredResource) -> bool {
        id.kind != Kind::AccessControlPolicy
            && is_delivered(resource)
            && self.accepted(id, resource).is_ok()
            && self.resolved(id, resource).is_ok()
            && self.has_its_policy(id, resource).is_ok()
    }

    /// `None` while a publication or the gateways' answer is moments away.
    pub(crate) fn status_of(&self, id: &ResourceId, resource: &StoredResource) -> Option<PolicyStatus> {
        let mut conditions = Conditions::new(&resource.object);
        conditions.require("Accepted", "The spec is valid", self.accepted(id, resource));
        if matches!(id.kind, Kind::AccessControlPolicy | Kind::EndpointRule | Kind::DataPolicy) {
            conditions.require("ResolvedRefs", "All that it names exists and fits", self.resolved(id, resource));
        }
        let status = match id.kind {
            Kind::AccessControlPolicy => self.policy_status(id, self.policies.get(&id.name)?, conditions)?,
            _ => PolicyStatus {
                conditions: self.member_conditions(id, resource, conditions)?.finish(),
                ..PolicyStatus::default()
            },
        };
        Some(PolicyStatus {
            observed_generation: Some(resource.object.generation()),
            last_valid_spec: resource.last_valid.as_ref().map(|valid| valid.json.clone()),
            ..status
        })
    }

    fn member_conditions<'o>(
        &self,
        id: &ResourceId,
        resource: &StoredResource,
        mut conditions: Conditions<'o>,
    ) -> Option<Conditions<'o>> {
        conditions.block(self.has_its_policy(id, resource));
        if !is_delivered(resource) && !conditions.is_blocked() {
            let carriers =
                self.policies.iter().filter(|(_, it)| it.members.contains(id) || it.former_members.contains(id));
            for (name, policy) in carriers {
                let delivered = published(name, policy)?.and(delivered(policy.rollout.summary()?));
                conditions.block(delivered.map_err(|problem| problem.of_policy(name)));
            }
        }
        Some(conditions)
    }

    /// A member of a missing policy is not ready. One that another policy also uses stays ready until it is edited,
    /// because the missing policy's gateways will never get that edit.
    fn has_its_policy(&self, id: &ResourceId, resource: &StoredResource) -> State {
        for (name, missing) in self.missing_policies.iter().filter(|(_, missing)| missing.includes(id)) {
            let is_shared = self.policies.values().any(|policy| policy.members.contains(id));
            if !is_shared || (missing.has_gateways && !is_delivered(resource)) {
                let gateways =
                    if missing.has_gateways { ", and its gateways keep the bundle that they have" } else { "" };
                let message = format!("AccessControlPolicy {name} does not exist{gateways}");
                return Err(Problem::stalled(POLICY_NOT_FOUND, message));
            }
        }
        Ok(())
    }

    fn policy_status(&self, id: &ResourceId, policy: &Policy, mut conditions: Conditions) -> Option<PolicyStatus> {
        let (published, gateways) = (published(&id.name, policy)?, policy.rollout.summary()?);
        conditions.require(
            "Published",
            if policy.writer.owner_refused { PUBLISHED_UNOWNED } else { PUBLISHED },
            published,
        );
        if policy.members.iter().any(|member| member.kind == Kind::DataPolicy) {
            conditions.block(self.data_policies_are_readable());
        }
        conditions.block(Problem::of(&self.errors(id, &[Reason::TestsFailed])));
        conditions.block(self.members_are_valid(&id.name, policy));
        conditions.block(delivered(gateways));
        let labelled = policy_name::too_long_for_a_label(&id.name).map_or(Ok(()), |why| Err(name_too_long(&why)));
        conditions.block(labelled.clone());
        let enforced = match gateways.total {
            0 => {
                Err(Problem::passing("NoGateways", format!("No running pod has the label {POLICY_LABEL}={}", id.name)))
            }
            _ => delivered(gateways),
        };
        conditions.set("Enforced", "Every running gateway reports the published revision", &labelled.and(enforced));
        // `Ready` does not need this: the revision is enforced, and an issuer's outage must not hold up a rollout.
        if let Some(message) = &gateways.missing_keys {
            conditions.set("KeysAvailable", "", &Err(Problem::passing("NoKeys", message.clone())));
        }

        let (publication, count) =
            (policy.published.as_deref(), |number: usize| i32::try_from(number).unwrap_or(i32::MAX));
        Some(PolicyStatus {
            conditions: conditions.finish(),
            revision: publication.map(|publication| publication.revision.clone()),
            config_map_name: publication.map(|_| Bundle::config_map_name(&id.name)),
            rule_bodies: publication.map(|publication| count(publication.rule_bodies)),
            endpoint_rules: publication.map(|publication| count(publication.endpoint_rules)),
            fail_open: publication.and_then(|publication| publication.fail_open.then_some(true)),
            gateways: Some(GatewayCount { total: count(gateways.total), current: count(gateways.current) }),
            ..PolicyStatus::default()
        })
    }

    fn accepted(&self, id: &ResourceId, resource: &StoredResource) -> State {
        let consequence =
            if resource.last_valid.is_some() { "The last valid spec is kept" } else { "It has never been valid" };
        Problem::of(&resource.errors.iter().collect::<Vec<_>>()).map_err(|problem| problem.followed_by(consequence))?;
        Problem::of(&self.errors(id, &[Reason::Invalid, Reason::Conflict]))
    }

    /// Whether the references of the served spec resolve.
    fn resolved(&self, id: &ResourceId, resource: &StoredResource) -> State {
        if resource.last_valid.is_none() {
            return Err(Problem::stalled("Invalid", "The spec must be valid first".into()));
        }
        if let Some(name) = resource.policy_name() {
            let broken = |reason, message| Problem::of(&[&error_finding(id, reason, "spec.policyRef.name", message)]);
            match self.policies.get(name).map(|policy| &policy.build_blocker) {
                None => broken(Reason::RefNotFound, format!("there is no AccessControlPolicy `{name}`"))?,
                Some(Some(BuildBlocker::NeverValid)) => {
                    broken(Reason::RefToInvalid, format!("AccessControlPolicy `{name}` is invalid"))?
                }
                Some(_) => {}
            }
        }
        if resource.uses_data() {
            self.data_policies_are_readable()?;
        }
        self.nested_policies_exist(id, resource)?;
        Problem::of(&self.errors(id, &[Reason::RefNotFound, Reason::RefToInvalid, Reason::RefInvalid]))
    }

    fn data_policies_are_readable(&self) -> State {
        self.unreadable.map_or(Ok(()), |why| Err(Problem::stalled("DataPoliciesUnreadable", why.to_string())))
    }

    /// A build checks `nested` only in the DataPolicies that it uses. This also covers the unused ones.
    fn nested_policies_exist(&self, id: &ResourceId, resource: &StoredResource) -> State {
        resource.nested().try_for_each(|(field, name)| {
            let (reason, message) = match self.store.get(&ResourceId::new(Kind::DataPolicy, name)) {
                None => (Reason::RefNotFound, format!("there is no DataPolicy `{name}`")),
                Some(it) if it.last_valid.is_none() => {
                    (Reason::RefToInvalid, format!("DataPolicy `{name}` is invalid"))
                }
                Some(_) => return Ok(()),
            };
            Problem::of(&[&error_finding(id, reason, &format!("spec.nested.{field}"), message)])
        })
    }

    fn members_are_valid(&self, name: &str, policy: &Policy) -> State {
        // A broken edit may name this policy while the spec that is served names another.
        let claims = |id: &ResourceId, resource: &StoredResource| {
            id.kind == Kind::EndpointRule && resource.object.salvaged_spec()["policyRef"]["name"] == name
        };
        let is_broken = |(id, resource): &(&ResourceId, &StoredResource)| {
            (id.kind != Kind::AccessControlPolicy && policy.errors.contains_key(id))
                || (!resource.errors.is_empty() && (policy.members.contains(id) || claims(id, resource)))
        };
        match self.store.iter().filter(is_broken).map(|(id, _)| id).collect::<Vec<_>>().as_slice() {
            [] => Ok(()),
            broken => Err(Problem::stalled("MembersInvalid", format!("See the status of {}", listed(broken)))),
        }
    }

    /// What the builds say of a resource. Two policies that share it say the same, so the first is enough.
    fn errors(&self, id: &ResourceId, reasons: &[Reason]) -> Vec<&Finding> {
        let errors = self.policies.values().find_map(|policy| policy.errors.get(id));
        errors.into_iter().flatten().filter(|error| reasons.contains(&error.reason)).collect()
    }
}

/// Whether this generation has reached every gateway. Later edits to other resources cannot undo that.
fn is_delivered(StoredResource { object, .. }: &StoredResource) -> bool {
    object.status.observed_generation == Some(object.generation()) && is_ready(&object.status)
}

fn published(name: &str, policy: &Policy) -> Option<State> {
    if policy.is_being_written() {
        return None;
    }
    Some(Err(match (&policy.build_blocker, &policy.write_blocker) {
        (None, None) => return Some(Ok(())),
        (Some(BuildBlocker::NeverValid), _) => Problem::stalled("Invalid", "The policy has never been valid".into()),
        (Some(BuildBlocker::CompilerFailed), _) => {
            Problem::stalled("Invalid", "The compiler failed on the policy".into())
        }
        (Some(BuildBlocker::NameTooLong(why)), _) => name_too_long(why),
        (Some(BuildBlocker::TestsFailed(tests)), _) => Problem::stalled("TestsFailed", listed(tests)),
        (Some(BuildBlocker::TooLarge { bytes }), _) => Problem::stalled(
            "TooLarge",
            format!("The bundle is {bytes} bytes gzipped, and a ConfigMap holds 1 MiB. Split the policy"),
        ),
        (None, Some(WriteBlocker::Occupied)) => Problem::stalled(
            "Conflict",
            format!("The ConfigMap {} exists, and holds something other than a bundle", Bundle::config_map_name(name)),
        ),
        (None, Some(WriteBlocker::WriteFailed { why, needs_a_person })) => {
            let problem = if *needs_a_person { Problem::stalled } else { Problem::passing };
            problem("WriteFailed", format!("The ConfigMap cannot be written: {why}"))
        }
    }))
}

fn name_too_long(why: &str) -> Problem {
    Problem::stalled("NameTooLong", format!("metadata.name: {why}"))
}

/// Whether no running gateway lacks the published revision.
fn delivered(Summary { total, current, rejection, behind, .. }: &Summary) -> State {
    let message = |example| format!("{current} of {total} gateways have the published revision: {example}");
    match (rejection, behind) {
        (Some(example), _) => Err(Problem::stalled("Rejected", message(example))),
        (None, Some(example)) => Err(Problem::passing("Pending", message(example))),
        (None, None) => Ok(()),
    }
}
