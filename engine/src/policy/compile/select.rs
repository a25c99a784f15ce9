//! Picks what one policy uses out of a namespace, and compiles each part.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet, hash_map::Entry},
    hash::Hash,
    sync::Arc,
};

use foldhash::{HashMap, HashMapExt};
use sluicegate_crds::{AccessControlPolicySpec, EndpointRuleSpec, Kind};

use super::{Build, Compiler, acl, data_policies, endpoint, policy};
use crate::{
    base::finding::{Finding, Findings, Reason, ResourceId, closest},
    data::DataPolicy,
    expression,
    policy::{
        bundle::{ClosedEndpoint, Content},
        resources::{EndpointEntry, Resources},
        runtime::{Runtime, acl::Acl, endpoint::Endpoint, rule::Rule, settings::Settings},
    },
    request::template::{METHODS, Route},
};

/// The compiled parts of a policy, not yet linked. A part that is `None` exists, and is invalid.
pub(super) struct Parts<'r> {
    pub(super) rules: BTreeMap<String, Option<Arc<Rule>>>,
    pub(super) acls: BTreeMap<String, Option<Arc<Acl>>>,
    pub(super) data_policies: BTreeMap<String, Option<Arc<DataPolicy>>>,
    pub(super) endpoints: Vec<Endpoint>,
    /// Where to look for a "did you mean".
    pub(super) namespace: Option<&'r Resources>,
}

/// The EndpointRules of a namespace by what they name. Made once, so that checking many policies stays linear.
#[derive(Default)]
pub(crate) struct Index<'r> {
    /// By RuleBody.
    pub(super) users: HashMap<&'r str, Vec<&'r EndpointRuleSpec>>,
    /// Those with `data` or `requireRow`.
    pub(super) data_users: Vec<&'r EndpointRuleSpec>,
    /// By policy, in order of name.
    members: HashMap<&'r str, Vec<(&'r String, &'r EndpointEntry)>>,
}

impl<'r> Index<'r> {
    pub(crate) fn new(resources: &'r Resources) -> Self {
        let mut index = Self::default();
        for (name, entry) in &resources.endpoints {
            index.members.entry(&entry.spec.policy_ref.name).or_default().push((name, entry));
            if entry.spec.data.is_some() || entry.spec.require_row.is_some() {
                index.data_users.push(&entry.spec);
            }
            for rule in entry.spec.req_acc.iter().chain(&entry.spec.res_fil) {
                index.users.entry(rule).or_default().push(&entry.spec);
            }
        }
        index
    }
}

/// A rule's warnings, and a finding of this `reason` for each variable that none of `users` supplies.
pub(super) fn rule_findings(rule: &Rule, reason: Reason, users: &[&EndpointRuleSpec]) -> Vec<Finding> {
    let mut findings = Findings::new(Kind::RuleBody, &rule.name);
    let supplied = || users.iter().filter_map(|user| user.permission.as_ref()).flat_map(|permission| permission.keys());
    for (field, free) in rule.free_variables.iter().filter(|(_, free)| !supplied().any(|key| *key == free.name)) {
        let finding = findings.report(reason, field, format!("unknown variable `{}`", free.name));
        finding.span = Some(free.span.clone());
        finding.help("it must be a key of `permission` in an EndpointRule that uses this rule");
        finding.suggest(&free.name, expression::variable_names().chain(supplied().map(String::as_str)));
    }
    [rule.warnings.clone(), findings.into_vec()].concat()
}

