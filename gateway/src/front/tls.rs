//! The listener's certificate, read again when its files change.

use std::{path::Path, sync::Arc};

use arc_swap::ArcSwap;
use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::{ClientHello, ResolvesServerCert},
    sign::CertifiedKey,
};
use tokio_rustls::TlsAcceptor;

use crate::{
    base::crypto::crypto_provider,
    base::watch::{self, FileWatcher},
    config::TlsFiles,
};

#[derive(Debug)]
struct Current(ArcSwap<CertifiedKey>);

impl ResolvesServerCert for Current {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.load_full())
    }
}

pub(crate) fn acceptor(files: TlsFiles, watcher: &FileWatcher) -> Result<TlsAcceptor, String> {
    let current = Arc::new(Current(ArcSwap::from_pointee(load(&files)?)));
    let paths = vec![files.certificate.clone(), files.key.clone()];
    watcher.watch(paths, Arc::downgrade(&current), move |current| match load(&files) {
        Ok(pair) => current.0.store(Arc::new(pair)),
        Err(error) => tracing::error!(error, "the new certificate is refused, and the last one stays"),
    });
    let versions = ServerConfig::builder_with_provider(crypto_provider()).with_safe_default_protocol_versions();
    let mut config = versions.map_err(|error| error.to_string())?.with_no_client_auth().with_cert_resolver(current);
    config.alpn_protocols = vec!["h2".into(), "http/1.1".into()];
    Ok(Arc::new(config).into())
}

/// Also fails on a key that is not the certificate's, as between the two writes of a renewal.
fn load(files: &TlsFiles) -> Result<CertifiedKey, String> {
    let read = |path: &Path| watch::read(path).map_err(|error| format!("{}: {error}", path.display()));
    let chain = CertificateDer::pem_slice_iter(&read(&files.certificate)?).collect::<Result<Vec<_>, _>>().ok();
    let chain = chain
        .filter(|chain| !chain.is_empty())
        .ok_or_else(|| format!("{} holds no PEM certificate", files.certificate.display()))?;
    let key = PrivateKeyDer::from_pem_slice(&read(&files.key)?)
        .map_err(|_| format!("{} holds no PEM private key", files.key.display()))?;
    CertifiedKey::from_der(chain, key, &crypto_provider())
        .map_err(|error| format!("{} does not fit {}: {error}", files.key.display(), files.certificate.display()))
}
