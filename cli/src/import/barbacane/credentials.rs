//! `jwt-auth` and `basic-auth`. Barbacane has them per operation, and a policy has one set for all.

use std::collections::HashSet;

use serde_json::json;
use sluicegate_crds::{
    AccessControlPolicySpec, Authentication, BasicAuth, BasicCredential, ClaimMappings, JwtProvider, KeySetSource,
    SecretRef,
};
use sluicegate_manifest::foreign::{Item, Reading};

use super::{middleware::Effect, operations::Operation};
use crate::import::draft::{Draft, claim};

pub(super) const JWT_FIELDS: [&str; 7] = [
    "issuer",
    "audience",
    "groups_claim",
    "jwks_url",
    "public_key_jwk",
    "clock_skew_seconds",
    "skip_signature_validation",
];
pub(super) const BASIC_FIELDS: [&str; 3] = ["realm", "credentials", "strip_credentials"];
pub(super) const USER_FIELDS: [&str; 3] = ["username", "password", "roles"];

const CLOCK_SKEW_SECONDS: f64 = 60.0;

/// Which credentials are accepted. It has no `Debug`, since it holds passwords.
pub(super) enum Scheme {
    Jwt { provider: JwtProvider, groups_claim: Option<String> },
    Basic { realm: Option<String>, users: Vec<User> },
}

#[derive(PartialEq)]
pub(super) struct User {
    name: String,
    password: String,
    roles: Vec<String>,
}

impl Scheme {
    fn accepts_the_same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Jwt { provider, groups_claim }, Self::Jwt { provider: theirs, groups_claim: their_claim }) => {
                provider == theirs && groups_claim == their_claim
            }
            (Self::Basic { users, .. }, Self::Basic { users: theirs, .. }) => {
                users.iter().all(|user| theirs.contains(user)) && theirs.iter().all(|user| users.contains(user))
            }
            _ => false,
        }
    }
}

pub(super) fn jwt(config: &Item, draft: &mut Draft) -> Reading<Scheme> {
    if let Some(skip) = config.get("skip_signature_validation").filter(|skip| !matches!(skip.flag(), Ok(false))) {
        draft.report(skip.warning("`skip_signature_validation` is left out: stricter, every signature is verified"));
    }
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
    let issuer = config.optional("issuer", Item::text)?.or_else(|| draft.args.issuer.clone());
    let audiences = config.optional("audience", |it| if it.is_list() { it.texts() } else { Ok(vec![it.text()?]) })?;
    let jwks = KeySetSource {
        uri: config.optional("jwks_url", Item::text)?,
        inline: config.get("public_key_jwk").map(|key| json!({"keys": [key.to_json()]}).to_string()),
        ..KeySetSource::default()
    };
    let provider = JwtProvider {
        issuer: issuer.ok_or_else(|| config.error("`jwt-auth` names no issuer").help("give `--issuer URL`"))?,
        audiences: audiences.unwrap_or_else(|| draft.args.audiences.clone()),
        jwks: Some(jwks).filter(|jwks| *jwks != KeySetSource::default()),
        ..JwtProvider::default()
    };
    Ok(Scheme::Jwt { provider, groups_claim: config.optional("groups_claim", Item::text)? })
}

pub(super) fn basic(config: &Item, draft: &mut Draft) -> Reading<Scheme> {
    if config.optional("strip_credentials", Item::flag)? != Some(false) {
        draft.report(config.warning("credentials are not stripped: the upstream gets the `Authorization` header"));
    }
    let user = |item: &Item| {
        // An unknown key is not quoted back: in `{ada: secret}` or `{password: a,b}` it is part of a credential.
        item.only(&USER_FIELDS).map_err(|_| item.error("a credential has only `username`, `password` and `roles`"))?;
        Ok(User {
            name: item.require("username")?.text()?,
            password: item.require("password")?.text()?,
            roles: item.optional("roles", Item::texts)?.unwrap_or_default(),
        })
    };
    let users =
        config.optional("credentials", Item::items)?.unwrap_or_default().iter().map(user).collect::<Reading<_>>()?;
    Ok(Scheme::Basic { realm: config.optional("realm", Item::text)?, users })
}

