//! Basic passwords and API keys, from mounted Secrets.

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use aws_lc_rs::{
    constant_time::verify_slices_are_equal,
    digest::{Digest, SHA256, digest},
};
use sluicegate_crds::{ApiKeyCredential, BasicCredential, Object, SecretRef};
use sluicegate_engine::{Identity, Runtime};

use crate::base::mount::Mount;

pub(super) struct Passwords(Vec<Credential>);

struct Credential {
    name: Digest,
    /// Digests have one length, so comparing them does not tell the secret's. A missing or empty file admits nobody.
    secret: Arc<ArcSwapOption<Digest>>,
    identity: Arc<Identity>,
}

/// What a Basic user and the holder of an API key have in common.
pub(super) struct Holder<'s> {
    name: &'s str,
    roles: &'s [String],
    claims: &'s Option<Object>,
    secret_ref: &'s SecretRef,
}

impl<'s> From<&'s BasicCredential> for Holder<'s> {
    fn from(BasicCredential { username, secret_ref, roles, claims }: &'s BasicCredential) -> Self {
        Self { name: username, roles, claims, secret_ref }
    }
}

impl<'s> From<&'s ApiKeyCredential> for Holder<'s> {
    fn from(ApiKeyCredential { consumer, secret_ref, roles, claims }: &'s ApiKeyCredential) -> Self {
        Self { name: consumer, roles, claims, secret_ref }
    }
}

impl Passwords {
    pub(super) fn new<'s>(holders: impl Iterator<Item = Holder<'s>>, runtime: &Runtime, mount: &Mount) -> Self {
        let credential = |Holder { name, roles, claims, secret_ref }| {
            let secret = Arc::<ArcSwapOption<Digest>>::default();
            mount.follow_secret(secret_ref, &secret, |secret, content| {
                secret.store(content.filter(|bytes| !bytes.is_empty()).map(|bytes| Arc::new(digest(&SHA256, bytes))));
                Ok(())
            });
            let own = [("sub".into(), name.into()), ("roles".into(), roles.into())];
            let claims: Object = own.into_iter().chain(claims.clone().unwrap_or_default()).collect();
            Credential { name: digest(&SHA256, name.as_bytes()), secret, identity: Arc::new(runtime.identify(claims)) }
        };
        Self(holders.map(credential).collect())
    }

    /// The identity that has this secret, and this name if one is given. It compares with every credential, in constant
    /// time.
    pub(super) fn holder(&self, name: Option<&[u8]>, secret: &[u8]) -> Option<Arc<Identity>> {
        let same = |left: &Digest, right: &Digest| verify_slices_are_equal(left.as_ref(), right.as_ref()).is_ok();
        let (name, secret) = (name.map(|name| digest(&SHA256, name)), digest(&SHA256, secret));
        let found = self.0.iter().fold(None, |found, credential| {
            let name_fits = name.as_ref().is_none_or(|name| same(name, &credential.name));
            let secret_fits = credential.secret.load().as_deref().is_some_and(|known| same(known, &secret));
            found.or((name_fits & secret_fits).then_some(&credential.identity))
        });
        found.cloned()
    }
}
