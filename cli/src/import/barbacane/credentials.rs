//! The policy's authentication. Barbacane has it per operation, and a policy has one for all.

use std::collections::HashSet;

use sluicegate_crds::{
    AccessControlPolicySpec, ApiKeyCredential, ApiKeys, Authentication, BasicAuth, BasicCredential, ClaimDialect,
    ClaimMappings, SecretRef,
};
use sluicegate_manifest::foreign::Reporter;

use super::{
    middleware::Effect,
    operations::Operation,
    schemes::{Holder, Scheme},
};
use crate::import::draft::Draft;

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
        Scheme::Jwt { provider, groups } => {
            authentication.jwt.push((**provider).clone());
            let reads_identity = middlewares().any(|middleware| middleware.reads_identity());
            policy.claim_mappings = Some(ClaimMappings {
                role: Some(groups.iter().map(|claim| claim.name.clone()).collect()),
                group: Some(Vec::new()),
                separator: groups.as_ref().and_then(|claim| claim.separator.clone()),
                dialect: reads_identity.then_some(ClaimDialect::Barbacane),
                ..ClaimMappings::default()
            });
            if groups.is_none() && middlewares().any(|middleware| matches!(middleware.effect, Effect::Acl(_))) {
                draft.report(first.warning("with no `groups_claim`, an ACL sees none of the token's groups"));
            }
        }
        Scheme::Basic { realm, holders } => {
            let credentials = secrets(&format!("{name}-users"), "passwords", holders, draft).map(|(it, secret_ref)| {
                BasicCredential { username: it.name.clone(), secret_ref, roles: it.roles.clone(), ..<_>::default() }
            });
            authentication.basic = Some(BasicAuth { realm: realm.clone(), credentials: credentials.collect() });
        }
        Scheme::ApiKeys { header, holders } => {
            let credentials = secrets(&format!("{name}-keys"), "keys", holders, draft).map(|(it, secret_ref)| {
                ApiKeyCredential { consumer: it.name.clone(), secret_ref, roles: it.roles.clone(), ..<_>::default() }
            });
            authentication.api_keys = Some(ApiKeys { header: header.clone(), credentials: credentials.collect() });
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
            draft
                .report(error.help(
                    "put the authentication before it; an operation's own middlewares run after the global ones",
                ));
        } else if middleware.name == "opa-authz" {
            draft.report(
                middleware.item.warning(format!("{situation}; here OPA gets the claims of a caller who has any")),
            );
        }
    }
}

/// Each password or key becomes a key of one Secret, and a note says how to create it.
fn secrets<'h>(
    secret: &str,
    content: &str,
    holders: &'h [Holder],
    draft: &mut Draft,
) -> impl Iterator<Item = (&'h Holder, SecretRef)> + use<'h> {
    let (mut references, mut keys, mut command) =
        (Vec::new(), HashSet::new(), format!("kubectl create secret generic {secret}"));
    for holder in holders {
        let mut key = secret_key(&holder.name);
        while !keys.insert(key.clone()) {
            key += "_";
        }
        let is_variable = |name: &&str| name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        let variable = holder.secret.strip_prefix("env://").filter(is_variable);
        command += &format!(" --from-literal={key}={}", variable.map_or("...".into(), |name| format!("\"${name}\"")));
        references.push(SecretRef { name: secret.into(), key });
    }
    draft.note(format!("create the Secret `{secret}` with the {content}, and mount it on the gateway: {command}"));
    holders.iter().zip(references)
}

fn secret_key(username: &str) -> String {
    let key = username.replace(|c: char| !c.is_ascii_alphanumeric() && !matches!(c, '-' | '_' | '.'), "_");
    match key.trim_start_matches('.') {
        "" => "user".into(),
        key => key.chars().take(200).collect(),
    }
}
