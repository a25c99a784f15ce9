//! `endpointRules` and `skipPathPrefixes`, as EndpointRules.

use std::collections::BTreeSet;

use serde_json::Value;
use sluicegate_crds::{Dialect, EndpointRuleSpec, GuardDenial, OnMatch, PolicyRef, RuleBodySpec};
use sluicegate_engine::light_fabric_list;

use super::{
    Conversion, permission,
    precedence::{self, Key},
    rules::Rules,
    settings::{Settings, SkipPrefix},
};
use crate::{
    diagnostic::Diagnostic,
    foreign::{Converted, Item, Names, Reading, Reporter},
};

const FIELDS: [&str; 4] = ["req-acc", "res-fil", "permission", "visibility"];
/// light-4j runs these lists too.
const TRANSFORMERS: [&str; 4] = ["req-tra", "res-tra", "request-transform", "response-transform"];
/// The dimensions that a tool's `visibility` may name, each with the caller's values in CEL.
const VISIBILITY: [(&str, &str); 5] = [
    ("roles", "identity.roles"),
    ("groups", "identity.groups"),
    ("positions", "identity.positions"),
    ("attributes", "identity.attributes"),
    ("users", "[identity.user]"),
];

pub(super) struct Endpoints<'a> {
    pub(super) policy: &'a str,
    pub(super) settings: &'a Settings,
    pub(super) rules: Rules,
    pub(super) names: &'a mut Names,
}

impl Endpoints<'_> {
    pub(super) fn convert(mut self, entries: &[Item], conversion: &mut Conversion) {
        let (usable, unusable): (Vec<_>, Vec<_>) =
            self.settings.skip_prefixes.iter().partition(|it| it.is_plain_path());
        for prefix in unusable {
            let message = format!("the skip prefix `{}` is left out: it is no plain path", prefix.text);
            conversion.report(Diagnostic::warning(prefix.place.clone(), message));
        }
        let open = self.open_endpoints(&usable, conversion);
        let mut endpoints = Vec::new();
        for entry in entries {
            if let Some(cause) = self.cause_to_leave_out(entry.name(), &usable) {
                conversion.report(entry.warning(format!("`{}` is left out: {cause}", entry.name())));
            } else if let Some(spec) = conversion.attempt(|conversion| self.endpoint(entry, conversion)) {
                endpoints.push((entry, spec));
            }
        }
        conversion.attempt(|_| settle_overlaps(&mut endpoints));
        for (entry, spec) in endpoints {
            let key = spec.endpoint.as_deref().unwrap_or(entry.name());
            let endpoint = Converted::new(self.names.claim(&format!("{} {key}", self.policy)), spec, entry.place());
            let fields = [("spec.reqAcc", "req-acc"), ("spec.resFil", "res-fil"), ("spec.permission", "permission")];
            let place = |endpoint: Converted, (ours, theirs)| endpoint.with_field(ours, entry.get(theirs).as_ref());
            conversion.members.push(fields.into_iter().fold(endpoint, place));
        }
        conversion.members.extend(open);
    }

    /// Why `key` is left out, if it is. Light-Fabric never runs its rules, and running them here would change
    /// decisions.
    fn cause_to_leave_out(&self, key: &str, prefixes: &[&SkipPrefix]) -> Option<String> {
        let (path, method) = key.rsplit_once('@').unwrap_or((key, ""));
        match prefixes.iter().find(|prefix| prefix.covers(path)) {
            Some(prefix) => Some(format!("the skip prefix `{}` covers it", prefix.text)),
            None => (method == "*" && !self.settings.default_allow).then(|| "Light-Fabric has no method `*`".into()),
        }
    }

    fn endpoint(&mut self, entry: &Item, conversion: &mut Conversion) -> Reading<EndpointRuleSpec> {
        refuse_transformers(entry)?;
        entry.only(&[FIELDS, TRANSFORMERS].concat())?;
        let permission = entry.optional("permission", |item| permission::convert(item, self.settings, conversion))?;
        let mut spec = EndpointRuleSpec {
            req_acc: entry.optional("req-acc", |list| self.rules.access_rules(list))?.unwrap_or_default(),
            res_fil: entry.optional("res-fil", |list| self.rules.filters(list))?.unwrap_or_default(),
            permission: permission.filter(|permission| !permission.is_empty()),
            ..self.spec(entry.name().into())
        };
        spec.dialect = self.needs_dialect(entry, &spec).then_some(Dialect::LightFabric);
        match tool_name(entry)? {
            None => {
                spec.subpaths = (!Key::new(entry.name()).has_subpaths).then_some(false);
                conversion.descriptions.extend(entry.get("visibility"));
            }
            Some(tool) => {
                (spec.endpoint, spec.tool, conversion.has_tools) = (None, Some(tool.into()), true);
                if let Some(visibility) = entry.get("visibility") {
                    let name = self.names.claim(&format!("{} {tool} visibility", self.policy));
                    conversion.members.push(Converted::new(&name, visibility_guard(&visibility)?, visibility.place()));
                    spec.req_acc.push(name);
                }
            }
        }
        Ok(spec)
    }

    /// Whether the built-in actions would read this `permission` otherwise than Light-Fabric's do.
    fn needs_dialect(&self, entry: &Item, spec: &EndpointRuleSpec) -> bool {
        let key = |name| spec.permission.as_ref().and_then(|permission| permission.get(name));
        let runs = |list, action| entry.get(list).is_some_and(|list| self.rules.any_has_action(&list, action));
        let has_odd_roles = match key("roles") {
            Some(roles) => roles.as_str().is_none_or(|text| text.contains(['[', '\n', '\t'])),
            None => runs("req-acc", "RoleBasedAccessControlAction"),
        };
        has_odd_roles || key("row").or(key("col")).is_some() || runs("res-fil", "ResponseRowFilterAction")
    }

    /// Adds the rule that lets every caller in, and returns an endpoint for each prefix.
    fn open_endpoints(&mut self, prefixes: &[&SkipPrefix], conversion: &mut Conversion) -> Vec<Converted> {
        let Some(first) = prefixes.first() else { return Vec::new() };
        let rule = self.names.claim(&format!("{} allow", self.policy));
        let spec = RuleBodySpec { expression: Some("true".into()), ..RuleBodySpec::default() };
        conversion.members.push(Converted::new(&rule, spec, first.place.clone()));
        conversion.has_skip_prefixes = true;
        let mut seen = BTreeSet::new();
        let endpoint = |prefix: &&SkipPrefix| {
            let spec = EndpointRuleSpec { req_acc: vec![rule.clone()], ..self.spec(prefix.endpoint_key()) };
            let name = self.names.claim(&format!("{} open {}", self.policy, prefix.text));
            Converted::new(name, spec, prefix.place.clone())
        };
        prefixes.iter().filter(|prefix| seen.insert(&prefix.text)).map(endpoint).collect()
    }

    fn spec(&self, key: String) -> EndpointRuleSpec {
        EndpointRuleSpec { policy_ref: PolicyRef { name: self.policy.into() }, endpoint: Some(key), ..<_>::default() }
    }
}