/// Fills in the members and findings of `build`. Gives nothing for a missing policy, and no settings for an invalid one.
pub(super) fn select<'r>(
    compiler: &Compiler,
    resources: &'r Resources,
    index: &Index,
    name: &str,
    build: &mut Build,
) -> Option<(Content, Option<Settings>, Parts<'r>)> {
    let spec = resources.policies.get(name)?.as_deref();
    let mut findings = Findings::new(Kind::AccessControlPolicy, name);
    let settings = spec.and_then(|spec| policy::compile(spec, &mut findings));
    let format = findings.format();
    build.findings.extend(findings.into_vec());
    let ignore_case = settings.as_ref().is_some_and(|settings| settings.ignore_case);

    // Tests do not change what is enforced, so editing one makes no new revision.
    let policy = Arc::new(AccessControlPolicySpec { tests: Vec::new(), ..spec.cloned().unwrap_or_default() });
    let mut content = Content { name: name.into(), policy, format, ..Content::default() };
    let members = index.members.get(name).map_or(&[][..], Vec::as_slice);
    let endpoints = select_endpoints(members, ignore_case, &mut content, build);

    let members = || members.iter().map(|(_, entry)| &entry.spec);
    // Most names come many times. `extend` drops each repeat at once, where `collect` would sort them all first.
    let (mut rule_names, mut acl_names) = (BTreeSet::new(), BTreeSet::new());
    rule_names.extend(members().flat_map(|spec| spec.req_acc.iter().chain(&spec.res_fil)));
    acl_names.extend(members().flat_map(|spec| &spec.acls).chain(spec.iter().flat_map(|spec| &spec.acls)));
    build.members.extend(rule_names.iter().map(|name| ResourceId::new(Kind::RuleBody, *name)));
    build.members.extend(acl_names.iter().map(|name| ResourceId::new(Kind::AclPolicy, *name)));

    let mut rules = BTreeMap::new();
    for (name, spec) in rule_names.into_iter().filter_map(|name| resources.rules.get_key_value(name)) {
        let (rule, findings) = spec.as_ref().map(|spec| compiler.rule_among(name, spec, index)).unwrap_or_default();
        build.findings.extend(findings);
        content.rule_bodies.extend(spec.clone().filter(|_| rule.is_some()).map(|spec| (name.clone(), spec)));
        content.needs(rule.as_ref().map(|rule| rule.format).unwrap_or_default());
        rules.insert(name.clone(), rule);
    }
    let mut acls = BTreeMap::new();
    for (name, spec) in acl_names.into_iter().filter_map(|name| resources.acls.get_key_value(name)) {
        let mut findings = Findings::new(Kind::AclPolicy, name);
        let acl = spec.as_ref().and_then(|spec| acl::compile(name, spec, ignore_case, &mut findings));
        content.needs(acl.as_ref().map(|_| findings.format()).unwrap_or_default());
        build.findings.extend(findings.into_vec());
        content.acl_policies.extend(acl.as_ref().map(|acl| (name.clone(), acl.spec.clone())));
        acls.insert(name.clone(), acl);
    }
    let data_policies = data_policies::select(resources, index, members(), &mut content, build);
    Some((content, settings, Parts { rules, acls, data_policies, endpoints, namespace: Some(resources) }))
}

/// Gives each key to the oldest EndpointRule that wants it. One that cannot be served closes the keys that it won.
fn select_endpoints(
    members: &[(&String, &EndpointEntry)],
    ignore_case: bool,
    content: &mut Content,
    build: &mut Build,
) -> Vec<Endpoint> {
    // They are in order, so the set is built in one pass.
    build.members.append(&mut members.iter().map(|(name, _)| ResourceId::new(Kind::EndpointRule, *name)).collect());
    let mut candidates: Vec<_> = members
        .iter()
        .map(|&(name, entry)| {
            let (compiled, findings) = entry.compiled.get_or_init(|| {
                let mut findings = Findings::new(Kind::EndpointRule, name);
                (entry.readable.then(|| endpoint::compile(&entry.spec, &mut findings)).flatten(), findings)
            });
            (name, entry, compiled.as_ref(), Cow::Borrowed(findings))
        })
        .collect();
    // The sort is stable, so ties go by name. An invalid rule's key is a guess, and takes nothing from a valid one.
    candidates.sort_by_key(|(_, entry, compiled, _)| (compiled.is_none(), &entry.created));

    let (mut routes, mut tools) = (HashMap::with_capacity(members.len()), HashMap::new());
    let mut endpoints = Vec::with_capacity(members.len());
    for (name, entry, compiled, mut findings) in candidates {
        let spec = &entry.spec;
        let (key, route) = match &compiled {
            Some(endpoint) => {
                let route = endpoint.route.as_ref().filter(|_| spec.endpoint.is_some());
                (spec.endpoint.as_deref().map(Cow::from), route.map(|route| route.identity(ignore_case)))
            }
            None => {
                let route_of = |key: &String| Route::guess(key).identity(ignore_case);
                // A misspelt method is taken for `*`. If that is another rule's, the nearest method is closed instead.
                let taken = spec.endpoint.as_ref().filter(|key| routes.contains_key(&route_of(key)));
                let key = taken.and_then(|key| with_nearest_method(key)).or(spec.endpoint.clone());
                let route = key.as_ref().map(route_of);
                (key.map(Cow::from), route)
            }
        };
        let route_owner = route.and_then(|route| claim(&mut routes, route, name));
        let tool_owner = spec.tool.as_ref().and_then(|tool| claim(&mut tools, tool, name));
        for (field, owner) in [("endpoint", route_owner), ("tool", tool_owner)] {
            if let Some(owner) = owner.filter(|_| compiled.is_some()) {
                findings.to_mut().report(
                    Reason::Conflict,
                    format!("spec.{field}"),
                    format!("EndpointRule `{owner}` has the same {field}"),
                );
            }
        }
        let operations = compiled.iter().flat_map(|endpoint| &endpoint.collection).flat_map(|it| it.routes());
        let owners: BTreeSet<_> =
            operations.filter_map(|it| claim(&mut routes, it.identity(ignore_case), name)).collect();
        for owner in owners {
            let message = format!("EndpointRule `{owner}` has one of the operations of this collection");
            findings.to_mut().report(Reason::Conflict, "spec.collection", message);
        }
        if let Some(compiled) = compiled.filter(|_| !findings.has_errors()) {
            content.needs(findings.format());
            endpoints.push(Endpoint::unlinked(name, compiled.clone()));
        } else {
            let endpoint = key.filter(|_| route_owner.is_none()).map(Cow::into_owned);
            let closed = ClosedEndpoint {
                data: endpoint.is_some() && spec.data.is_some(),
                endpoint,
                collection: spec.collection.clone(),
                tool: spec.tool.clone().filter(|_| tool_owner.is_none()),
                subpaths: spec.subpaths.unwrap_or(true),
            };
            if closed.endpoint.is_some() || closed.collection.is_some() || closed.tool.is_some() {
                content.closed_endpoints.insert(name.clone(), closed);
            }
        }
        build.findings.extend(findings.iter().cloned());
    }
    content.endpoint_rules = endpoints.iter().map(|it| (it.name.clone(), it.spec.clone())).collect();
    endpoints
}

