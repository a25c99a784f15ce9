//! Finds rows that reach a caller without passing the policy of their type.

use foldhash::{HashMap, HashSet};
use sluicegate_crds::{DataPolicySpec, Kind};
use sluicegate_engine::{
    ResourceId, Runtime, Severity,
    review::{Decider, NamedField, Purpose},
};

use super::{Decided, Mismatches, fields, rows::Judged};
use crate::{
    description::{Body, Description},
    shape::Shape,
};

/// How deep in a row an embedded object is looked for.
const MAX_DEPTH: usize = 3;

/// Warns of each embedded object that has a restricted field, and that `nested` does not name.
pub(super) fn check_embedded(runtime: &Runtime, judged: &Judged, mismatches: &mut Mismatches) {
    let policies: HashMap<_, _> =
        judged.by_policy.keys().filter_map(|name| Some((*name, runtime.data_policy(name)?))).collect();
    // Only the types with a field that some grant restricts.
    let mut guarded = Vec::new();
    for (name, rows) in &judged.by_policy {
        let Some((spec, named)) = policies.get(name) else { continue };
        guarded.extend(
            rows.read.iter().filter(|row| restricted(row, spec, named, true).is_some()).map(|row| (*name, row)),
        );
    }
    for (name, rows) in judged.by_policy.iter().filter(|_| !guarded.is_empty()) {
        let Some((spec, named)) = policies.get(name) else { continue };
        let mut told = HashSet::default();
        for row in &rows.read {
            row.walk(MAX_DEPTH, |path, object| {
                if spec.nested.contains_key(path) || is_kept_from_all(spec, path) {
                    return false;
                }
                let is_of_type =
                    |row: &Shape| row.origin().is_some_and(|it| object.parts.contains(&it)) || object.is_part_of(row);
                let of_type = guarded.iter().filter(|(_, row)| is_of_type(row)).find_map(|(owner, _)| {
                    let (spec, named) = policies.get(owner)?;
                    Some((*owner, restricted(object, spec, named, true)?))
                });
                let own = || Some((*name, restricted(object, spec, named, false)?));
                let Some((owner, field)) = of_type.or_else(own) else { return true };
                if told.insert(path.to_owned()) {
                    let message = format!(
                        "`{path}` embeds `{field}`, which a grant of `{owner}` hides or masks, and `nested` does not \
                         name it"
                    );
                    let help = format!(
                        "it counts as a part of its outer row; if it is a row itself, add `nested: {{{path}: {owner}}}`"
                    );
                    let resource = ResourceId::new(Kind::DataPolicy, *name);
                    mismatches.add(Severity::Warning, &resource, "spec.nested", message).help = Some(help);
                }
                false
            });
        }
    }
}

/// A field of `object` that a grant hides or masks. If it `is_a_row` of that policy, one that `show` leaves out counts.
fn restricted(object: &Shape, spec: &DataPolicySpec, named: &[NamedField], is_a_row: bool) -> Option<String> {
    let mut limited = named.iter().filter(|field| matches!(field.purpose, Purpose::Limit | Purpose::LimitAnywhere));
    let limited = limited.find(|field| object.has(&field.keys[0]) && fields::has(object, &field.keys));
    limited.map(|field| field.keys.join(".")).or_else(|| {
        let mut lists = spec.grants.iter().filter_map(|grant| grant.show.as_ref()).filter(|_| is_a_row);
        lists
            .find_map(|shown| object.names().find(|name| !shown.iter().any(|it| it.split('.').next() == Some(name))))
            .map(str::to_owned)
    })
}

fn is_kept_from_all(spec: &DataPolicySpec, path: &str) -> bool {
    let top = path.split('.').next().unwrap_or(path);
    spec.grants.iter().filter(|grant| grant.actions.iter().any(|action| action == "read")).all(|grant| {
        grant.hide.iter().flatten().chain(grant.mask.keys()).any(|name| name == path)
            || grant.show.as_ref().is_some_and(|shown| !shown.iter().any(|it| it.split('.').next() == Some(top)))
    })
}

/// Warns of each operation that can be called, and whose answer holds a type that is governed elsewhere.
pub(super) fn check_operations(
    description: &Description,
    decided: &[Decided],
    judged: &Judged,
    mismatches: &mut Mismatches,
) {
    let of_policies = judged.by_policy.iter().map(|(name, rows)| (Kind::DataPolicy, name, rows));
    let mut governed = Vec::new();
    for (kind, name, rows) in
        of_policies.chain(judged.by_endpoint.iter().map(|(name, rows)| (Kind::EndpointRule, name, rows)))
    {
        let types = rows.read.iter().filter(|row| !row.fields.is_empty());
        governed.extend(types.filter_map(|row| Some((row.origin()?, (kind, *name, row.name())))));
    }
    let holding = description.schemas.holding(&governed);
    for decided in decided {
        let is_unjudged = match decided.decider {
            Decider::Endpoint { spec, .. } => spec.data.is_none() && spec.res_fil.is_empty(),
            Decider::SkipPrefix | Decider::Default(false) => true,
            Decider::Default(true) | Decider::Closed(_) | Decider::Mcp => false,
        };
        let Body::Json { schema: Some(schema), .. } = decided.operation.response else { continue };
        let Some((kind, policy_name, name)) = holding.get(&schema).filter(|_| is_unjudged) else { continue };
        let rows = name.map_or("rows".into(), |name| format!("`{name}`"));
        let message = format!(
            "{} returns {rows}, which {kind} `{policy_name}` governs, and has no `data` or filter",
            decided.name()
        );
        let warning = match decided.decider {
            Decider::Endpoint { name, .. } => {
                mismatches.add(Severity::Warning, &ResourceId::new(Kind::EndpointRule, name), "spec.endpoint", message)
            }
            _ => mismatches.add_at(Severity::Warning, decided.operation, message),
        };
        warning.help = Some("whoever may call it sees every row and field".into());
    }
}
