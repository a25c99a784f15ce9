//! One entry of `x-barbacane-middlewares`.

use std::collections::BTreeMap;

use sluicegate_crds::{AclPolicySpec, GuardDenial, OnMatch, OpaSource, RuleBodySpec};
use sluicegate_engine::{DEFAULT_ACL_MESSAGE, DEFAULT_DENY_MESSAGE, DEFAULT_OPA_MESSAGE, headers};
use sluicegate_manifest::{
    Diagnostic,
    foreign::{Item, Reading, Reporter, unless_default},
};

use super::{
    literal,
    schemes::{self, Scheme},
};
use crate::import::draft::Draft;

const ACL_FIELDS: [&str; 7] =
    ["allow", "deny", "allow_consumers", "deny_consumers", "consumer_groups", "message", "hide_consumer_in_errors"];
const CEL_FIELDS: [&str; 3] = ["expression", "deny_message", "on_match"];
const OPA_FIELDS: [&str; 5] = ["opa_url", "timeout", "include_body", "include_claims", "deny_message"];
const ON_MATCH_FIELDS: [&str; 2] = ["set_context", "deny"];
const DENY_FIELDS: [&str; 3] = ["status", "code", "message"];

/// Middlewares that do not decide who may call or what they see. Any other might, so it cannot be left out.
const DISPENSABLE: [&str; 10] = [
    "cache",
    "correlation-id",
    "cors",
    "http-log",
    "observability",
    "rate-limit",
    "request-size-limit",
    "request-transformer",
    "ai-cost-tracker",
    "ai-token-limit",
];

pub(super) struct Middleware {
    pub(super) name: String,
    pub(super) effect: Effect,
    pub(super) is_global: bool,
    pub(super) item: Item,
}

pub(super) enum Effect {
    Authenticate(Scheme),
    Acl(AclPolicySpec),
    Rule(Box<RuleBodySpec>),
    None,
}

/// The fields of a middleware's `config`, if it is one that we carry over.
fn config_fields(name: &str) -> Option<&'static [&'static str]> {
    match name {
        "acl" => Some(&ACL_FIELDS),
        "cel" => Some(&CEL_FIELDS),
        "opa-authz" => Some(&OPA_FIELDS),
        "jwt-auth" => Some(&schemes::JWT_FIELDS),
        "oidc-auth" => Some(&schemes::OIDC_FIELDS),
        "apikey-auth" => Some(&schemes::API_KEY_FIELDS),
        "basic-auth" => Some(&schemes::BASIC_FIELDS),
        _ => None,
    }
}

impl Middleware {
    /// One entry may have two effects, as `oidc-auth` has with `required_scopes`.
    pub(super) fn read(item: &Item, is_global: bool, draft: &mut Draft) -> Reading<Vec<Self>> {
        item.only(&["name", "config"])?;
        let name = item.require("name")?.text()?;
        // A name may carry a version, as in `acl@1.0.0`.
        let name = name.split('@').next().unwrap_or_default().to_owned();
        config_fields(&name).map(|fields| item.optional("config", |config| config.only(fields))).transpose()?;
        // With no `config`, read the entry itself as an empty one. It has none of a config's fields.
        let config = &item.get("config").unwrap_or_else(|| item.clone());
        let rewrites_headers_only = name == "response-transformer" && config.get("body").is_none();
        let effect = match name.as_str() {
            "acl" => Effect::Acl(acl(config)?),
            "cel" => Effect::Rule(cel(config, draft)?.into()),
            "opa-authz" => Effect::Rule(opa(config)?.into()),
            "jwt-auth" => Effect::Authenticate(schemes::jwt(config, draft)?),
            "oidc-auth" => Effect::Authenticate(schemes::oidc(config, draft)?),
            "apikey-auth" => Effect::Authenticate(schemes::api_keys(config)?),
            "basic-auth" => Effect::Authenticate(schemes::basic(config, draft)?),
            name if DISPENSABLE.contains(&name) || rewrites_headers_only => {
                draft.report(item.warning(format!("`{name}` is left out: it is no part of authorization")));
                Effect::None
            }
            name => {
                let error = Diagnostic::would_widen(item.place(), name);
                return Err(error
                    .help("the gateway has no such middleware; take it out once something else does its job")
                    .into());
            }
        };
        let scopes = if name == "oidc-auth" { schemes::required_scopes(config)? } else { None };
        let effects = [effect].into_iter().chain(scopes.map(|rule| Effect::Rule(rule.into())));
        Ok(effects.map(|effect| Self { name: name.clone(), effect, is_global, item: item.clone() }).collect())
    }

    pub(super) fn guard(&self) -> Option<&OnMatch> {
        self.rule()?.on_match.as_ref()
    }

    /// Its CEL, or nothing.
    pub(super) fn expression(&self) -> &str {
        self.rule().and_then(|rule| rule.expression.as_deref()).unwrap_or_default()
    }

    /// Whether its result depends on who the caller is. For CEL this is a search of the text.
    pub(super) fn reads_identity(&self) -> bool {
        let cel_reads = ["claims", "consumer", "x-auth-"].iter().any(|word| self.expression().contains(word));
        matches!(self.effect, Effect::Acl(_)) || cel_reads
    }

    /// Whether it decides by more of the request than who sent it.
    pub(super) fn reads_request(&self) -> bool {
        let cel_reads = ["headers", "query", "body", "path"].iter().any(|word| self.expression().contains(word));
        cel_reads || self.rule().is_some_and(|rule| rule.opa.is_some())
    }

