//! Which servers' certificates are trusted.

use std::sync::{Arc, LazyLock};

use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature},
    pki_types::{CertificateDer, ServerName, UnixTime, pem::PemObject},
    server::ParsedCertificate,
};
use sluicegate_crds::Protocol;

use crate::base::crypto::crypto_provider;

static SYSTEM: LazyLock<Arc<Trust>> = LazyLock::new(|| Trust::new(rustls_native_certs::load_native_certs().certs));

/// Accepts a chain that leads to one of `certificates`. Also accepts a server that presents one of them as its own.
#[derive(Debug)]
pub(super) struct Trust {
    certificates: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Trust {
    fn new(certificates: Vec<CertificateDer<'static>>) -> Arc<Self> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates.iter().cloned());
        Arc::new(Self { certificates, roots, algorithms: crypto_provider().signature_verification_algorithms })
    }

    pub(super) fn system() -> Arc<Self> {
        SYSTEM.clone()
    }

    /// `None` if `pem` holds no certificate.
    pub(super) fn from_pem(pem: &[u8]) -> Option<Arc<Self>> {
        Some(Self::new(CertificateDer::pem_slice_iter(pem).flatten().collect())).filter(|trust| !trust.roots.is_empty())
    }

    pub(super) fn into_config(self: Arc<Self>, protocol: Protocol) -> Arc<ClientConfig> {
        let mut config = ClientConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()
            .expect("the default provider supports the default versions")
            .dangerous()
            .with_custom_certificate_verifier(self)
            .with_no_client_auth();
        config.alpn_protocols = vec![if protocol == Protocol::Http2 { "h2" } else { "http/1.1" }.into()];
        Arc::new(config)
    }
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let parsed = ParsedCertificate::try_from(shown)?;
        let is_listed = || self.certificates.iter().any(|trusted| trusted == shown);
        match verify_server_cert_signed_by_trust_anchor(&parsed, &self.roots, intermediates, now, self.algorithms.all) {
            // `openssl req -x509` marks a self-signed certificate as a CA. webpki checks the dates before it reports
            // that.
            Err(error) if is_authority_as_server(&error) && is_listed() => {}
            chain => chain?,
        }
        match verify_server_name(&parsed, name) {
            Err(error) if has_no_alternative_name(&error) && is_listed() && has_common_name(shown, name) => {}
            named => named?,
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

fn is_authority_as_server(error: &Error) -> bool {
    matches!(error, Error::InvalidCertificate(CertificateError::Other(other))
        if matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity)))
}

fn has_no_alternative_name(error: &Error) -> bool {
    matches!(error, Error::InvalidCertificate(CertificateError::NotValidForNameContext { presented, .. })
        if presented.is_empty())
}

/// Searches the subject's bytes without parsing them. That is safe, since only a certificate listed as trusted gets
/// here.
fn has_common_name(certificate: &CertificateDer<'_>, name: &ServerName<'_>) -> bool {
    const COMMON_NAME_OID: [u8; 5] = [0x06, 0x03, 0x55, 0x04, 0x03];
    let Ok(certificate) = webpki::EndEntityCert::try_from(certificate) else { return false };
    let (subject, name) = (certificate.subject(), name.to_str());
    memchr::memmem::find_iter(subject, &COMMON_NAME_OID).any(|start| match &subject[start + COMMON_NAME_OID.len()..] {
        [_string_type, length, rest @ ..] => {
            rest.get(..usize::from(*length)).is_some_and(|text| text.eq_ignore_ascii_case(name.as_bytes()))
        }
        _ => false,
    })
}
