//! The `config` of each middleware that authenticates.

use serde_json::json;
use sluicegate_crds::{JwtProvider, KeySetSource, RuleBodySpec};
use sluicegate_manifest::foreign::{Item, Reading, Reporter, unless_default};

use super::literal;
use crate::import::draft::{Draft, claim};

pub(super) const JWT_FIELDS: [&str; 8] = [
    "issuer",
    "audience",
    "groups_claim",
    "jwks_url",
    "public_key_jwk",
    "public_key_pem",
    "clock_skew_seconds",
    "skip_signature_validation",
];
pub(super) const OIDC_FIELDS: [&str; 10] = [
    "issuer_url",
    "issuer_override",
    "audience",
    "required_scopes",
    "groups_claim",
    "groups_claim_separator",
    "clock_skew_seconds",
    "allow_query_token",
    "jwks_refresh_seconds",
    "timeout",
];
pub(super) const BASIC_FIELDS: [&str; 3] = ["realm", "credentials", "strip_credentials"];
pub(super) const API_KEY_FIELDS: [&str; 4] = ["key_location", "header_name", "query_param", "keys"];

const CLOCK_SKEW_SECONDS: f64 = 60.0;

/// Which credentials are accepted. It has no `Debug`, since it holds passwords.
pub(super) enum Scheme {
    Jwt { provider: Box<JwtProvider>, groups: Option<GroupsClaim> },
    Basic { realm: Option<String>, holders: Vec<Holder> },
    ApiKeys { header: Option<String>, holders: Vec<Holder> },
}

/// Where a token has the groups that an `acl` sees.
#[derive(PartialEq)]
pub(super) struct GroupsClaim {
    pub(super) name: String,
    pub(super) separator: Option<String>,
}

/// Someone with a password or a key.
#[derive(PartialEq)]
pub(super) struct Holder {
    pub(super) name: String,
    pub(super) secret: String,
    pub(super) roles: Vec<String>,
}

impl Scheme {
    pub(super) fn accepts_the_same_as(&self, other: &Self) -> bool {
        let same = |ours: &[Holder], theirs: &[Holder]| {
            ours.iter().all(|holder| theirs.contains(holder)) && theirs.iter().all(|holder| ours.contains(holder))
        };
        match (self, other) {
            (Self::Jwt { provider, groups }, Self::Jwt { provider: theirs, groups: their_groups }) => {
                provider == theirs && groups == their_groups
            }
            (Self::Basic { holders, .. }, Self::Basic { holders: theirs, .. }) => same(holders, theirs),
            (Self::ApiKeys { header, holders }, Self::ApiKeys { header: their_header, holders: theirs }) => {
                header == their_header && same(holders, theirs)
            }
            _ => false,
        }
    }
}

pub(super) fn jwt(config: &Item, draft: &mut Draft) -> Reading<Scheme> {
    if let Some(skip) = config.get("skip_signature_validation").filter(|skip| !matches!(skip.flag(), Ok(false))) {
        draft.report(skip.warning("`skip_signature_validation` is left out: stricter, every signature is verified"));
    }
    if let Some(key) = config.get("public_key_pem") {
        draft.report(key.warning("`public_key_pem` is left out: Barbacane does not read it either"));
    }
    let jwks = KeySetSource {
        inline: config.get("public_key_jwk").map(|key| json!({"keys": [key.to_json()]}).to_string()),
        uri: config.optional("jwks_url", literal)?.filter(|_| config.get("public_key_jwk").is_none()),
        ..KeySetSource::default()
    };
    let provider = JwtProvider {
        jwks: Some(jwks).filter(|jwks| *jwks != KeySetSource::default()),
        ..provider(config, config.get("issuer"), draft)?
    };
    let groups = config.optional("groups_claim", literal)?;
    Ok(Scheme::Jwt {
        provider: provider.into(),
        groups: groups.map(|name| GroupsClaim { name: claim(&name), separator: None }),
    })
}

pub(super) fn oidc(config: &Item, draft: &mut Draft) -> Reading<Scheme> {
    if let Some(allow) = config.get("allow_query_token").filter(|allow| !matches!(allow.flag(), Ok(false))) {
        draft.report(allow.warning("`allow_query_token` is left out: stricter, the query is never read"));
    }
    for tuning in ["jwks_refresh_seconds", "timeout"].iter().filter_map(|name| config.get(name)) {
        draft.report(tuning.warning(format!("`{}` is left out: keys are fetched on our own schedule", tuning.name())));
    }
    let (url, name) = (config.require("issuer_url")?, config.get("issuer_override"));
    if let Some(name) = &name {
        let warning = name.warning("the keys are discovered at `issuer_override`, not at `issuer_url`");
        draft.report(warning.help("if the gateway cannot reach it, set `jwks.uri` on the provider"));
    }
    let provider = provider(config, name.or(Some(url)), draft)?;
    let groups = match config.optional("groups_claim", literal)? {
        None => GroupsClaim { name: "scope".into(), separator: Some(" ".into()) },
        Some(name) => GroupsClaim {
            // It is a JSON pointer, with or without its first slash.
            name: if name.contains(['/', '~']) && !name.starts_with('/') { format!("/{name}") } else { name },
            separator: config.optional("groups_claim_separator", literal)?.or_else(|| Some(",".into())),
        },
    };
    Ok(Scheme::Jwt { provider: provider.into(), groups: Some(groups) })
}

