//! What tells one upstream from another.

use sluicegate_crds::Protocol;

use crate::policy::runtime::settings::UpstreamTarget;

/// The same for two upstreams only if they get the same requests in the same way.
pub(super) fn describe(target: &UpstreamTarget) -> String {
    let UpstreamTarget { name: _, timeout: _, url, protocol, ca, preserve_host, forward_credentials } = target;
    let parts = [
        Some(url.to_string()),
        (*protocol == Protocol::Http2).then(|| "protocol: http2".into()),
        ca.as_ref().map(|secret| format!("caSecretRef: {}/{}", secret.name, secret.key)),
        preserve_host.then(|| "preserveHost: true".into()),
        (!forward_credentials).then(|| "forwardCredentials: false".into()),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join(", ")
}
