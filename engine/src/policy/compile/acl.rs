//! Compiles an AclPolicy.

use std::sync::Arc;

use regex::RegexBuilder;
use sluicegate_crds::{AclCondition, AclPolicySpec, AclRule, MatchStrategy};

use crate::{
    base::{finding::Findings, values},
    policy::runtime::acl::{Acl, Condition, Field, OrderedRule, Test},
    request::path::{decode_written, fold_case},
};

const MAX_REGEX_BYTES: usize = 1 << 20;

/// `paths_ignore_case` is the setting of the policy that uses it.
pub(super) fn compile(
    name: &str,
    spec: &Arc<AclPolicySpec>,
    paths_ignore_case: bool,
    findings: &mut Findings,
) -> Option<Arc<Acl>> {
    let rule = |(index, rule): (usize, &AclRule)| {
        let condition = |(number, spec)| {
            condition(spec, &format!("spec.rules[{index}].conditions[{number}]"), paths_ignore_case, findings)
        };
        OrderedRule {
            label: rule.tag.clone().unwrap_or_else(|| index.to_string()).into(),
            conditions: rule.conditions.iter().enumerate().map(condition).collect(),
        }
    };
    let rules = spec.rules.iter().enumerate().map(rule).collect();
    (!findings.has_errors()).then(|| Arc::new(Acl { name: name.into(), spec: spec.clone(), rules }))
}

fn condition(spec: &AclCondition, at: &str, paths_ignore_case: bool, findings: &mut Findings) -> Condition {
    let (field, ignore_case) = match spec.field.as_str() {
        "method" => (Field::Method, true),
        "path" => (Field::Path, paths_ignore_case),
        "roles" => (Field::Roles, false),
        claim => {
            values::claim_name(claim, &format!("{at}.field"), findings);
            (Field::Claim(claim.into()), false)
        }
    };
    if spec.exists.is_some() != spec.values.is_empty() {
        findings.error(at, "give exactly one of `values` and `exists`");
    }
    let test = match (spec.exists, spec.strategy.unwrap_or_default()) {
        (Some(wanted), _) => Test::Exists(wanted),
        (None, MatchStrategy::Regex) => {
            let regex = |(index, pattern): (usize, &String)| {
                let built =
                    RegexBuilder::new(pattern).case_insensitive(ignore_case).size_limit(MAX_REGEX_BYTES).build();
                let fault = |error: regex::Error| {
                    // The last line is the cause. Those before it draw the pattern.
                    let cause = error.to_string().lines().last().unwrap_or_default().replace("error: ", "");
                    findings.error(format!("{at}.values[{index}]"), format!("`{pattern}` is no regex: {cause}"));
                };
                built.map_err(fault).ok()
            };
            Test::Regex(spec.values.iter().enumerate().filter_map(regex).collect())
        }
        (None, strategy) => {
            let text = |(index, value): (usize, &String)| {
                let value = match field {
                    Field::Path => path_value(value, strategy, &format!("{at}.values[{index}]"), findings),
                    _ => value.clone(),
                };
                if ignore_case { fold_case(&value).into_owned() } else { value }
            };
            Test::Text(strategy, spec.values.iter().enumerate().map(text).collect())
        }
    };
    Condition { field, test, negate: spec.negate.unwrap_or(false), ignore_case }
}

/// A value that is compared with normalised paths. One that can match none would make a `deny` do nothing.
fn path_value(value: &str, strategy: MatchStrategy, at: &str, findings: &mut Findings) -> String {
    let is_anchored = matches!(strategy, MatchStrategy::Exact | MatchStrategy::Prefix);
    let is_relative = is_anchored && !value.is_empty() && !value.starts_with('/');
    if is_relative || ["//", "/./", "/../", "?", "*"].iter().any(|part| value.contains(part)) {
        findings
            .warning(at, format!("`{value}` is compared literally with the normalised path"))
            .help("that starts with `/`, and has no query and no empty or dot segment; for wildcards use `strategy`");
    }
    decode_written(value).unwrap_or_else(|| value.to_owned())
}
