//! Warns of a skip prefix that takes some of a data endpoint's paths, by spelling a value of one of its variables.

use std::{cell::LazyCell, collections::BTreeSet};

use sluicegate_crds::Kind;

use crate::{
    base::finding::{Finding, Findings},
    policy::runtime::{endpoint::Endpoint, settings::Settings},
    request::template::Route,
};

const MAX_NAMED_PATHS: usize = 5;

/// Gives one warning for each prefix, however many endpoints it reaches into.
pub(super) fn warn(endpoints: &[Endpoint], settings: &Settings, found: &mut Vec<Finding>) {
    let Some(first) = endpoints.first() else { return };
    let mut findings = Findings::new(Kind::AccessControlPolicy, &first.spec.policy_ref.name);
    for (index, prefix) in settings.skip_prefixes.iter().enumerate() {
        let paths = unchecked_paths(endpoints, settings, prefix);
        if paths.is_empty() {
            continue;
        }
        let mut named: Vec<_> = paths.iter().take(MAX_NAMED_PATHS).map(|path| format!("`{path}`")).collect();
        named.extend((paths.len() > MAX_NAMED_PATHS).then(|| format!("and {} more", paths.len() - MAX_NAMED_PATHS)));
        findings
            .warning(
                format!("spec.skipPathPrefixes[{index}]"),
                format!("`{prefix}` skips every check on paths that a DataPolicy guards: {}", named.join(", ")),
            )
            .help("anyone can read and write the rows there; if a path holds none, give it an EndpointRule of its own");
    }
    found.extend(findings.into_vec());
}

fn unchecked_paths(endpoints: &[Endpoint], settings: &Settings, prefix: &str) -> BTreeSet<String> {
    // An endpoint that lies wholly under a prefix is an error already.
    let guarded = endpoints.iter().filter(|endpoint| endpoint.uses_data() && endpoint.skip_prefix(settings).is_none());
    let skipped = guarded.filter_map(|endpoint| endpoint.route.as_ref()?.narrowed_to(prefix, settings.ignore_case));
    // A path with an EndpointRule of its own is known to be something else.
    let path_of = |route: &Route| route.identity(settings.ignore_case).0;
    let others = endpoints.iter().filter(|endpoint| !endpoint.uses_data()).filter_map(|it| it.route.as_ref());
    let known = LazyCell::new(|| others.map(path_of).collect::<BTreeSet<_>>());
    skipped.filter(|route| !known.contains(&path_of(route))).map(|route| route.path()).collect()
}
