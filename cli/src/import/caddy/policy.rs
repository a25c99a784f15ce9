//! The directives of one `authorization policy`.

use sluicegate_crds::{AccessControlPolicySpec, AclAction, AclPolicySpec, AclRule, ClaimDialect, ClaimMappings};
use sluicegate_engine::{Compiler, Finding};
use sluicegate_manifest::foreign::{Converted, Reading, Reporter};

use super::{Block, Line, acl, site::ClosedRoute};
use crate::import::draft::Draft;

/// Directives that can be left out without widening access: their first words, and what happens instead.
const DISPENSABLE: [(&str, &str); 16] = [
    ("crypto", "tokens are verified with the keys of `--issuer`"),
    ("set auth url", "a caller without a token gets 401, not a redirect"),
    ("set redirect", "a caller without a token gets 401, not a redirect"),
    ("enable js redirect", "a caller without a token gets 401, not a redirect"),
    ("enable login hint", "a caller without a token gets 401, not a redirect"),
    ("enable additional scopes", "a caller without a token gets 401, not a redirect"),
    ("set token sources", "the token is read from `Authorization`; for a cookie, set `authentication.jwt[].cookie`"),
    ("set session_id cookie name", "the gateway keeps no session"),
    ("with api key header name", "the header is `authentication.apiKeys.header`"),
    ("with auth realm header name", "the gateway has one list of users, and no realms"),
    ("set user identity", "the consumer is the token's `sub`"),
    ("enable strip token", "the upstream gets the `Authorization` header"),
    ("inject", "the upstream gets the caller in the `x-auth-*` headers"),
    ("bypass uri", "that path is guarded like any other; `skipPathPrefixes` would open it"),
    ("with basic auth", "list the users under `authentication.basic`"),
    ("with api key auth", "list the keys under `authentication.apiKeys`"),
];

pub(super) fn convert(block: &Block, closed: &[ClosedRoute], draft: &mut Draft) {
    let name = draft.policy_name(block.name);
    let acl_name = draft.member_name(&name, "acl");
    let mut policy = AccessControlPolicySpec {
        default_deny: Some(false),
        acls: vec![acl_name.clone()],
        ..draft.policy_from_flags()
    };
    let mut acl = AclPolicySpec::default();
    acl.rules.extend(closed.iter().filter(|route| route.policy == block.name).map(|route| route.rule.clone()));
    let sees_request = block.sees_request();
    for line in &block.lines {
        draft.attempt(|draft| directive(*line, sees_request, &mut policy, &mut acl, draft));
    }
    let ignores_cookies =
        |words: Vec<&str>| words.starts_with(&["set", "token", "sources"]) && !words.contains(&"cookie");
    if block.lines.iter().map(Line::words).any(ignores_cookies) {
        policy.authentication.iter_mut().flat_map(|it| &mut it.jwt).for_each(|provider| provider.cookie = None);
    }
    // With neither rules nor a default, an AclPolicy admits every consumer.
    if acl.rules.is_empty() {
        acl.default_action.get_or_insert(AclAction::Deny);
    } else {
        acl.default_action.take_if(|action| *action == AclAction::Deny);
    }
    let conditions = || acl.rules.iter().flat_map(|rule| rule.conditions.iter().map(|it| (rule.action, it)));
    policy.claim_mappings = Some(ClaimMappings {
        // Our default would also read `grp`, which caddy-security does not.
        group: Some(vec!["group".into(), "groups".into()]),
        dialect: Some(ClaimDialect::CaddySecurity),
        ..ClaimMappings::default()
    });
    if conditions().any(|(action, condition)| action == AclAction::Deny && condition.negate.is_some()) {
        draft.note(
            "stricter than caddy-security: in a `deny` rule, `no match` also holds when the token lacks the field",
        );
    }
    draft.add(Converted::new(name, policy, block.place.clone()));
    draft.add(Converted::new(acl_name, acl, block.place.clone()));
}

fn directive(
    line: Line,
    sees_request: bool,
    policy: &mut AccessControlPolicySpec,
    acl: &mut AclPolicySpec,
    draft: &mut Draft,
) -> Reading<()> {
    let words = line.words();
    match words[..] {
        ["acl", "rule"] => acl.rules.extend(checked(line, acl::rule(line, sees_request, draft)?)?),
        _ if line.directive.block.is_some() => return Err(line.would_widen().into()),
        ["acl", "default", "allow"] => {
            draft.report(acl::never_matches(line, "`acl default allow`, which is a `match any`"));
            acl.default_action = Some(AclAction::Allow);
        }
        ["acl", "default", "deny"] => acl.default_action = Some(AclAction::Deny),
        ["acl", ..] => {
            return Err(line.error("expected `acl rule {`, `acl default allow` or `acl default deny`").into());
        }
        ["allow" | "deny", ..] => acl.rules.extend(checked(line, acl::shortcut(line, draft)?)?),
        ["set", "forbidden", "url", url] => {
            let url = url.replace("{http.request.uri}", "{uri}");
            policy.forbidden_url = Some(url).filter(|url| !url.replace("{uri}", "").contains('{'));
            if policy.forbidden_url.is_none() {
                draft.report(
                    line.warning("`set forbidden url` is left out: of its placeholders, only `{uri}` can be filled"),
                );
            }
        }
        ["set", "access_token", "cookie", "name", first, ref others @ ..] => {
            line.literal_words()?;
            if !others.is_empty() {
                draft.report(line.warning(format!("of these cookies, only `{first}` is read")));
            }
            let providers = policy.authentication.iter_mut().flat_map(|authentication| &mut authentication.jwt);
            providers.for_each(|provider| provider.cookie = Some(first.into()));
        }
        ["validate", "bearer", "header"] | ["disable", "auth", "redirect", ..] => {}
        ["validate", "source", "address"] | ["validate", "path", "acl"] => {
            let message =
                format!("`{}` cannot be carried over, and leaving it out would widen access", words.join(" "));
            return Err(line.error(message).into());
        }
        _ => {
            let known = DISPENSABLE.iter().find(|(start, _)| words.starts_with(&Vec::from_iter(start.split(' '))));
            let (start, instead) = known.ok_or_else(|| line.would_widen())?;
            draft.report(line.warning(format!("`{start}` is left out: {instead}")));
        }
    }
    Ok(())
}

/// Validates the rules of one directive on their own, so that a bad regex is reported at its rule.
fn checked(line: Line, rules: Vec<AclRule>) -> Reading<Vec<AclRule>> {
    let alone = AclPolicySpec { rules: rules.clone(), ..AclPolicySpec::default() };
    match Compiler::default().validate("", &alone.into()).into_iter().find(Finding::is_error) {
        Some(fault) => Err(line.error(fault.message).into()),
        None => Ok(rules),
    }
}
