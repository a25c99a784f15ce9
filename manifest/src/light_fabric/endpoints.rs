//! `endpointRules` and `skipPathPrefixes`, as EndpointRules.

use std::collections::BTreeSet;

use serde_json::Value;
use sluicegate_crds::{EndpointRuleSpec, Object, PolicyRef, RuleBodySpec};

use super::{Conversion, rules::Rules, settings::SkipPrefix, values::structured};
use crate::{
    diagnostic::Diagnostic,
    foreign::{Converted, Item, Names, Reading},
};

pub(super) struct Endpoints<'a> {
    pub(super) policy: &'a str,
    pub(super) rules: Rules,
    pub(super) names: &'a mut Names,
}

impl Endpoints<'_> {
    pub(super) fn convert(mut self, entries: &[Item], skipped: &[SkipPrefix], conversion: &mut Conversion) {
        let (usable, unusable): (Vec<_>, Vec<_>) = skipped.iter().partition(|prefix| prefix.is_plain_path());
        for prefix in unusable {
            let message = format!("the skip prefix `{}` is left out: it is no plain path", prefix.text);
            conversion.diagnostics.push(Diagnostic::warning(prefix.place.clone(), message));
        }
        let open = self.open_endpoints(&usable, conversion);
        for entry in entries {
            let path = entry.name().rsplit_once('@').map_or(entry.name(), |(path, _)| path);
            // Kept, it would be the closer match, and guard what Light-Fabric left open.
            if let Some(prefix) = usable.iter().find(|prefix| prefix.covers(path)) {
                let message = format!("`{}` is left out: the skip prefix `{}` covers it", entry.name(), prefix.text);
                conversion.diagnostics.push(entry.warning(message));
                continue;
            }
            let endpoint = conversion.attempt(|_| self.endpoint(entry));
            conversion.members.extend(endpoint);
        }
        conversion.members.extend(open);
    }

    fn endpoint(&mut self, entry: &Item) -> Reading<Converted> {
        entry.only(&["req-acc", "res-fil", "permission"])?;
        let spec = EndpointRuleSpec {
            req_acc: entry.optional("req-acc", |list| self.rules.resolve(list))?.unwrap_or_default(),
            res_fil: entry.optional("res-fil", |list| self.rules.resolve(list))?.unwrap_or_default(),
            permission: entry.optional("permission", permission)?.filter(|permission| !permission.is_empty()),
            ..self.spec(entry.name().into())
        };
        let name = self.names.claim(&format!("{} {}", self.policy, entry.name()));
        let fields = [("spec.reqAcc", "req-acc"), ("spec.resFil", "res-fil"), ("spec.permission", "permission")];
        let place = |endpoint: Converted, (ours, theirs)| endpoint.with_field(ours, entry.get(theirs).as_ref());
        Ok(fields.into_iter().fold(Converted::new(name, spec, entry.place()), place))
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
    /// Light-Fabric compares it letter by letter with the normal path, so what we would read more into is refused.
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

fn permission(item: &Item) -> Reading<Object> {
    let members = structured(item).members()?.into_iter().filter(|member| !member.is_null());
    let mut permission: Object = members.map(|member| (member.name().into(), member.to_json())).collect();
    let dimensions = permission.get_mut("col").and_then(Value::as_object_mut).into_iter().flat_map(Object::values_mut);
    for entry in dimensions.filter_map(Value::as_object_mut).flat_map(Object::values_mut) {
        if let Some(names) = entry.as_str().and_then(column_list) {
            *entry = names.into();
        }
    }
    Ok(permission)
}

/// The portal writes columns as JSON in a string: `!["a","b"]`. Split at its commas, that would remove nothing.
fn column_list(text: &str) -> Option<Vec<String>> {
    let (mark, json) = text.trim().strip_prefix('!').map_or(("", text), |json| ("!", json));
    let mut names: Vec<String> = serde_json::from_str(json).ok()?;
    names.first_mut()?.insert_str(0, mark);
    Some(names)
}