/// The rule that stands for the `required_scopes` of `oidc-auth`.
pub(super) fn required_scopes(config: &Item) -> Reading<Option<RuleBodySpec>> {
    let scopes = config.optional("required_scopes", literal)?.unwrap_or_default();
    let scopes = Vec::from_iter(scopes.split_whitespace());
    Ok((!scopes.is_empty()).then(|| RuleBodySpec {
        expression: Some(format!("{}.all(it, it in request.claims.?scope.orValue('').split(' '))", json!(scopes))),
        deny_message: Some("The token lacks a required scope".into()),
        ..RuleBodySpec::default()
    }))
}

/// The flags stand in for an issuer or an audience that the file lacks, or takes from the environment.
fn provider(config: &Item, issuer: Option<Item>, draft: &mut Draft) -> Reading<JwtProvider> {
    if let Some(skew) = config.get("clock_skew_seconds") {
        match skew.number()? {
            CLOCK_SKEW_SECONDS => {}
            ..CLOCK_SKEW_SECONDS => {
                let error = skew.error("`clock_skew_seconds` is always 60 here, which would accept tokens for longer");
                return Err(error.help("take the line out to agree to that").into());
            }
            _ => draft.report(skew.warning("`clock_skew_seconds` is left out: stricter, the skew is 60 s")),
        }
    }
    let issuer = match (issuer.as_ref().map(literal), &draft.args.issuer) {
        (Some(Ok(issuer)), _) => issuer,
        (_, Some(flag)) => flag.clone(),
        (Some(Err(error)), None) => return Err(error.help("give `--issuer URL`").into()),
        (None, None) => return Err(config.error("`jwt-auth` names no issuer").help("give `--issuer URL`").into()),
    };
    let written = config.optional("audience", |it| if it.is_list() { it.texts() } else { Ok(vec![literal(it)?]) });
    let audiences = match written {
        Ok(Some(audiences)) => audiences,
        Err(error) if draft.args.audiences.is_empty() => return Err(error.help("give `--audience NAME`").into()),
        _ => draft.args.audiences.clone(),
    };
    Ok(JwtProvider { issuer, audiences, ..JwtProvider::default() })
}

pub(super) fn basic(config: &Item, draft: &mut Draft) -> Reading<Scheme> {
    if config.optional("strip_credentials", Item::flag)? != Some(false) {
        draft.report(config.warning("credentials are not stripped: the upstream gets the `Authorization` header"));
    }
    let holders = holders(config, "credentials", &["username", "password", "roles"])?;
    Ok(Scheme::Basic { realm: config.optional("realm", Item::text)?, holders })
}

pub(super) fn api_keys(config: &Item) -> Reading<Scheme> {
    if let Some(location) = config.get("key_location").filter(|it| it.text().is_ok_and(|it| it == "query")) {
        let error =
            location.error("a key in the query cannot be carried over: the gateway reads keys only from a header");
        return Err(error.help("have the callers send it in one, and set `key_location: header`").into());
    }
    let header = config.optional("header_name", literal)?.map(|name| name.to_lowercase());
    let holders = holders(config, "keys", &["id", "key", "scopes", "name"])?;
    Ok(Scheme::ApiKeys { header: unless_default(header, "x-api-key"), holders })
}

/// The first three of `fields` are those of a [`Holder`].
fn holders(config: &Item, list: &str, fields: &[&str]) -> Reading<Vec<Holder>> {
    let holder = |item: &Item| {
        // An unknown key is not quoted back: in `{ada: secret}` or `{password: a,b}` it is part of a credential.
        item.only(fields).map_err(|_| item.error(format!("a credential has only `{}`", fields.join("`, `"))))?;
        Ok(Holder {
            name: literal(&item.require(fields[0])?)?,
            secret: item.require(fields[1])?.text()?,
            roles: item.optional(fields[2], |roles| roles.items()?.iter().map(literal).collect())?.unwrap_or_default(),
        })
    };
    config.optional(list, Item::items)?.unwrap_or_default().iter().map(holder).collect()
}
