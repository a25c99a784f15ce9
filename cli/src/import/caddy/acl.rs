//! `acl rule` blocks and their one-line shortcuts.

use sluicegate_crds::{AclAction, AclCondition, AclRule, LogLevel, MatchStrategy, RuleLogic};
use sluicegate_engine::re2;
use sluicegate_manifest::{
    Diagnostic,
    foreign::{Reading, Reporter},
};

use super::Line;
use crate::import::draft::{Draft, claim};

/// All that caddy-security shows its rules of a token and a request.
const VISIBLE_FIELDS: [&str; 14] =
    ["acl", "addr", "aud", "email", "iss", "jti", "method", "name", "org", "origin", "path", "roles", "scopes", "sub"];

/// caddy-security shows its rules the method and the path only if the policy `sees_request`.
pub(super) fn rule(block: Line, sees_request: bool, draft: &mut Draft) -> Reading<Vec<AclRule>> {
    let (mut comment, mut conditions, mut rule) = (None, Vec::new(), None);
    for line in block.children() {
        match line.words()[..] {
            _ if line.directive.block.is_some() => return Err(line.would_widen().into()),
            ["comment", ref words @ ..] => comment = Some(words.join(" ")),
            ["allow" | "deny", ..] if rule.is_some() => return Err(line.error("a rule has only one action").into()),
            [verb @ ("allow" | "deny"), ref options @ ..] => rule = Some(action(line, verb, options)?),
            _ => conditions.push((line, condition(line)?)),
        }
    }
    match rule {
        None => Err(block.error("this rule has no `allow` or `deny`").into()),
        Some(_) if conditions.is_empty() => {
            Err(block.error("this rule has no condition").help("`match any` is one").into())
        }
        Some(rule) => {
            let is_all = conditions.len() > 1 && rule.r#match.is_none();
            for (line, condition) in &conditions {
                check_field(*line, condition, rule.action, draft)?;
                if line.words() == ["match", "any"] {
                    draft.report(never_matches(*line, "`match any`"));
                } else if is_all && condition.exists == Some(false) {
                    draft.report(never_matches(*line, "`not exists` beside another condition"));
                } else if matches!(&*condition.field, "method" | "path") && !sees_request {
                    draft.report(never_matches(*line, "a method or a path, in a policy with no `with` or `to`,"));
                }
            }
            let conditions = conditions.into_iter().map(|(_, condition)| condition).collect();
            Ok(with_required_fields(AclRule { comment, conditions, ..rule }))
        }
    }
}

/// `allow|deny FIELD VALUE... [with [method] METHOD] [[to] PATH]`
pub(super) fn shortcut(line: Line, draft: &mut Draft) -> Reading<Vec<AclRule>> {
    let malformed =
        || line.error("expected `allow` or `deny`, a field and its values, and then perhaps `with method get /path`");
    let words = line.literal_words()?;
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
        field => exists(field, true),
    }];
    let rule = action(line, verb, &[])?;
    check_field(line, &conditions[0], rule.action, draft)?;
    conditions.extend(method.map(|method| matching("method".into(), &[&method.to_uppercase()])));
    conditions.extend(
        path.map(|path| AclCondition { strategy: Some(MatchStrategy::Partial), ..matching("path".into(), &[path]) }),
    );
    if request.starts_with(&["with", "method"]) {
        draft.report(never_matches(line, "`with method`, which its code spells `with`,"));
    }
    Ok(vec![AclRule { conditions, ..rule }])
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
            "and" | "with" => {}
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
    let words = line.literal_words()?;
    let (negate, rest) = words.strip_prefix(&["no"]).map_or((None, &words[..]), |rest| (Some(true), rest));
    let strategy = rest.first().and_then(|word| serde_json::from_value::<MatchStrategy>((*word).into()).ok());
    match (&words[..], &rest[usize::from(strategy.is_some())..]) {
        (["match", "any"], _) => Ok(any_token()),
        (["field", name, "exists"], _) => Ok(exists(field_name(name), true)),
        (["field", name, "not", "exists"], _) => Ok(exists(field_name(name), false)),
        (["no", "regex", "match", "any", ..], _) => Err(line
            .error("`no regex match any` cannot be carried over: it holds when just one value fails to match")
            .into()),
        (_, ["match", "any", field, values @ ..] | ["match", field, values @ ..]) if !values.is_empty() && *field != "any" => {
            let strategy = strategy.filter(|strategy| *strategy != MatchStrategy::Exact);
            translated(line, AclCondition { strategy, negate, ..matching(field_name(field), values) })
        }
        _ => Err(line
            .error("this is no condition that can be carried over")
            .help("expected `[no] [exact|partial|prefix|suffix|regex] match FIELD VALUE...`, `field NAME [not] exists` or `match any`")
            .into()),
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
        "scope" => "scopes",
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
    // caddy-security gives default roles to a token with none. So `roles` exists in every token, as `exp` does.
    let field = if field == "roles" { "exp".into() } else { field };
    AclCondition { field, exists: Some(exists), ..AclCondition::default() }
}

fn any_token() -> AclCondition {
    exists("exp".into(), true)
}

/// The warning for what caddy-security's manual describes, and its code does not do.
pub(super) fn never_matches(line: Line, what: &str) -> Diagnostic {
    line.warning(format!("in caddy-security {what} never matches; here it does what the manual says"))
        .help("take it out if you rely on that")
}

/// In caddy-security, a rule with `any` still requires every `field` condition. If one of those is `exists`, they alone
/// decide the rule.
fn with_required_fields(rule: AclRule) -> Vec<AclRule> {
    let is_required = |condition: &AclCondition| condition.exists.is_some();
    let (required, others): (Vec<_>, Vec<_>) = rule.conditions.iter().cloned().partition(is_required);
    if rule.r#match != Some(RuleLogic::Any) || required.is_empty() {
        return vec![rule];
    }
    let all_of = |conditions| AclRule { r#match: None, conditions, ..rule.clone() };
    if others.is_empty() || required.iter().any(|condition| condition.exists == Some(true)) {
        return vec![all_of(required)];
    }
    others.into_iter().map(|other| all_of([&required[..], &[other]].concat())).collect()
}

/// caddy-security treats a claim that it does not know as absent. Here it is read, which must not let more callers in.
fn check_field(line: Line, condition: &AclCondition, action: AclAction, draft: &mut Draft) -> Reading<()> {
    // `match any` and `field roles exists` are both written as a test of `exp`.
    let stands_in = condition.field == "exp" && !line.words().iter().any(|word| matches!(*word, "exp" | "expires"));
    if VISIBLE_FIELDS.contains(&&*condition.field) || stands_in {
        return Ok(());
    }
    let cause = format!("caddy-security shows its rules no claim `{}`", condition.field);
    if (action == AclAction::Allow) == (condition.exists == Some(false)) {
        draft.report(line.warning(format!("stricter here, where the claim is read: {cause}")));
        return Ok(());
    }
    Err(line
        .error(format!("{cause}, and reading it here would widen access"))
        .help("take the rule out, or write it by hand in the AclPolicy")
        .into())
}

/// Translates a condition's regexes from Go's syntax to that of an AclPolicy.
fn translated(line: Line, mut condition: AclCondition) -> Reading<AclCondition> {
    for pattern in condition.values.iter_mut().filter(|_| condition.strategy == Some(MatchStrategy::Regex)) {
        *pattern = re2::translate(pattern).map_err(|error| line.error(format!("`{pattern}` is no regex: {error}")))?;
    }
    Ok(condition)
}
