//! `acl rule` blocks and their one-line shortcuts.

use sluicegate_crds::{AclAction, AclCondition, AclRule, LogLevel, MatchStrategy, RuleLogic};
use sluicegate_manifest::foreign::Reading;

use super::Line;
use crate::import::draft::claim;

/// caddy-security's one field for the claims `scopes` and `scope`.
const SCOPES: &str = "scopes";

pub(super) fn rule(block: Line) -> Reading<Vec<AclRule>> {
    let (mut comment, mut conditions, mut rule) = (None, Vec::new(), None);
    for line in block.children() {
        match line.words()[..] {
            _ if line.directive.block.is_some() => return Err(line.would_widen().into()),
            ["comment", ref words @ ..] => comment = Some(words.join(" ")),
            ["allow" | "deny", ..] if rule.is_some() => return Err(line.error("a rule has only one action").into()),
            [verb @ ("allow" | "deny"), ref options @ ..] => rule = Some(action(line, verb, options)?),
            _ => conditions.push(condition(line)?),
        }
    }
    match rule {
        None => Err(block.error("this rule has no `allow` or `deny`").into()),
        Some(_) if conditions.is_empty() => {
            Err(block.error("this rule has no condition").help("`match any` is one").into())
        }
        Some(rule) => with_both_scope_claims(block, AclRule { comment, conditions, ..rule }),
    }
}

/// `allow|deny FIELD VALUE... [with [method] METHOD] [[to] PATH]`
pub(super) fn shortcut(line: Line) -> Reading<Vec<AclRule>> {
    let malformed =
        || line.error("expected `allow` or `deny`, a field and its values, and then perhaps `with method get /path`");
    let words = literal_words(line)?;
    let (subject, request) =
        words.split_at(words.iter().position(|word| matches!(*word, "with" | "to")).unwrap_or(words.len()));
    let [verb, field, ref values @ ..] = *subject else { return Err(malformed().into()) };
    let (method, rest) = match *request {
        ["with", "method", method, ref rest @ ..] | ["with", method, ref rest @ ..] => (Some(method), rest),
        ref rest => (None, rest),
    };
    let path = match *rest {
        [] => None,
        ["to", path] | [path] if path != "to" && path != "with" => Some(path),
        _ => return Err(malformed().into()),
    };
    if values.is_empty()
        || method.is_some_and(|it| matches!(it, "method" | "to") || !it.chars().all(char::is_alphabetic))
    {
        return Err(malformed().into());
    }
    let mut conditions = vec![match field_name(field) {
        field if !values.iter().any(|value| matches!(*value, "*" | "any")) => matching(field, values),
        // A token with no role is given two, so any role means any token.
        field if field == "roles" => any_token(),
        field => exists(field, true),
    }];
    conditions.extend(method.map(|method| matching("method".into(), &[&method.to_uppercase()])));
    conditions.extend(
        path.map(|path| AclCondition { strategy: Some(MatchStrategy::Partial), ..matching("path".into(), &[path]) }),
    );
    with_both_scope_claims(line, AclRule { conditions, ..action(line, verb, &[])? })
}

/// `allow|deny [any] [stop] [counter] [log [LEVEL]] [tag VALUE]`
fn action(line: Line, verb: &str, options: &[&str]) -> Reading<AclRule> {
    let action = if verb == "allow" { AclAction::Allow } else { AclAction::Deny };
    let mut rule = AclRule { action, ..AclRule::default() };
    let mut options = options.iter().copied().peekable();
    while let Some(option) = options.next() {
        match option {
            "any" => rule.r#match = Some(RuleLogic::Any),
            // A `deny` is final anyway.
            "stop" => rule.stop = (action == AclAction::Allow).then_some(true),
            "counter" => rule.counter = Some(true),
            "log" => rule.log = options.next_if(|word| level(word).is_some()).map_or(Some(LogLevel::Info), level),
            "tag" => rule.tag = Some(options.next().ok_or_else(|| line.error("`tag` needs a value"))?.into()),
            other => {
                let error = line.error(format!("unknown option `{other}`"));
                return Err(error.suggest(other, &["any", "stop", "counter", "log", "tag"]).into());
            }
        }
    }
    Ok(rule)
}

