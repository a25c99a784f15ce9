//! The listener's certificate, read again when its files change.

use std::{
    io,
    path::{Path, PathBuf},
    sync::Arc,
};

use arc_swap::ArcSwap;
use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::{ClientHello, ResolvesServerCert},
    sign::CertifiedKey,
};
use tokio_rustls::TlsAcceptor;

use crate::{
    base::{crypto::crypto_provider, file, watch::FileWatcher},
    config::TlsFiles,
};

#[derive(Debug, thiserror::Error)]
pub(crate) enum TlsError {
    #[error("{0}: {1}")]
    Unreadable(PathBuf, io::Error),
    #[error("{0} holds no PEM certificate")]
    NoCertificate(PathBuf),
    #[error("{0} holds no PEM private key")]
    NoKey(PathBuf),
    #[error("{} does not fit {}: {}", .0.key.display(), .0.certificate.display(), .1)]
    Mismatch(Box<TlsFiles>, rustls::Error),
    #[error(transparent)]
    Versions(rustls::Error),
}

#[derive(Debug)]
struct Current(ArcSwap<CertifiedKey>);

impl ResolvesServerCert for Current {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.load_full())
    }
}

pub(crate) fn acceptor(files: TlsFiles, watcher: &FileWatcher) -> Result<TlsAcceptor, TlsError> {
    let current = Arc::new(Current(ArcSwap::from_pointee(load(&files)?)));
    let paths = vec![files.certificate.clone(), files.key.clone()];
    watcher.watch(paths, Arc::downgrade(&current), move |current| match load(&files) {
        Ok(pair) => current.0.store(Arc::new(pair)),
        Err(error) => {
            tracing::error!(error = error.to_string(), "the new certificate is refused, and the last one stays")
        }
    });
    let versions = ServerConfig::builder_with_provider(crypto_provider()).with_safe_default_protocol_versions();
    let mut config = versions.map_err(TlsError::Versions)?.with_no_client_auth().with_cert_resolver(current);
    config.alpn_protocols = vec!["h2".into(), "http/1.1".into()];
    Ok(Arc::new(config).into())
}

/// Also fails on a key that is not the certificate's, as between the two writes of a renewal.
fn load(files: &TlsFiles) -> Result<CertifiedKey, TlsError> {
    let read = |path: &Path| file::read(path).map_err(|error| TlsError::Unreadable(path.into(), error));
    let chain = CertificateDer::pem_slice_iter(&read(&files.certificate)?).collect::<Result<Vec<_>, _>>().ok();
    let chain =
        chain.filter(|chain| !chain.is_empty()).ok_or_else(|| TlsError::NoCertificate(files.certificate.clone()))?;
    let key = PrivateKeyDer::from_pem_slice(&read(&files.key)?).map_err(|_| TlsError::NoKey(files.key.clone()))?;
    CertifiedKey::from_der(chain, key, &crypto_provider())
        .map_err(|error| TlsError::Mismatch(Box::new(files.clone()), error))
}
