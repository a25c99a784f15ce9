//! Joins compiled parts into a runtime. An endpoint that names something missing or unfit stays unlinked, and denies.

use std::{collections::BTreeMap, sync::Arc};

use foldhash::HashMap;
use sluicegate_crds::Kind;

use super::{
    endpoint, link_data,
    rule::{COLUMN_ACTION, ROW_ACTION},
    select::Parts,
};
use crate::{
    base::finding::{Finding, Findings, Reason},
    filter::FilterAction,
    policy::{
        bundle::{Bundle, Content},
        runtime::{
            Runtime,
            acl::Acl,
            endpoint::{Endpoint, Links},
            keys,
            rule::{AccessRule, FilterRule, Guard, Rule, RuleKind},
            settings::Settings,
        },
    },
};

/// Looking for a "did you mean" among more names than this, for each broken reference, would take quadratic time.
const MAX_SUGGESTION_CANDIDATES: usize = 500;

/// What an edit has not touched is taken over from `previous`.
pub(super) fn link(
    bundle: Bundle,
    settings: Settings,
    mut parts: Parts,
    previous: Option<&Runtime>,
    found: &mut Vec<Finding>,
) -> Runtime {
    if let Some(previous) = previous.filter(|it| it.bundle.content.has_shared_specs_of(&bundle.content)) {
        reuse_links(&mut parts.endpoints, previous);
    }
    let (acls, mut endpoints) = resolve_all(&bundle.content, Some(&settings), &mut parts, found);
    endpoints.extend(bundle.content.closed_endpoints.iter().map(|(name, closed)| endpoint::closed(name, closed)));

    let has_same_keys =
        |it: &&Runtime| it.settings.ignore_case == settings.ignore_case && keys::are_same(&it.endpoints, &endpoints);
    let (router, tools) = match previous.filter(has_same_keys) {
        Some(previous) => (previous.router.clone(), previous.tools.clone()),
        None => keys::index(&endpoints, settings.ignore_case),
    };
    let data_policies = parts.data_policies.into_iter().filter_map(|(name, policy)| Some((name, policy?))).collect();
    Runtime { bundle, settings, acls, endpoints, data_policies, router, tools }
}

fn reuse_links(endpoints: &mut [Endpoint], previous: &Runtime) {
    let known: HashMap<_, _> = previous.endpoints.iter().map(|it| (Arc::as_ptr(&it.compiled), &it.links)).collect();
    for endpoint in endpoints {
        let links = known.get(&Arc::as_ptr(&endpoint.compiled)).and_then(|links| links.as_ref());
        endpoint.links = links.filter(|links| links.are_reusable).cloned();
    }
}

/// The policy's own ACLs, and the endpoints with their links. Without `settings`, what depends on them goes unchecked.
pub(super) fn resolve_all(
    content: &Content,
    settings: Option<&Settings>,
    parts: &mut Parts,
    found: &mut Vec<Finding>,
) -> (Option<Vec<Arc<Acl>>>, Vec<Endpoint>) {
    let mut findings = Findings::new(Kind::AccessControlPolicy, &content.name);
    let acls = parts.resolve_acls(&content.policy.acls, &mut findings);
    let acls = (!findings.has_errors()).then_some(acls);
    found.extend(findings.into_vec());

    let (mut endpoints, mut data_users) = (std::mem::take(&mut parts.endpoints), Vec::new());
    for (index, endpoint) in endpoints.iter_mut().enumerate().filter(|(_, endpoint)| endpoint.links.is_none()) {
        let mut findings = Findings::new(Kind::EndpointRule, &endpoint.name);
        let links = Linker { parts, settings, endpoint, findings: &mut findings }.link();
        let are_reusable = findings.is_empty() && !endpoint.uses_data();
        endpoint.links = (!findings.has_errors()).then(|| Arc::new(Links { are_reusable, ..links }));
        data_users.extend(endpoint.uses_data().then_some(index));
        found.extend(findings.into_vec());
    }
    link_data::link(&mut endpoints, &data_users, parts, settings, found);
    (acls, endpoints)
}

impl Parts<'_> {
    fn resolve_acls(&self, names: &[String], findings: &mut Findings) -> Vec<Arc<Acl>> {
        let known = || self.namespace.into_iter().flat_map(|namespace| namespace.acls.keys());
        let acl = |(index, name): (usize, &String)| {
            resolve(&self.acls, Kind::AclPolicy, name, format!("spec.acls[{index}]"), known(), findings)
        };
        names.iter().enumerate().filter_map(acl).collect()
    }
}

pub(super) fn resolve<'k, T: Clone>(
    parts: &BTreeMap<String, Option<T>>,
    kind: Kind,
    name: &str,
    field: String,
    known: impl Iterator<Item = &'k String>,
    findings: &mut Findings,
) -> Option<T> {
    match parts.get(name) {
        Some(Some(part)) => return Some(part.clone()),
        Some(None) => findings.report(Reason::RefToInvalid, field, format!("{kind} `{name}` is invalid")),
        None => findings
            .report(Reason::RefNotFound, field, format!("there is no {kind} `{name}`"))
            .suggest(name, known.take(MAX_SUGGESTION_CANDIDATES).map(String::as_str)),
    };
    None
}

struct Linker<'a> {
    parts: &'a Parts<'a>,
    settings: Option<&'a Settings>,
    endpoint: &'a Endpoint,
    findings: &'a mut Findings,
}