fn level(word: &str) -> Option<LogLevel> {
    serde_json::from_value(word.into()).ok()
}

/// `[no] [STRATEGY] match FIELD VALUE...`, `field NAME [not] exists` or `match any`
fn condition(line: Line) -> Reading<AclCondition> {
    let words = literal_words(line)?;
    let (negate, rest) = words.strip_prefix(&["no"]).map_or((None, &words[..]), |rest| (Some(true), rest));
    let strategy = rest.first().and_then(|word| serde_json::from_value::<MatchStrategy>((*word).into()).ok());
    match (&words[..], &rest[usize::from(strategy.is_some())..]) {
        (["match", "any"], _) => Ok(any_token()),
        (["field", name, "exists"], _) => Ok(exists(field_name(name), true)),
        (["field", name, "not", "exists"], _) => Ok(exists(field_name(name), false)),
        (_, ["match", field, values @ ..]) if !values.is_empty() && *field != "any" => Ok(AclCondition {
            strategy: strategy.filter(|strategy| *strategy != MatchStrategy::Exact),
            negate,
            ..matching(field_name(field), values)
        }),
        _ => Err(line
            .error("this is no condition that can be carried over")
            .help("expected `[no] [exact|partial|prefix|suffix|regex] match FIELD VALUE...`, `field NAME [not] exists` or `match any`")
            .into()),
    }
}

/// Taken letter by letter, a placeholder would match nobody, and a `deny` with it would refuse nobody.
fn literal_words(line: Line<'_>) -> Reading<Vec<&str>> {
    let words = line.words();
    match words
        .iter()
        .find(|word| ["{$", "{env.", "{file.", "{args", "{http.", "{vars."].iter().any(|start| word.contains(start)))
    {
        Some(word) => {
            Err(line.error(format!("`{word}` is filled when Caddy starts")).help("write its value here").into())
        }
        None => Ok(words),
    }
}

fn field_name(alias: &str) -> String {
    claim(match alias {
        "role" | "group" | "groups" => "roles",
        "audience" => "aud",
        "issuer" => "iss",
        "subject" => "sub",
        "id" => "jti",
        "expires" => "exp",
        "issued" => "iat",
        "mail" => "email",
        "scope" => SCOPES,
        "organization" => "org",
        "address" | "ip" | "ipv4" => "addr",
        "http_method" => "method",
        "http_path" => "path",
        name => name,
    })
}

fn matching(field: String, values: &[&str]) -> AclCondition {
    AclCondition { field, values: values.iter().map(ToString::to_string).collect(), ..AclCondition::default() }
}

fn exists(field: String, exists: bool) -> AclCondition {
    AclCondition { field, exists: Some(exists), ..AclCondition::default() }
}

fn any_token() -> AclCondition {
    exists("exp".into(), true)
}

/// Scopes come as the list `scopes` or as the words of `scope`. A condition has one field, so the rule gets a twin.
fn with_both_scope_claims(line: Line, rule: AclRule) -> Reading<Vec<AclRule>> {
    let mut twin = rule.clone();
    for condition in twin.conditions.iter_mut().filter(|condition| condition.field == SCOPES) {
        let (before, after) = match condition.strategy.unwrap_or_default() {
            _ if condition.negate.is_some() || condition.exists == Some(false) => None,
            MatchStrategy::Exact => Some(("(^| )", "( |$)")),
            MatchStrategy::Prefix => Some(("(^| )", "")),
            MatchStrategy::Suffix => Some(("", "( |$)")),
            MatchStrategy::Partial => Some(("", "")),
            MatchStrategy::Regex => None,
        }
        .ok_or_else(|| {
            line.error("a negated or regex condition on scopes cannot be carried over: it spans two claims")
        })?;
        condition.field = "scope".into();
        condition.strategy = condition.exists.is_none().then_some(MatchStrategy::Regex);
        condition.values.iter_mut().for_each(|value| *value = format!("{before}{}{after}", regex::escape(value)));
    }
    Ok(if twin == rule { vec![rule] } else { vec![rule, twin] })
}