/// The policy called `name`, with the one set of credentials that all its operations accept.
pub(super) fn policy(name: &str, operations: &[Operation], draft: &mut Draft) -> AccessControlPolicySpec {
    let middlewares = || operations.iter().flat_map(|operation| &operation.chain);
    let mut schemes = middlewares().filter_map(|middleware| match &middleware.effect {
        Effect::Authenticate(scheme) => Some((scheme, &middleware.item)),
        _ => None,
    });
    let Some((scheme, first)) = schemes.next() else { return draft.policy_from_flags() };
    for (_, other) in schemes.filter(|(other, _)| !std::ptr::eq(scheme, *other) && !scheme.accepts_the_same_as(other)) {
        let message =
            format!("this accepts other credentials than {}, so their operations cannot share a policy", first.place());
        draft.report(
            other.error(message).help("split the file by credentials, and import each part under its own `--name`"),
        );
    }
    operations.iter().for_each(|operation| refuse_early_readers(operation, draft));

    let mut policy = AccessControlPolicySpec { upstreams: draft.args.upstreams.clone(), ..<_>::default() };
    let mut authentication = Authentication::default();
    match scheme {
        Scheme::Jwt { provider, groups_claim } => {
            authentication.jwt.push(provider.clone());
            let only =
                |name: &str| ClaimMappings { role: Some(vec![claim(name)]), group: Some(Vec::new()), ..<_>::default() };
            policy.claim_mappings = groups_claim.as_deref().map(only);
            if groups_claim.is_none() && middlewares().any(|middleware| matches!(middleware.effect, Effect::Acl(_))) {
                let message = "with no `groups_claim`, ACLs see the token's usual role and group claims";
                draft.report(first.warning(message).help("narrow them with `claimMappings`"));
            }
        }
        Scheme::Basic { realm, users } => {
            authentication.basic = Some(BasicAuth { realm: realm.clone(), credentials: secrets(name, users, draft) });
        }
    }
    let issuer = authentication.jwt.first().map(|provider| &provider.issuer);
    if draft.args.anonymous || draft.args.issuer.as_ref().is_some_and(|given| Some(given) != issuer) {
        draft.note("the files say how callers are authenticated, so `--issuer` and `--anonymous` are not used");
    }
    AccessControlPolicySpec { authentication: Some(authentication), ..policy }
}

/// In Barbacane, what runs before the credentials are checked sees no caller. Here it would see one, and might let them in.
fn refuse_early_readers(operation: &Operation, draft: &mut Draft) {
    let early = operation.chain.iter().take_while(|middleware| !matches!(middleware.effect, Effect::Authenticate(_)));
    for middleware in early {
        let situation = format!("on `{}`, no authentication runs before `{}`", operation.key, middleware.name);
        if middleware.reads_identity() {
            let error =
                middleware.item.error(format!("{situation}; here it would see the caller, which might widen access"));
            draft.report(error.help("put `jwt-auth` or `basic-auth` before it"));
        } else if middleware.name == "opa-authz" {
            draft.report(
                middleware.item.warning(format!("{situation}; here OPA gets the claims of a caller who has any")),
            );
        }
    }
}

/// Each password becomes a key of one Secret, and a note says how to create it.
fn secrets(policy: &str, users: &[User], draft: &mut Draft) -> Vec<BasicCredential> {
    let secret = format!("{policy}-users");
    let (mut credentials, mut keys, mut command) =
        (Vec::new(), HashSet::new(), format!("kubectl create secret generic {secret}"));
    for User { name, password, roles } in users {
        let mut key = secret_key(name);
        while !keys.insert(key.clone()) {
            key += "_";
        }
        let is_variable = |name: &&str| name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        let value =
            password.strip_prefix("env://").filter(is_variable).map_or("...".into(), |name| format!("\"${name}\""));
        command += &format!(" --from-literal={key}={value}");
        let secret_ref = SecretRef { name: secret.clone(), key };
        credentials.push(BasicCredential { username: name.clone(), secret_ref, roles: roles.clone(), claims: None });
    }
    draft.note(format!("create the Secret `{secret}` with the passwords, and mount it on the gateway: {command}"));
    credentials
}

fn secret_key(username: &str) -> String {
    let key = username.replace(|c: char| !c.is_ascii_alphanumeric() && !matches!(c, '-' | '_' | '.'), "_");
    match key.trim_start_matches('.') {
        "" => "user".into(),
        key => key.chars().take(200).collect(),
    }
}
