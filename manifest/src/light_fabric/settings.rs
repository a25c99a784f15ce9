//! `access-control.yml`: the switches of the whole handler.

use sluicegate_crds::{AccessControlPolicySpec, RuleLogic};
use sluicegate_engine::GROUP_CLAIMS;

use super::values::{Section, structured};
use crate::{
    foreign::{Item, Reading, unless_default},
    source::Place,
};

pub(super) const FIELDS: [&str; 5] =
    ["enabled", "accessRuleLogic", "defaultDeny", "defaultInclude", "skipPathPrefixes"];
/// Any file may have an `enabled`.
pub(super) const TELLING_FIELDS: &[&str] = FIELDS.split_at(1).1;

const SCOPE_CLAIM: &str = "scp";

/// An entry of `skipPathPrefixes`.
pub(super) struct SkipPrefix {
    pub(super) text: String,
    pub(super) place: Place,
}

/// Overrides the policy's own values with those that are given, and returns the skip prefixes.
pub(super) fn apply(section: &Section, policy: &mut AccessControlPolicySpec) -> Reading<Vec<SkipPrefix>> {
    for (field, value, default) in [
        ("enabled", &mut policy.enabled, true),
        ("defaultDeny", &mut policy.default_deny, true),
        ("defaultInclude", &mut policy.default_include, false),
    ] {
        if let Some(item) = section.single(field)? {
            *value = unless_default(Some(item.flag()?), default);
        }
    }
    if let Some(item) = section.single("accessRuleLogic")? {
        policy.access_rule_logic = match item.text()?.to_lowercase().as_str() {
            "any" => None,
            "all" => Some(RuleLogic::All),
            _ => return Err(item.error("`accessRuleLogic` is `any` or `all`").into()),
        };
    }
    let mappings = policy.claim_mappings.get_or_insert_default();
    let groups = mappings.group.get_or_insert_with(|| GROUP_CLAIMS.iter().map(ToString::to_string).collect());
    if !groups.iter().any(|claim| claim == SCOPE_CLAIM) {
        groups.push(SCOPE_CLAIM.into());
    }
    let Some(prefixes) = section.single("skipPathPrefixes")? else { return Ok(Vec::new()) };
    // Ours would skip authentication too, so theirs become endpoints.
    policy.skip_path_prefixes.clear();
    skip_prefixes(&structured(prefixes))
}

fn skip_prefixes(item: &Item) -> Reading<Vec<SkipPrefix>> {
    let prefix = |text: &str, item: &Item| SkipPrefix { text: text.trim().into(), place: item.place() };
    if item.is_list() {
        return item.items()?.iter().map(|element| Ok(prefix(&element.text()?, element))).collect();
    }
    Ok(item.text()?.split(',').filter(|text| !text.trim().is_empty()).map(|text| prefix(text, item)).collect())
}
