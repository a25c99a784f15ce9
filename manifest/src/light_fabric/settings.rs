//! `access-control.yml`: the switches of the whole handler.

use std::collections::BTreeMap;

use sluicegate_crds::{AccessControlPolicySpec, ClaimDialect, ClaimMappings, RuleLogic};

use super::values::{Section, structured};
use crate::{
    foreign::{Item, Reading, unless_default},
    source::Place,
};

pub(super) const FIELDS: [&str; 8] = [
    "enabled",
    "accessRuleLogic",
    "defaultDeny",
    "defaultInclude",
    "skipPathPrefixes",
    "claimMappings",
    "toolsListAccessControl",
    // It decides nothing.
    "logFullCelContext",
];
/// The fields that identify this file. `enabled` does not, since any file may have one.
pub(super) const TELLING_FIELDS: &[&str] = FIELDS.split_at(1).1;
/// All but the first only shape the list of tools, which here follows from the rules.
const TOOLS_LIST_FIELDS: [&str; 5] =
    ["claimMappings", "mode", "unknownRuleFallback", "maxCelEvaluations", "maxCacheEntries"];

const ROLE_CLAIMS: [&str; 2] = ["role", "roles"];
const GROUP_CLAIMS: [&str; 3] = ["group", "groups", "grp"];
const SCOPE_CLAIM: &str = "scp";
/// Light-Fabric also takes each with an `s` at its end.
const DIMENSIONS: [&str; 5] = ["role", "group", "position", "attribute", "user"];

/// What the endpoints need to know of the switches.
#[derive(Default)]
pub(super) struct Settings {
    pub(super) skip_prefixes: Vec<SkipPrefix>,
    pub(super) default_allow: bool,
    pub(super) default_include: bool,
    /// The claims of each dimension that is not built in.
    other_dimensions: BTreeMap<String, Vec<String>>,
}

impl Settings {
    /// What to call a dimension of `row` or `col`. One that is not built in is named by each of its claims.
    pub(super) fn dimensions_for(&self, name: &str) -> Vec<String> {
        if let Some(known) = DIMENSIONS.iter().find(|known| **known == name || name.strip_suffix('s') == Some(known)) {
            return vec![(*known).into()];
        }
        let claims = self.other_dimensions.get(name).cloned().unwrap_or_else(|| vec![claim(name)]);
        // As a pointer, a claim called `role` is not taken for that dimension.
        claims
            .into_iter()
            .map(|claim| if DIMENSIONS.contains(&&*claim) { format!("/{claim}") } else { claim })
            .collect()
    }
}

/// An entry of `skipPathPrefixes`.
pub(super) struct SkipPrefix {
    pub(super) text: String,
    pub(super) place: Place,
}

/// Overrides the policy's own values with those that are given.
pub(super) fn apply(section: &Section, policy: &mut AccessControlPolicySpec) -> Reading<Settings> {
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
    let prefixes = section.single("skipPathPrefixes")?;
    if prefixes.is_some() {
        // Our `skipPathPrefixes` would skip authentication too, so Light-Fabric's become endpoints instead.
        policy.skip_path_prefixes.clear();
    }
    Ok(Settings {
        skip_prefixes: prefixes.map(|item| skip_prefixes(&structured(item))).transpose()?.unwrap_or_default(),
        default_allow: policy.default_deny == Some(false),
        default_include: policy.default_include == Some(true),
        other_dimensions: map_claims(section, policy.claim_mappings.get_or_insert_default())?,
    })
}

/// Whether `value` can only let more callers in than the other choices for `field`.
pub(super) fn is_most_open(field: &str, value: &Item) -> bool {
    match field {
        "enabled" | "defaultDeny" => matches!(value.flag(), Ok(false)),
        "defaultInclude" => matches!(value.flag(), Ok(true)),
        "accessRuleLogic" => value.text().is_ok_and(|logic| logic.eq_ignore_ascii_case("any")),
        "logFullCelContext" => true,
        _ => false,
    }
}

/// Fills `mappings`, and returns the claims of the dimensions that it has no field for.
fn map_claims(section: &Section, mappings: &mut ClaimMappings) -> Reading<BTreeMap<String, Vec<String>>> {
    let tools_list = section.single("toolsListAccessControl")?.map(structured);
    tools_list.iter().try_for_each(|item| item.only(&TOOLS_LIST_FIELDS))?;
    let older = tools_list.and_then(|item| item.get("claimMappings"));
    let mut given = BTreeMap::new();
    for map in older.iter().chain(section.single("claimMappings")?) {
        for dimension in structured(map).members()? {
            let names = dimension.texts()?;
            let claims = names.iter().map(|name| name.trim()).filter(|name| !name.is_empty()).map(claim);
            given.insert(dimension.name().to_owned(), Vec::from_iter(claims));
        }
    }
    given.retain(|_, claims| !claims.is_empty());

    mappings.dialect = Some(ClaimDialect::LightFabric);
    mappings.role.get_or_insert_with(|| ROLE_CLAIMS.map(String::from).into());
    let groups = mappings.group.get_or_insert_with(|| GROUP_CLAIMS.map(String::from).into());
    if !groups.iter().any(|claim| claim == SCOPE_CLAIM) {
        groups.push(SCOPE_CLAIM.into());
    }
    let ClaimMappings { role, group, position, attribute, user, .. } = mappings;
    for (dimension, claims) in DIMENSIONS.iter().zip([role, group, position, attribute, user]) {
        *claims = given.remove(&format!("{dimension}s")).or(claims.take());
    }
    Ok(given)
}

/// Light-Fabric reads a claim's name as a JSON pointer without its first slash.
fn claim(name: &str) -> String {
    if name.contains(['/', '~']) { format!("/{name}") } else { name.into() }
}

fn skip_prefixes(item: &Item) -> Reading<Vec<SkipPrefix>> {
    let prefix = |text: &str, item: &Item| SkipPrefix { text: text.trim().into(), place: item.place() };
    if item.is_list() {
        return item.items()?.iter().map(|element| Ok(prefix(&element.text()?, element))).collect();
    }
    Ok(item.text()?.split(',').filter(|text| !text.trim().is_empty()).map(|text| prefix(text, item)).collect())
}