impl Linker<'_> {
    fn link(mut self) -> Links {
        let spec = &self.endpoint.spec;
        let mut links = Links { acls: self.parts.resolve_acls(&spec.acls, self.findings), ..Links::default() };
        if let Some(name) = &spec.upstream {
            links.upstream = self.upstream(name, "spec.upstream", format!("the policy has no upstream `{name}`"));
        }
        for (index, name) in spec.req_acc.iter().enumerate() {
            let field = format!("spec.reqAcc[{index}]");
            let Some(rule) = self.rule(name, &field) else { continue };
            match &rule.kind {
                RuleKind::Access(access) => self.add_access(access, &field, &mut links),
                RuleKind::Filter(_) => {
                    self.misfit(&field, format!("`{name}` is a `res-fil` rule, so it belongs in `resFil`"))
                }
            }
            links.sources.push(rule);
        }
        for (index, name) in spec.res_fil.iter().enumerate() {
            let field = format!("spec.resFil[{index}]");
            let Some(rule) = self.rule(name, &field) else { continue };
            match &rule.kind {
                RuleKind::Filter(filter) => self.add_filter(filter, &field, &mut links),
                RuleKind::Access(_) => {
                    self.misfit(&field, format!("`{name}` is a `req-acc` rule, so it belongs in `reqAcc`"))
                }
            }
            links.sources.push(rule);
        }
        // With a rule missing, nobody can tell what it would have applied.
        if links.filters.len() == spec.res_fil.len() {
            self.check_permission_is_applied(&links);
        }
        if spec.tool.is_some() && self.settings.is_some_and(|settings| settings.mcp.is_none()) {
            self.findings.warning("spec.tool", "the policy has no `mcp.path`, so no tool is ever called");
        }
        if let Some(Settings { mcp: Some(mcp), ignore_case, .. }) = self.settings
            && self.endpoint.route.as_ref().is_some_and(|route| route.depth_under(&mcp.path, *ignore_case).is_some())
        {
            self.findings
                .warning(
                    "spec.endpoint",
                    format!("this `endpoint` never decides a request, since `mcp.path` is `{}`", mcp.path),
                )
                .help("guard tools with `tool`, and the whole server with the policy's `acls`");
        }
        links
    }

    fn rule(&mut self, name: &str, field: &str) -> Option<Arc<Rule>> {
        let known = self.parts.namespace.into_iter().flat_map(|namespace| namespace.rules.keys());
        let rule = resolve(&self.parts.rules, Kind::RuleBody, name, field.into(), known, self.findings)?;
        if let Some((_, free)) = rule.free_variables.iter().find(|(_, free)| !self.has_permission(&free.name)) {
            self.misfit(
                field,
                format!("`{name}` reads the variable `{}`, which this `permission` does not supply", free.name),
            );
        }
        Some(rule)
    }

    fn add_access(&mut self, rule: &Arc<AccessRule>, field: &str, links: &mut Links) {
        if rule.checks_role {
            self.require_permission("roles", &rule.name, field);
        }
        if let Some(Guard::SetContext(entries)) = &rule.guard
            && let Some(name) = self.settings.and_then(|settings| entries.get(&settings.upstream_context_key))
        {
            self.upstream(
                name,
                field,
                format!("`{}` routes to `{name}`, and the policy has no such upstream", rule.name),
            );
        }
        links.reads_body |= rule.reads.body;
        if rule.guard.is_some() { &mut links.guards } else { &mut links.grants }.push(rule.clone());
    }

    fn add_filter(&mut self, rule: &Arc<FilterRule>, field: &str, links: &mut Links) {
        for action in &rule.actions {
            match action {
                FilterAction::Rows => self.require_permission("row", &rule.name, field),
                FilterAction::Columns => self.require_permission("col", &rule.name, field),
                FilterAction::CelRows(_) => {}
            }
        }
        links.reads_body |= rule.reads.body;
        links.filters.push(rule.clone());
    }

    /// Entries that no rule applies would look like a filter, but filter nothing.
    fn check_permission_is_applied(&mut self, links: &Links) {
        let actions: Vec<_> = links.filters.iter().flat_map(|rule| &rule.actions).collect();
        let filters_rows = actions.iter().any(|action| matches!(action, FilterAction::Rows));
        let filters_columns = actions.iter().any(|action| matches!(action, FilterAction::Columns));
        for (key, applied, action) in [("row", filters_rows, ROW_ACTION), ("col", filters_columns, COLUMN_ACTION)] {
            if self.has_permission(key) && !applied {
                self.findings
                    .report(
                        if self.endpoint.spec.dialect.is_some() { Reason::Advice } else { Reason::RefInvalid },
                        format!("spec.permission.{key}"),
                        format!("no rule in `resFil` applies `permission.{key}`"),
                    )
                    .help(format!("list a rule that has the `{action}`"));
            }
        }
        self.endpoint.plan.advise(&actions, &self.endpoint.roles, self.findings);
    }

    fn upstream(&mut self, name: &str, field: &str, message: String) -> usize {
        let Some(settings) = self.settings else { return 0 };
        settings.upstream_named(name).unwrap_or_else(|| {
            let known = settings.upstreams.iter().map(|upstream| upstream.name.as_str());
            self.findings.report(Reason::RefNotFound, field, message).suggest(name, known);
            0
        })
    }

    fn has_permission(&self, key: &str) -> bool {
        self.endpoint.spec.permission.as_ref().is_some_and(|permission| permission.contains_key(key))
    }

    fn require_permission(&mut self, key: &str, rule: &str, field: &str) {
        // In Light-Fabric no `roles` lets nobody in, and no `row` keeps every row.
        let is_optional = self.endpoint.spec.dialect.is_some() && key != "col";
        if !is_optional && !self.has_permission(key) {
            self.misfit(field, format!("an action of `{rule}` reads `permission.{key}`, which is not set"));
        }
    }

    fn misfit(&mut self, field: &str, message: String) {
        self.findings.report(Reason::RefInvalid, field, message);
    }
}