fn with_nearest_method(key: &str) -> Option<String> {
    let (path, method) = key.rsplit_once('@').filter(|_| Route::parse(key).is_err())?;
    Some(format!("{path}@{}", closest(method, METHODS)?))
}

/// Gives `key` to `name`, or says who has it.
fn claim<'n, K: Eq + Hash>(owners: &mut HashMap<K, &'n str>, key: K, name: &'n str) -> Option<&'n str> {
    match owners.entry(key) {
        Entry::Occupied(owner) => Some(owner.get()),
        Entry::Vacant(free) => {
            free.insert(name);
            None
        }
    }
}

/// Compiles the parts of a bundle, whose selection is already made.
pub(super) fn reopen(
    compiler: &Compiler,
    content: &Content,
    previous: Option<&Runtime>,
) -> Result<(Settings, Parts<'static>), Vec<Finding>> {
    fn part<T>(
        kind: Kind,
        name: &str,
        faults: &mut Vec<Finding>,
        compile: impl FnOnce(&mut Findings) -> Option<T>,
    ) -> Option<T> {
        let mut findings = Findings::new(kind, name);
        let compiled = compile(&mut findings);
        faults.extend(findings.into_vec());
        compiled
    }

    let mut faults = Vec::new();
    let settings = part(Kind::AccessControlPolicy, &content.name, &mut faults, |f| policy::compile(&content.policy, f));
    let ignore_case = settings.as_ref().is_some_and(|settings| settings.ignore_case);
    let (mut rules, mut acls, mut endpoints) = (BTreeMap::new(), BTreeMap::new(), Vec::new());
    for (name, spec) in &content.rule_bodies {
        rules.insert(name.clone(), compiler.rules.compile(name, spec).map_err(|found| faults.extend(found)).ok());
    }
    for (name, spec) in &content.acl_policies {
        acls.insert(
            name.clone(),
            part(Kind::AclPolicy, name, &mut faults, |f| acl::compile(name, spec, ignore_case, f)),
        );
    }
    let known = previous.into_iter().flat_map(|runtime| &runtime.endpoints);
    let known: HashMap<_, _> = known.map(|it| (Arc::as_ptr(&it.spec), &it.compiled)).collect();
    for (name, spec) in &content.endpoint_rules {
        let compiled = known.get(&Arc::as_ptr(spec)).map(|&compiled| compiled.clone());
        let compiled = compiled.or_else(|| part(Kind::EndpointRule, name, &mut faults, |f| endpoint::compile(spec, f)));
        endpoints.extend(compiled.map(|compiled| Endpoint::unlinked(name, compiled)));
    }
    let mut data_policies = BTreeMap::new();
    for (name, spec) in &content.data_policies {
        let policy = part(Kind::DataPolicy, name, &mut faults, |f| DataPolicy::compile(name, spec, f));
        data_policies.insert(name.clone(), policy.map(Arc::new));
    }
    faults.retain(Finding::is_error);
    let settings = settings.filter(|_| faults.is_empty()).ok_or(faults)?;
    Ok((settings, Parts { rules, acls, data_policies, endpoints, namespace: None }))
}