    /// What its resource is named after.
    pub(super) fn role(&self) -> &str {
        match self.guard() {
            Some(OnMatch { deny: Some(deny), .. }) => &deny.code,
            Some(_) => "context",
            None => &self.name,
        }
    }

    fn rule(&self) -> Option<&RuleBodySpec> {
        match &self.effect {
            Effect::Rule(rule) => Some(rule),
            _ => None,
        }
    }
}

fn acl(config: &Item) -> Reading<AclPolicySpec> {
    let list = |name| config.optional(name, literal_names).map(Option::unwrap_or_default);
    Ok(AclPolicySpec {
        allow: list("allow")?,
        deny: list("deny")?,
        allow_consumers: list("allow_consumers")?,
        deny_consumers: list("deny_consumers")?,
        consumer_groups: map(config, "consumer_groups", literal_names)?,
        message: unless_default(config.optional("message", Item::text)?, DEFAULT_ACL_MESSAGE),
        hide_consumer_in_errors: unless_default(config.optional("hide_consumer_in_errors", Item::flag)?, false),
        ..AclPolicySpec::default()
    })
}

fn literal_names(list: &Item) -> Reading<Vec<String>> {
    list.items()?.iter().map(literal).collect()
}

fn cel(config: &Item, draft: &mut Draft) -> Reading<RuleBodySpec> {
    let expression = literal(&config.require("expression")?)?.trim_end().to_owned();
    refuse_missing_headers(&expression, config)?;
    let on_match = config.optional("on_match", on_match)?;
    if on_match.as_ref().is_some_and(|guard| guard.deny.is_some()) && expression.contains("body_json") {
        draft.note(
            "stricter than Barbacane: a `deny` guard that reads `body_json` also refuses a body that is not JSON",
        );
    }
    if on_match.as_ref().is_some_and(|guard| guard.deny.is_none()) {
        draft.note("a guard that only sets context sets nothing when it fails, where Barbacane answers 500");
    }
    // Such as `'/a/'` or the regex `^/a/.*`, which fit `/a/` and not `/a`.
    let ends_a_folder = |rest: &str| !rest.starts_with(char::is_alphanumeric);
    let needs_final_slash =
        expression.replace("path_params", "").contains("path") && expression.split('/').skip(1).any(ends_a_folder);
    let deny_message = config.optional("deny_message", Item::text)?.filter(|_| on_match.is_none());
    let mut rule = RuleBodySpec {
        expression: Some(expression),
        deny_message: unless_default(deny_message, DEFAULT_DENY_MESSAGE),
        error_status: Some(500),
        on_match,
        ..RuleBodySpec::default()
    };
    if needs_final_slash {
        draft.keep_final_slash(&mut rule);
    }
    Ok(rule)
}

/// Barbacane's authentication sets more `x-auth-*` headers than ours, and a test that one is absent would always pass.
fn refuse_missing_headers(expression: &str, config: &Item) -> Reading<()> {
    let ours = [headers::X_AUTH_CONSUMER, headers::X_AUTH_CONSUMER_GROUPS, headers::X_AUTH_CLAIMS];
    let mut words = expression.split(|c: char| !c.is_ascii_alphanumeric() && c != '-');
    match words.find(|word| word.starts_with("x-auth-") && ours.iter().all(|name| name != word)) {
        Some(name) => Err(config
            .require("expression")?
            .error(format!("the gateway sets no header `{name}`"))
            .help("read `request.consumer`, `request.claims` or `identity.roles`")
            .into()),
        None => Ok(()),
    }
}

fn on_match(item: &Item) -> Reading<OnMatch> {
    item.only(&ON_MATCH_FIELDS)?;
    let deny = item.optional("deny", |deny| {
        deny.only(&DENY_FIELDS)?;
        let status = deny.optional("status", Item::number)?.map(|status| status as i32);
        Ok(GuardDenial {
            status: unless_default(status.filter(|status| (400..500).contains(status)), 403),
            code: deny.require("code")?.text()?,
            message: deny.optional("message", Item::text)?,
        })
    })?;
    // A guard that denies writes nothing.
    let set_context = if deny.is_some() { BTreeMap::new() } else { map(item, "set_context", Item::text)? };
    Ok(OnMatch { set_context, deny })
}

fn opa(config: &Item) -> Reading<RuleBodySpec> {
    let duration = |seconds: f64| match seconds.fract() {
        0.0 => format!("{seconds}s"),
        _ => format!("{}ms", (seconds * 1000.0).ceil()),
    };
    let opa = OpaSource {
        url: config.require("opa_url")?.text()?,
        timeout: unless_default(config.optional("timeout", Item::number)?, 5.0).map(duration),
        include_body: unless_default(config.optional("include_body", Item::flag)?, false),
        include_claims: unless_default(config.optional("include_claims", Item::flag)?, true),
    };
    Ok(RuleBodySpec {
        condition_language: Some("opa".into()),
        opa: Some(opa),
        deny_message: unless_default(config.optional("deny_message", Item::text)?, DEFAULT_OPA_MESSAGE),
        ..RuleBodySpec::default()
    })
}

fn map<T>(parent: &Item, name: &str, read: fn(&Item) -> Reading<T>) -> Reading<BTreeMap<String, T>> {
    let members = parent.optional(name, Item::members)?.unwrap_or_default();
    members.iter().map(|member| Ok((member.name().to_owned(), read(member)?))).collect()
}
