//! Links endpoints to their DataPolicies and to the collections that they look rows up in.
//!
//! An endpoint that needs anything missing or broken, directly or through another, loses its links and so denies.

mod skipped_data;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use sluicegate_crds::{Kind, RequireRow};

use super::{link::resolve, select::Parts};
use crate::{
    base::finding::{Finding, Findings, Reason},
    data::{DataPolicy, Field, Grant, Layout, READ, Use},
    policy::runtime::{
        endpoint::{DataLinks, Endpoint},
        settings::Settings,
    },
    request::template::Segment,
};

/// The lookup of a required row may require another. Each is a request to the API.
const MAX_REQUIRED_ROWS: usize = 8;

/// `users` are the places of the endpoints that have `data` or `requireRow`.
pub(super) fn link(
    endpoints: &mut [Endpoint],
    users: &[usize],
    parts: &Parts,
    settings: Option<&Settings>,
    found: &mut Vec<Finding>,
) {
    for (name, policy) in parts.data_policies.iter().filter_map(|(name, policy)| Some((name, policy.as_ref()?))) {
        let mut findings = Findings::new(Kind::DataPolicy, name);
        for (field, nested) in &policy.spec.nested {
            parts.resolve_data_policy(nested, format!("spec.nested.{field}"), &mut findings);
        }
        found.extend(findings.into_vec());
    }
    let collections = users.iter().filter(|&&index| endpoints[index].collection.is_some());
    let collections = collections.map(|&index| (&*endpoints[index].name, index)).collect();
    let link_one = |&index: &usize| {
        let (endpoint, mut findings) = (&endpoints[index], Findings::new(Kind::EndpointRule, &endpoints[index].name));
        let links = Linker { parts, endpoints, collections: &collections, endpoint, findings: &mut findings }.link();
        refuse_skipped(endpoint, settings, &mut findings);
        (index, links, findings)
    };
    let linked: Vec<_> = users.iter().map(link_one).collect();
    for (index, data, findings) in linked {
        endpoints[index].links.take_if(|_| findings.has_errors());
        if let Some(links) = &mut endpoints[index].links {
            Arc::make_mut(links).data = Some(Box::new(data));
        }
        found.extend(findings.into_vec());
    }
    if let Some(settings) = settings {
        skipped_data::warn(endpoints, settings, found);
    }
    while unlink_dependents(endpoints, users, found) {}
}

/// Unlinks each endpoint that needs an unlinked one, and says whether there was any.
fn unlink_dependents(endpoints: &mut [Endpoint], users: &[usize], found: &mut Vec<Finding>) -> bool {
    let before = found.len();
    for &index in users {
        let Some(data) = endpoints[index].data_links() else { continue };
        let is_broken = |needed: &usize| endpoints[*needed].links.is_none();
        let required = data.required.filter(is_broken).map(|needed| ("spec.requireRow.collection", needed));
        let referenced = data.references.iter().copied().find(is_broken).map(|needed| ("spec.data.references", needed));
        let mut chain = std::iter::successors(data.required, |&needed| endpoints[needed].data_links()?.required);
        let (field, message) = match required.or(referenced) {
            Some((field, needed)) => (field, format!("the collection `{}` is broken", endpoints[needed].name)),
            None if chain.nth(MAX_REQUIRED_ROWS).is_some() => (
                "spec.requireRow.collection",
                format!("`requireRow` leads in a circle, or through more than {MAX_REQUIRED_ROWS} collections"),
            ),
            None => continue,
        };
        let mut findings = Findings::new(Kind::EndpointRule, &endpoints[index].name);
        findings.report(Reason::RefInvalid, field, message);
        found.extend(findings.into_vec());
        endpoints[index].links = None;
    }
    found.len() > before
}

fn refuse_skipped(endpoint: &Endpoint, settings: Option<&Settings>, findings: &mut Findings) {
    if let Some(prefix) = settings.and_then(|settings| endpoint.skip_prefix(settings)) {
        let field = if endpoint.data.is_some() { "data" } else { "requireRow" };
        findings
            .report(
                Reason::RefInvalid,
                format!("spec.{field}"),
                format!("`{field}` is under the skip prefix `{prefix}`"),
            )
            .help("no check runs there, so take the prefix out of the policy");
    }
}

