//! One entry of `x-barbacane-middlewares`.

use std::collections::BTreeMap;

use sluicegate_crds::{AclPolicySpec, GuardDenial, OnMatch, OpaSource, RuleBodySpec};
use sluicegate_manifest::{
    Diagnostic,
    foreign::{Item, Reading, unless_default},
};

use super::credentials::{self, Scheme};
use crate::import::draft::{Draft, FINAL_SLASH};

const ACL_FIELDS: [&str; 7] =
    ["allow", "deny", "allow_consumers", "deny_consumers", "consumer_groups", "message", "hide_consumer_in_errors"];
const CEL_FIELDS: [&str; 3] = ["expression", "deny_message", "on_match"];
const OPA_FIELDS: [&str; 5] = ["opa_url", "timeout", "include_body", "include_claims", "deny_message"];
pub(super) const ON_MATCH_FIELDS: [&str; 2] = ["set_context", "deny"];
pub(super) const DENY_FIELDS: [&str; 3] = ["status", "code", "message"];

/// Middlewares that do not decide who may call or what they see. Any other may.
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
pub(super) fn config_fields(name: &str) -> Option<&'static [&'static str]> {
    match name {
        "acl" => Some(&ACL_FIELDS),
        "cel" => Some(&CEL_FIELDS),
        "opa-authz" => Some(&OPA_FIELDS),
        "jwt-auth" => Some(&credentials::JWT_FIELDS),
        "basic-auth" => Some(&credentials::BASIC_FIELDS),
        _ => None,
    }
}

impl Middleware {
    pub(super) fn read(item: &Item, is_global: bool, draft: &mut Draft) -> Reading<Self> {
        item.only(&["name", "config"])?;
        let name = item.require("name")?.text()?;
        // A name may carry a version, as in `acl@1.0.0`.
        let name = name.split('@').next().unwrap_or_default().to_owned();
        config_fields(&name).map(|fields| item.optional("config", |config| config.only(fields))).transpose()?;
        // With no `config`, the entry serves as one: it has none of a config's fields.
        let config = &item.get("config").unwrap_or_else(|| item.clone());
        let rewrites_headers_only = name == "response-transformer" && config.get("body").is_none();
        let effect = match name.as_str() {
            "acl" => Effect::Acl(acl(config)?),
            "cel" => Effect::Rule(cel(config, draft)?.into()),
            "opa-authz" => Effect::Rule(opa(config)?.into()),
            "jwt-auth" => Effect::Authenticate(credentials::jwt(config, draft)?),
            "basic-auth" => Effect::Authenticate(credentials::basic(config, draft)?),
            name if DISPENSABLE.contains(&name) || rewrites_headers_only => {
                draft.report(item.warning(format!("`{name}` is left out: it is no part of authorization")));
                Effect::None
            }
            name => {
                let error = Diagnostic::would_widen(item.place(), name);
                return Err(error.help("take it out of the file once something else does its job").into());
            }
        };
        Ok(Self { name, effect, is_global, item: item.clone() })
    }

    pub(super) fn guard(&self) -> Option<&OnMatch> {
        self.rule()?.on_match.as_ref()
    }

    /// Its CEL, or nothing.
    pub(super) fn expression(&self) -> &str {
        self.rule().and_then(|rule| rule.expression.as_deref()).unwrap_or_default()
    }

    /// Whether its own text tells a caller with credentials from one without.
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
        consumer_groups: map(config, "consumer_groups", Item::texts)?,
        message: unless_default(config.optional("message", Item::text)?, "Access denied by ACL policy"),
        hide_consumer_in_errors: unless_default(config.optional("hide_consumer_in_errors", Item::flag)?, false),
        ..AclPolicySpec::default()
    })
}

/// Taken letter by letter, a reference would match nobody, and a `deny` with it would refuse nobody.
fn literal_names(list: &Item) -> Reading<Vec<String>> {
    let names = list.texts()?;
    match names.iter().find(|name| name.starts_with("env://") || name.starts_with("file://")) {
        Some(name) => {
            Err(list.error(format!("`{name}` is filled when Barbacane starts")).help("write its value here").into())
        }
        None => Ok(names),
    }
}

fn cel(config: &Item, draft: &mut Draft) -> Reading<RuleBodySpec> {
    let expression = config.require("expression")?.text()?.trim_end().to_owned();
    let on_match = config.optional("on_match", on_match)?;
    if on_match.as_ref().is_some_and(|guard| guard.deny.is_some()) && expression.contains("body_json") {
        draft.note(
            "stricter than Barbacane: a `deny` guard that reads `body_json` also refuses a body that is not JSON",
        );
    }
    let ends_in_slash = |(at, _): (usize, &str)| {
        expression[..at].ends_with(char::is_alphanumeric) && expression[at + 1..].starts_with(['\'', '"'])
    };
    let may_refuse_by_path = expression.contains("request.path") && (on_match.is_some() || expression.contains('!'));
    if may_refuse_by_path && expression.match_indices('/').any(ends_in_slash) {
        draft.report(config.require("expression")?.warning(FINAL_SLASH).help("test for the path without it too"));
    }
    let deny_message = config.optional("deny_message", Item::text)?.filter(|_| on_match.is_none());
    Ok(RuleBodySpec {
        expression: Some(expression),
        deny_message: unless_default(deny_message, "Access denied by policy"),
        error_status: Some(500),
        on_match,
        ..RuleBodySpec::default()
    })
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
        deny_message: unless_default(config.optional("deny_message", Item::text)?, "Authorization denied by policy"),
        ..RuleBodySpec::default()
    })
}

fn map<T>(parent: &Item, name: &str, read: fn(&Item) -> Reading<T>) -> Reading<BTreeMap<String, T>> {
    let members = parent.optional(name, Item::members)?.unwrap_or_default();
    members.iter().map(|member| Ok((member.name().to_owned(), read(member)?))).collect()
}
