//! Fetches an issuer's key set, from its URL or by OpenID Connect discovery.

use std::time::Duration;

use bytes::Bytes;
use http::{Request, StatusCode};
use serde::Deserialize;
use sluicegate_engine::parse_url;

use super::key_set::{KeyError, KeySet};
use crate::upstream::Fetcher;

const FETCH_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct KeyServer {
    pub(super) issuer: String,
    /// `None` means discovery.
    pub(super) uri: Option<String>,
    pub(super) fetcher: Fetcher,
}

impl KeyServer {
    pub(super) async fn fetch(&self) -> Result<KeySet, KeyError> {
        let url = match &self.uri {
            Some(uri) => uri.clone(),
            None => self.discover().await?,
        };
        KeySet::parse(&self.get(&url).await?, false)
    }

    /// The URL of the key set.
    async fn discover(&self) -> Result<String, KeyError> {
        #[derive(Deserialize)]
        struct Discovery {
            issuer: Option<String>,
            jwks_uri: String,
        }

        let base = self.issuer.trim_end_matches('/');
        let json = self.get(&format!("{base}/.well-known/openid-configuration")).await?;
        let found: Discovery = serde_json::from_slice(&json).map_err(KeyError::BadDiscovery)?;
        match found.issuer {
            Some(other) if other.trim_end_matches('/') != base => return Err(KeyError::OtherIssuer(other)),
            Some(discovered) if discovered != self.issuer => tracing::warn!(
                issuer = self.issuer,
                discovered,
                "the discovery document's issuer differs by a final slash, and tokens that name it will be refused"
            ),
            _ => {}
        }
        if base.starts_with("https:") && !found.jwks_uri.starts_with("https:") {
            return Err(KeyError::Downgrade);
        }
        Ok(found.jwks_uri)
    }

    async fn get(&self, url: &str) -> Result<Bytes, KeyError> {
        let mut request = Request::new(Bytes::new());
        *request.uri_mut() = parse_url(url).map_err(KeyError::BadUrl)?;
        let response = self.fetcher.send(request, FETCH_TIMEOUT).await;
        let response = response.map_err(|cause| KeyError::Unreachable { url: url.into(), cause })?;
        match response.status() {
            StatusCode::OK => Ok(response.into_body()),
            status => Err(KeyError::Status { url: url.into(), status }),
        }
    }
}
