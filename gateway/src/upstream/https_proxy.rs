//! The forward proxy that `HTTPS_PROXY` and `NO_PROXY` name.

use std::net::IpAddr;

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{Request, StatusCode, Uri, header, uri::Scheme};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use ipnet::IpNet;
use percent_encoding::percent_decode_str;
use sluicegate_crds::Protocol;

use super::connect::{Connector, Stream, host_and_port};
use crate::base::{body::Body, error::BoxError};

/// No message quotes the proxy's URL, which may hold a password.
#[derive(Debug, thiserror::Error)]
pub(super) enum ProxyError {
    #[error("HTTPS_PROXY is no `http` or `https` URL")]
    BadUrl,
    #[error("the proxy of HTTPS_PROXY cannot be reached")]
    Unreachable(#[source] BoxError),
    #[error("the proxy of HTTPS_PROXY answered {0}")]
    Refused(StatusCode),
}

pub(super) struct HttpsProxy {
    connector: Connector,
    /// The value of `Proxy-Authorization`.
    authorization: Option<String>,
}

impl HttpsProxy {
    /// The proxy that the environment names for `url`, if any.
    pub(super) fn for_url(url: &Uri) -> Result<Option<Self>, ProxyError> {
        let variable = |names: [&str; 2]| names.into_iter().flat_map(std::env::var).find(|value| !value.is_empty());
        let (host, port) = host_and_port(url);
        let is_direct = url.scheme() != Some(&Scheme::HTTPS)
            || variable(["NO_PROXY", "no_proxy"]).is_some_and(|list| is_exempt(host, port, &list));
        let proxy = variable(["HTTPS_PROXY", "https_proxy"]).filter(|_| !is_direct);
        proxy.map(|text| Self::parse(text.trim()).ok_or(ProxyError::BadUrl)).transpose()
    }

    fn parse(text: &str) -> Option<Self> {
        let (scheme, rest) = text.split_once("://").unwrap_or(("http", text));
        let (credentials, address) = rest.rsplit_once('@').map_or((None, rest), |(user, host)| (Some(user), host));
        let url = sluicegate_engine::parse_url(&format!("{scheme}://{address}")).ok()?;
        let authorization = credentials.map(|credentials| {
            let pair = if credentials.contains(':') { credentials.into() } else { format!("{credentials}:") };
            format!("Basic {}", BASE64_STANDARD.encode(percent_decode_str(&pair).collect::<Vec<_>>()))
        });
        Some(Self { connector: Connector::new(&url, Protocol::Http1, None), authorization })
    }

    /// A stream to the host of `url`, by `CONNECT`.
    pub(super) async fn tunnel(&self, url: &Uri) -> Result<Stream, BoxError> {
        let authority = format!("{}:{}", url.host().unwrap_or_default(), host_and_port(url).1);
        let mut request = Request::connect(&authority).header(header::HOST, &authority);
        if let Some(authorization) = &self.authorization {
            request = request.header(header::PROXY_AUTHORIZATION, authorization);
        }
        let stream = self.connector.connect_directly().await.map_err(ProxyError::Unreachable)?;
        let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection.with_upgrades());
        let response = sender.send_request(request.body(Body::Whole(Default::default()))?).await?;
        if !response.status().is_success() {
            return Err(ProxyError::Refused(response.status()).into());
        }
        Ok(Box::new(TokioIo::new(hyper::upgrade::on(response).await?)))
    }
}

/// An entry of `NO_PROXY` is `*`, a CIDR, or an address or domain with an optional port. A domain covers those below it.
fn is_exempt(host: &str, port: u16, list: &str) -> bool {
    let (host, address) = (host.trim_end_matches('.').to_ascii_lowercase(), host.parse::<IpAddr>().ok());
    let covers = |entry: &str| {
        let entry =
            entry.strip_suffix(&format!(":{port}")).filter(|_| entry.parse::<IpAddr>().is_err()).unwrap_or(entry);
        let network = entry.parse().or_else(|_| entry.trim_matches(['[', ']']).parse::<IpAddr>().map(IpNet::from));
        match address {
            Some(address) => network.is_ok_and(|network| network.contains(&address)),
            None => {
                let domain = entry.trim_start_matches('*').trim_matches('.').to_ascii_lowercase();
                host.strip_suffix(&domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
            }
        }
    };
    list.split([',', ' ']).any(|entry| entry == "*" || covers(entry))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_proxy_covers_domains_addresses_and_networks() {
        for (host, list, expected) in [
            ("login.example", "*", true),
            ("login.example", "other, Example", true),
            ("login.example", ".example", true),
            ("login.example", "*.example", true),
            ("login.example", "login.example:443", true),
            ("login.example", "login.example:8443", false),
            ("login.example", "gin.example,,", false),
            ("10.1.2.3", "10.0.0.0/8", true),
            ("10.1.2.3", "10.1.2.3:443", true),
            ("10.1.2.3", "2.3", false),
            ("fd00::1", "[fd00::1]:443", true),
            ("fd00::443", "fd00::443", true),
        ] {
            assert_eq!(is_exempt(host, 443, list), expected, "{host} in {list}");
        }
    }
}
