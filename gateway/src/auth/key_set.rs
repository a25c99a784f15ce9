//! A JSON Web Key Set, read key by key.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use http::StatusCode;
use jsonwebtoken::{Algorithm, Algorithm::*, DecodingKey, jwk::Jwk};
use serde::Deserialize;
use serde_json::Value;
use sluicegate_engine::{TextError, UrlError, decode_text};

use crate::upstream::FetchError;

pub(super) struct KeySet {
    /// What the keys were read from, which tells whether a later fetch changed anything.
    pub(super) document: Vec<Value>,
    keys: Vec<Key>,
}

struct Key {
    id: Option<String>,
    algorithms: Vec<Algorithm>,
    material: DecodingKey,
    is_short_secret: bool,
}

/// Why an issuer's keys cannot be loaded.
#[derive(Debug, thiserror::Error)]
pub(super) enum KeyError {
    #[error("the file of `secretRef` cannot be read")]
    NoFile,
    #[error(transparent)]
    Encoding(TextError),
    /// serde's own message may quote the text, which may be secret.
    #[error("it is no JSON key set, at line {line}, column {column}")]
    Malformed { line: usize, column: usize },
    #[error("the set holds no key that can verify a token")]
    NoUsableKey,
    #[error(transparent)]
    BadUrl(UrlError),
    #[error("{url}: {cause}")]
    Unreachable { url: String, cause: FetchError },
    #[error("{url} answered {status}")]
    Status { url: String, status: StatusCode },
    #[error("the discovery document: {0}")]
    BadDiscovery(serde_json::Error),
    #[error("the discovery document is for the issuer {0}")]
    OtherIssuer(String),
    #[error("the discovery document of an https issuer names a key set without TLS")]
    Downgrade,
}

/// `Ed25519` is RFC 9864's name for EdDSA on that curve. `none` is no algorithm.
pub(super) fn algorithm_named(name: &str) -> Option<Algorithm> {
    if name == "Ed25519" { Some(EdDSA) } else { name.parse().ok() }
}

impl KeySet {
    /// HMAC keys count only with `allow_shared_secrets`: anyone who can read a published set could sign with them.
    pub(super) fn parse(json: &[u8], allow_shared_secrets: bool) -> Result<Self, KeyError> {
        #[derive(Deserialize)]
        struct Document {
            keys: Vec<Value>,
        }

        let json = decode_text(json).map_err(KeyError::Encoding)?;
        let fault = |error: serde_json::Error| KeyError::Malformed { line: error.line(), column: error.column() };
        let Document { keys: document } = serde_json::from_str(&json).map_err(fault)?;
        Ok(Self { keys: document.iter().filter_map(|jwk| Key::parse(jwk, allow_shared_secrets)).collect(), document })
    }

    pub(super) fn len(&self) -> usize {
        self.keys.len()
    }

    /// The ids of the HMAC keys that are shorter than RFC 7518 allows.
    pub(super) fn short_secrets(&self) -> impl Iterator<Item = &str> {
        self.keys.iter().filter(|key| key.is_short_secret).map(|key| key.id.as_deref().unwrap_or_default())
    }

    pub(super) fn has_id(&self, id: &str) -> bool {
        self.keys.iter().any(|key| key.id.as_deref() == Some(id))
    }

    pub(super) fn verifies(&self, id: Option<&str>, algorithm: Algorithm, message: &[u8], signature: &str) -> bool {
        let may_have_signed = |key: &&Key| {
            key.algorithms.contains(&algorithm) && id.zip(key.id.as_deref()).is_none_or(|(named, own)| named == own)
        };
        let mut candidates = self.keys.iter().filter(may_have_signed);
        candidates
            .any(|key| jsonwebtoken::crypto::verify(signature, message, &key.material, algorithm).unwrap_or(false))
    }
}

impl Key {
    /// `None` for an encryption key, or one of a type that is not accepted.
    fn parse(jwk: &Value, allow_shared_secrets: bool) -> Option<Self> {
        let is_for_signatures = jwk["use"].as_str().is_none_or(|purpose| purpose == "sig")
            && jwk["key_ops"].as_array().is_none_or(|operations| operations.iter().any(|name| name == "verify"));
        let (possible, parameters): (&[Algorithm], &[&str]) = match (jwk["kty"].as_str()?, jwk["crv"].as_str()) {
            _ if !is_for_signatures => return None,
            ("RSA", _) => (&[RS256, RS384, RS512, PS256, PS384, PS512], &["kty", "n", "e"]),
            ("EC", Some("P-256")) => (&[ES256], &["kty", "crv", "x", "y"]),
            ("EC", Some("P-384")) => (&[ES384], &["kty", "crv", "x", "y"]),
            ("OKP", Some("Ed25519")) => (&[EdDSA], &["kty", "crv", "x"]),
            ("oct", _) if allow_shared_secrets && jwk["k"] != "" => (&[HS256, HS384, HS512], &["kty", "k"]),
            _ => return None,
        };
        let algorithms = match jwk["alg"].as_str() {
            Some(name) => vec![algorithm_named(name).filter(|named| possible.contains(named))?],
            None => possible.to_vec(),
        };
        // Only the key's own parameters are handed on, so that an odd extra member does not cost the key.
        let mut bare = Value::from_iter(parameters.iter().map(|name| (*name, unpadded(&jwk[name]))));
        // Java's BigInteger puts a zero before a modulus, and the verifier takes only the shortest form.
        for name in parameters.iter().filter(|name| matches!(**name, "n" | "e")) {
            let number: Vec<_> = decoded(&jwk[name])?.into_iter().skip_while(|byte| *byte == 0).collect();
            bare[name] = BASE64_URL_SAFE_NO_PAD.encode(number).into();
        }
        let is_short_secret = decoded(&bare["k"]).is_some_and(|secret| secret.len() < hash_bytes(algorithms[0]));
        let material = DecodingKey::from_jwk(&Jwk::deserialize(bare).ok()?).ok()?;
        Some(Self { id: jwk["kid"].as_str().map(str::to_owned), algorithms, material, is_short_secret })
    }
}

fn unpadded(parameter: &Value) -> Option<&str> {
    parameter.as_str().map(|text| text.trim_end_matches('='))
}

fn decoded(parameter: &Value) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(unpadded(parameter)?).ok()
}

fn hash_bytes(hmac: Algorithm) -> usize {
    match hmac {
        HS512 => 64,
        HS384 => 48,
        _ => 32,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn keys_that_cannot_verify_are_skipped() {
        let set = json!({"keys": [
            {"kid": "plain", "kty": "RSA", "n": "AQAB", "e": "AQAB", "x5c": 7},
            {"kid": "encrypts", "kty": "RSA", "n": "AQAB", "e": "AQAB", "use": "enc"},
            {"kid": "wraps", "kty": "RSA", "n": "AQAB", "e": "AQAB", "alg": "RSA-OAEP"},
            {"kid": "confused", "kty": "RSA", "n": "AQAB", "e": "AQAB", "alg": "HS256"},
            {"kid": "future", "kty": "AKP"},
            {"kid": "shared", "kty": "oct", "k": "c2VjcmV0"},
            {"kid": "unset", "kty": "oct", "k": ""},
            "nonsense",
        ]});
        let ids = |secret| {
            KeySet::parse(set.to_string().as_bytes(), secret).unwrap().keys.into_iter().filter_map(|key| key.id)
        };
        assert!(ids(false).eq(["plain"]));
        assert!(ids(true).eq(["plain", "shared"]));
    }
}
