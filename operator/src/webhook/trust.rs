//! Makes this replica's certificate, and keeps it in the `caBundle`. The key never leaves memory, so there is no Secret
//! to guard and nothing to rotate.

use std::{collections::BTreeSet, convert::Infallible, sync::Arc, time::Duration};

use k8s_openapi::api::admissionregistration::v1::{ValidatingWebhookConfiguration, WebhookClientConfig};
use kube::Api;
use rcgen::{CertificateParams, DnType, KeyPair};
use rustls::{ServerConfig, crypto::aws_lc_rs, pki_types::PrivatePkcs8KeyDer};
use sluicegate_cluster::{
    api::{self, ApiError},
    backoff::Backoff,
};
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;

use crate::{context::Context, manager, readiness::ReadinessGuard};

/// The configuration is polled, so that RBAC can name that one object. An upgrade of the chart may drop the `caBundle`.
const CHECK_EVERY: Duration = Duration::from_secs(3);
/// Beyond this the oldest certificate is dropped. If its replica still runs, that replica adds it again.
const MAX_CERTIFICATES: usize = 16;
const PEM_END: &str = "-----END CERTIFICATE-----";

#[derive(Debug, thiserror::Error)]
enum TrustError {
    #[error(transparent)]
    Api(#[from] ApiError),
    #[error("it has no webhook with a service or a URL")]
    NoWebhook,
    #[error(transparent)]
    Certificate(#[from] rcgen::Error),
    #[error(transparent)]
    Tls(#[from] rustls::Error),
}

struct Certificate {
    names: BTreeSet<String>,
    pem: String,
}

pub(super) async fn maintain(
    context: &Context,
    configuration: &str,
    acceptors: watch::Sender<Option<TlsAcceptor>>,
    untrusted: ReadinessGuard,
) -> Infallible {
    let mut keeper =
        CertificateKeeper { api: Api::all(context.client.clone()), configuration, acceptors, certificate: None };
    let (mut untrusted, mut backoff) = (Some(untrusted), Backoff::default());
    loop {
        let pause = match keeper.check().await {
            Ok(()) => {
                drop(untrusted.take());
                backoff.reset();
                CHECK_EVERY
            }
            Err(error) => {
                tracing::warn!(configuration, %error, "cannot add the webhook's certificate to the caBundle");
                backoff.pause()
            }
        };
        tokio::time::sleep(pause).await;
    }
}

struct CertificateKeeper<'a> {
    api: Api<ValidatingWebhookConfiguration>,
    configuration: &'a str,
    acceptors: watch::Sender<Option<TlsAcceptor>>,
    certificate: Option<Certificate>,
}

impl CertificateKeeper<'_> {
    async fn check(&mut self) -> Result<(), TrustError> {
        let mut configuration = api::call(self.api.get(self.configuration)).await?;
        let clients: Vec<_> = configuration.webhooks.iter_mut().flatten().map(|it| &mut it.client_config).collect();
        let names = clients.iter().filter_map(|client| server_name(client)).collect();
        let certificate = match self.certificate.take().filter(|certificate| certificate.names == names) {
            Some(certificate) => certificate,
            None => self.issue(names)?,
        };
        let pem = &self.certificate.insert(certificate).pem;

        let mut changed = false;
        for client in clients {
            let bundle = &mut client.ca_bundle.get_or_insert_default().0;
            if let Some(extended) = with_certificate(&String::from_utf8_lossy(bundle), pem) {
                (*bundle, changed) = (extended.into_bytes(), true);
            }
        }
        if changed {
            api::call(self.api.replace(self.configuration, &manager::post_params(), &configuration)).await?;
            tracing::info!(configuration = self.configuration, "added the webhook's certificate to the caBundle");
        }
        Ok(())
    }

    /// Makes a self-signed certificate, and serves it from now on.
    fn issue(&self, names: BTreeSet<String>) -> Result<Certificate, TrustError> {
        if names.is_empty() {
            return Err(TrustError::NoWebhook);
        }
        let mut params = CertificateParams::new(Vec::from_iter(names.iter().cloned()))?;
        params.distinguished_name.push(DnType::CommonName, format!("{} {:016x}", manager::NAME, fastrand::u64(..)));
        let key = KeyPair::generate()?;
        let certificate = params.self_signed(&key)?;
        let tls = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(vec![certificate.der().clone()], PrivatePkcs8KeyDer::from(key.serialize_der()).into())?;
        self.acceptors.send_replace(Some(Arc::new(tls).into()));
        Ok(Certificate { names, pem: certificate.pem().trim().into() })
    }
}

/// The name that the API server expects in the certificate.
fn server_name(client: &WebhookClientConfig) -> Option<String> {
    match &client.service {
        Some(service) => Some(format!("{}.{}.svc", service.name, service.namespace)),
        None => Some(client.url.as_ref()?.parse::<http::Uri>().ok()?.host()?.trim_matches(['[', ']']).into()),
    }
}

/// `bundle` with `pem` added, or `None` if it is there.
fn with_certificate(bundle: &str, pem: &str) -> Option<String> {
    if bundle.contains(pem) {
        return None;
    }
    let others: Vec<_> = bundle.split_inclusive(PEM_END).filter(|block| block.ends_with(PEM_END)).collect();
    let kept = &others[others.len().saturating_sub(MAX_CERTIFICATES - 1)..];
    Some(kept.iter().chain([&pem]).flat_map(|block| [block.trim(), "\n"]).collect())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_bundle_keeps_the_newest_certificates() {
        let pem = |number: usize| format!("-----BEGIN CERTIFICATE-----\n{number}\n{PEM_END}");
        let bundle = (0..40).fold("junk".to_owned(), |bundle, number| with_certificate(&bundle, &pem(number)).unwrap());
        assert_eq!(bundle, (24..40).map(|number| pem(number) + "\n").collect::<String>());
        assert_eq!(with_certificate(&bundle, &pem(30)), None);
    }

    #[test]
    fn the_name_comes_from_the_service_or_the_url() {
        let name = |client| server_name(&serde_json::from_value(client).unwrap());
        assert_eq!(name(json!({"service": {"name": "a", "namespace": "b"}})).unwrap(), "a.b.svc");
        assert_eq!(name(json!({"url": "https://[::1]:9443/validate"})).unwrap(), "::1");
        assert_eq!(name(json!({})), None);
    }
}
