//! Finds query parameters that test an object with a hidden field inside.
//!
//! The gateway has no schema, so it cannot tell that `hide: [salary]` limits `pay`.

use sluicegate_crds::Grant;
use sluicegate_engine::{Finding, Runtime, Severity, review::NamedField};

use super::{Mismatches, finding, rows::Judged};
use crate::shape::Shape;

/// How deep in a tested object a hidden name is looked for.
const MAX_DEPTH: usize = 16;

pub(super) fn check(runtime: &Runtime, judged: &Judged, mismatches: &mut Mismatches) {
    for (name, spec, fields) in runtime.endpoint_rules() {
        let Some((data, rows)) = spec.data.as_ref().zip(judged.by_endpoint.get(name)) else { continue };
        let Some((policy, _)) = runtime.data_policy(&data.policy) else { continue };
        for field in fields.iter().filter(|field| field.at.starts_with("spec.data.query.")) {
            let path = field.keys.join(".");
            // The gateway lets nobody test a `nested` field.
            if policy.nested.keys().any(|nested| overlap(nested, &path)) {
                continue;
            }
            let hidden: Vec<_> = policy.grants.iter().filter(|grant| may_test(grant, &path)).flat_map(limits).collect();
            let mut objects = rows.read.iter().filter_map(|row| row.at(path.split('.')));
            if let Some(inner) = objects.find_map(|object| find_any(&object, &hidden)) {
                mismatches.add_finding(warning(field, &path, &inner, &data.policy));
            }
        }
    }
}

fn warning(field: &NamedField, path: &str, inner: &str, policy: &str) -> Finding {
    let message = format!("a query on `{path}` can test `{path}.{inner}`, which a grant of `{policy}` hides or masks");
    let help = format!("name `{path}.{inner}` in that grant too, and the gateway refuses its callers this query");
    Finding {
        span: field.span.clone(),
        help: Some(help),
        ..finding(Severity::Warning, &field.resource, &field.at, message)
    }
}

/// The fields that a grant hides or masks.
fn limits(grant: &Grant) -> impl Iterator<Item = &str> {
    grant.hide.iter().flatten().chain(grant.mask.keys()).map(String::as_str)
}

/// Whether the gateway takes a grant to show all that is at `path`.
fn may_test(grant: &Grant, path: &str) -> bool {
    grant.actions.iter().any(|action| action == "read")
        && grant.show.as_ref().is_none_or(|shown| shown.iter().any(|outer| is_within(path, outer)))
        && !limits(grant).any(|limit| overlap(limit, path) || path.split('.').any(|key| key == limit))
}

/// The path from `object` to the nearest member that has one of these names.
fn find_any(object: &Shape, names: &[&str]) -> Option<String> {
    let member = |object: &Shape| names.iter().copied().find(|name| !name.contains('.') && object.has(name));
    let mut found = member(object).map(str::to_owned);
    object.walk(MAX_DEPTH, |path, inner| {
        found = found.take().or_else(|| Some(format!("{path}.{}", member(inner)?)));
        found.is_none()
    });
    found
}

fn is_within(path: &str, outer: &str) -> bool {
    path.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

fn overlap(one: &str, other: &str) -> bool {
    is_within(one, other) || is_within(other, one)
}