impl Parts<'_> {
    fn resolve_data_policy(&self, name: &str, field: String, findings: &mut Findings) -> Option<Arc<DataPolicy>> {
        let known = self.namespace.into_iter().flat_map(|namespace| namespace.data_policies.keys());
        resolve(&self.data_policies, Kind::DataPolicy, name, field, known, findings)
    }
}

struct Linker<'a> {
    parts: &'a Parts<'a>,
    endpoints: &'a [Endpoint],
    /// The place of each collection among `endpoints`, by name.
    collections: &'a BTreeMap<&'a str, usize>,
    endpoint: &'a Endpoint,
    findings: &'a mut Findings,
}

impl Linker<'_> {
    fn link(mut self) -> DataLinks {
        let (endpoint, mut links) = (self.endpoint, DataLinks::default());
        if let Some((spec, layout)) = endpoint.spec.data.as_ref().zip(endpoint.data.as_ref()) {
            links.policy = self.parts.resolve_data_policy(&spec.policy, "spec.data.policy".into(), self.findings);
            if let Some(policy) = &links.policy {
                self.check_nested_policies(policy);
                self.warn_of_missing_pins(policy, layout);
            }
            for (field, name) in &layout.references {
                let at = format!("spec.data.references.{field}");
                let Some(collection) = self.collection(name, &at) else { continue };
                let variables =
                    self.endpoints[collection].collection.iter().flat_map(|it| it.variables().rev().skip(1));
                variables.for_each(|variable| self.check_has_variable(variable, name, &at));
                links.references.push(collection);
            }
        }
        links.required = endpoint.spec.require_row.as_ref().and_then(|required| self.required(required));
        links
    }

    /// Every DataPolicy that `nested` leads to must be valid, and find its variables in this `permission`.
    fn check_nested_policies(&mut self, top: &DataPolicy) {
        let (mut wanted, mut seen) = (vec![&top.name], BTreeSet::new());
        while let Some(name) = wanted.pop() {
            if !seen.insert(name) {
                continue;
            }
            let Some(Some(policy)) = self.parts.data_policies.get(name) else {
                self.misfit(
                    "spec.data.policy",
                    format!("`nested` leads to DataPolicy `{name}`, which is missing or invalid"),
                );
                continue;
            };
            let permission = self.endpoint.spec.permission.as_ref();
            let is_supplied = |name: &str| permission.is_some_and(|keys| keys.contains_key(name));
            if let Some((_, free)) = policy.free_variables.iter().find(|(_, free)| !is_supplied(&free.name)) {
                let message =
                    format!("`{name}` reads the variable `{}`, which this `permission` does not supply", free.name);
                self.misfit("spec.data.policy", message);
            }
            wanted.extend(policy.spec.nested.values());
        }
    }

    fn warn_of_missing_pins(&mut self, policy: &DataPolicy, layout: &Layout) {
        let is_mapped = |path: &&[String]| layout.query.pins().any(|(_, field)| field.keys() == *path);
        let can_cover = |grant: &&Grant| grant.only_pins().is_some_and(|pins| pins.iter().all(is_mapped));
        let covering: Vec<_> = policy.grants.iter().filter(|grant| grant.gives(READ)).filter(can_cover).collect();
        if !covering.is_empty() {
            return self.warn_of_unseen_fields(policy, layout, &covering);
        }
        let (spec, uses) = (self.endpoint.spec.data.as_ref(), || layout.query.parameters.values());
        for (field, is_given) in [
            ("totals", spec.is_some_and(|spec| !spec.totals.is_empty())),
            ("totalHeaders", spec.is_some_and(|spec| !spec.total_headers.is_empty())),
            ("query.filter", uses().any(|purpose| matches!(purpose, Use::Filter(_)))),
            ("query.sort", uses().any(|purpose| matches!(purpose, Use::Sort(_)))),
        ] {
            if is_given {
                self.findings
                    .warning(format!("spec.data.{field}"), format!("`{field}` can serve no role, for want of a pin"))
                    .help("it needs a `read` grant whose terms about the row are all pins that `query.pin` maps");
            }
        }
    }

    /// `covering` has the grants that can cover a list.
    fn warn_of_unseen_fields(&mut self, policy: &DataPolicy, layout: &Layout, covering: &[&Grant]) {
        let is_seen =
            |field: &Field| !policy.touches_nested(field) && covering.iter().any(|it| it.view.shows_all_of(field));
        for (name, purpose) in &layout.query.parameters {
            let (at, what) = match purpose {
                Use::Filter(_) => (format!("filter.{name}"), "a filter on"),
                Use::Sort(_) => ("sortBy".into(), "a sort by"),
                Use::Allow(_) | Use::Pin(_) => continue,
            };
            for field in purpose.fields().into_iter().filter(|field| !is_seen(field)) {
                self.findings
                    .warning(
                        format!("spec.data.query.{at}"),
                        format!("{what} `{field}` can serve no role, since no grant that can cover the list shows it"),
                    )
                    .help("it needs a `read` grant that shows all of the field clear, and whose pins `query.pin` maps");
            }
        }
    }

    fn required(&mut self, spec: &RequireRow) -> Option<usize> {
        let index = self.collection(&spec.collection, "spec.requireRow.collection")?;
        let (target, name) = (&self.endpoints[index], &spec.collection);
        let variables = || target.collection.iter().flat_map(|collection| collection.variables());
        for variable in spec.params.keys().filter(|given| variables().all(|known| known != *given)) {
            self.misfit(
                &format!("spec.requireRow.params.{variable}"),
                format!("`{name}` has no variable `{variable}`"),
            )
            .help("`params` maps a variable of the collection to the name that it has here")
            .suggest(variable, variables());
        }
        for variable in variables() {
            self.check_has_variable(
                spec.params.get(variable).map_or(variable, String::as_str),
                name,
                "spec.requireRow",
            );
        }
        let policy = target.spec.data.as_ref().and_then(|data| self.parts.data_policies.get(&data.policy)?.as_ref());
        if let Some((policy, action)) = policy.zip(spec.action.as_deref())
            && !policy.grants.iter().any(|grant| grant.gives(action))
        {
            self.findings
                .warning("spec.requireRow.action", format!("no grant of DataPolicy `{}` gives `{action}`", policy.name))
                .suggest(action, policy.grants.iter().flat_map(|grant| &grant.actions).map(String::as_str));
        }
        Some(index)
    }

    fn collection(&mut self, name: &str, field: &str) -> Option<usize> {
        let index = self.collections.get(name).copied();
        let rule = self.parts.namespace.and_then(|namespace| namespace.endpoints.get(name));
        match rule.map(|rule| &rule.spec) {
            _ if index.is_some() => {}
            Some(rule) if rule.policy_ref != self.endpoint.spec.policy_ref => {
                self.misfit(field, format!("EndpointRule `{name}` belongs to another policy"));
            }
            Some(rule) if rule.collection.is_none() => {
                self.misfit(field, format!("EndpointRule `{name}` has no `collection`"));
            }
            Some(_) => _ = self.misfit(field, format!("the collection `{name}` is broken")),
            None => {
                self.findings
                    .report(Reason::RefNotFound, field, format!("there is no EndpointRule `{name}`"))
                    .suggest(name, self.collections.keys().copied());
            }
        }
        index
    }

    /// A tool's arguments are not known until it is called.
    fn check_has_variable(&mut self, variable: &str, collection: &str, field: &str) {
        let route = self.endpoint.route.as_ref();
        if route.is_some_and(|route| !route.segments.contains(&Segment::Variable(variable.into()))) {
            self.misfit(
                field,
                format!("a lookup in `{collection}` needs `{variable}`, and this path has no such variable"),
            );
        }
    }

    fn misfit(&mut self, field: &str, message: String) -> &mut Finding {
        self.findings.report(Reason::RefInvalid, field, message)
    }
}