impl SkipPrefix {
    /// Light-Fabric compares a prefix literally. So one with characters that have a meaning in our keys cannot be used.
    fn is_plain_path(&self) -> bool {
        self.text.starts_with('/') && !self.text.contains(['{', '}', '*', '@', '%']) && !self.text.contains("//")
    }

    fn covers(&self, path: &str) -> bool {
        let rest = path.strip_prefix(&self.text);
        rest.is_some_and(|rest| self.text.ends_with('/') || rest.is_empty() || rest.starts_with('/'))
    }

    fn endpoint_key(&self) -> String {
        // `/adm/` leaves `/adm` itself guarded.
        let below = if self.text.len() > 1 && self.text.ends_with('/') { "{path}" } else { "" };
        format!("{}{below}@*", self.text)
    }
}

/// Adds an endpoint wherever our router would take another key than Light-Fabric does.
fn settle_overlaps(endpoints: &mut Vec<(&Item, EndpointRuleSpec)>) -> Reading<()> {
    let keys = Vec::from_iter(endpoints.iter().map(|(entry, _)| Key::new(entry.name())));
    let overlaps = precedence::overlaps(&keys).map_err(|error| endpoints[0].0.error(error.to_string()))?;
    let replaced = BTreeSet::from_iter(overlaps.iter().filter_map(|overlap| overlap.replaces));
    for overlap in overlaps {
        let (entry, spec) = endpoints[overlap.winner].clone();
        endpoints.push((entry, EndpointRuleSpec { endpoint: Some(overlap.key), subpaths: Some(false), ..spec }));
    }
    replaced.into_iter().rev().for_each(|index| drop(endpoints.remove(index)));
    Ok(())
}

fn refuse_transformers(entry: &Item) -> Reading<()> {
    let lists = TRANSFORMERS.into_iter().filter_map(|name| entry.get(name));
    match lists.into_iter().find(|list| !light_fabric_list(&list.to_json()).is_empty()) {
        Some(list) => Err(Diagnostic::would_widen(list.place(), list.name())
            .help("the gateway runs no transformer, and this one may remove or hide data")
            .into()),
        None => Ok(()),
    }
}

/// The tool of a key such as `echo@call`, or just `echo`.
fn tool_name(entry: &Item) -> Reading<Option<&str>> {
    let (name, method) = entry.name().rsplit_once('@').unwrap_or((entry.name(), "call"));
    if !method.eq_ignore_ascii_case("call") {
        return Ok(None);
    }
    if !name.contains('/') {
        return Ok(Some(name));
    }
    let help = if name.starts_with('/') {
        "write `PATH@METHOD` for HTTP, or `NAME@call` with the tool's name from mcp-router.yml"
    } else {
        "Light-Fabric reads such a key from the body of a portal request; here the path or the tool picks the endpoint"
    };
    Err(entry.error(format!("`{}` names neither an HTTP endpoint nor a tool", entry.name())).help(help).into())
}

/// Refuses a caller who lacks a listed value in any dimension that `visibility` names.
fn visibility_guard(visibility: &Item) -> Reading<RuleBodySpec> {
    visibility.only(&VISIBILITY.map(|(dimension, _)| dimension))?;
    let lacks = |member: &Item| {
        let (_, values) = VISIBILITY.iter().find(|(dimension, _)| *dimension == member.name())?;
        Some(format!("!{values}.exists(name, name in {})", Value::from(light_fabric_list(&member.to_json()))))
    };
    let tests = Vec::from_iter(visibility.members()?.iter().filter_map(lacks));
    let deny = GuardDenial { code: "tool-not-visible".into(), ..GuardDenial::default() };
    Ok(RuleBodySpec {
        expression: Some(if tests.is_empty() { "true".into() } else { tests.join(" || ") }),
        on_match: Some(OnMatch { deny: Some(deny), ..OnMatch::default() }),
        ..RuleBodySpec::default()
    })
}
