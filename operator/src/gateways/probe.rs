//! Reads one gateway's `/status`.

use std::{error::Error, io, net::SocketAddr, time::Duration};

use bytes::Bytes;
use http::{Request, StatusCode, header::HOST};
use http_body_util::{BodyExt, Empty, Limited};
use hyper_util::rt::TokioIo;
use serde::Deserialize;
use tokio::{net::TcpStream, time::timeout};

const TIME_LIMIT: Duration = Duration::from_secs(2);
const MAX_BODY_BYTES: usize = 4 << 20;

pub(crate) struct Probe {
    pub(super) number: u64,
    pub(super) pod: String,
    pub(super) address: Option<SocketAddr>,
    pub(super) revision: Option<String>,
}

pub(crate) struct Answer {
    pub(super) number: u64,
    pub(super) pod: String,
    pub(super) state: GatewayState,
    /// The issuers for which it has no key, as a text that follows the pod's name.
    pub(super) missing_keys: Option<String>,
}

/// Whether a gateway has the published revision. Each text follows the pod's name in a message.
#[derive(Debug, PartialEq)]
pub(super) enum GatewayState {
    Current,
    Behind(String),
    Rejected(String),
    Silent(String),
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Report {
    revision: Option<String>,
    last_reload: Option<Reload>,
    /// A gateway that started before its ConfigMap existed reports a failed load. This tells that from a rejection.
    #[serde(default)]
    source_missing: bool,
    #[serde(default)]
    issuers_without_keys: Vec<IssuerWithoutKeys>,
}

#[derive(Deserialize)]
struct IssuerWithoutKeys {
    issuer: String,
    error: String,
}

#[derive(Deserialize)]
struct Reload {
    ok: bool,
    /// `None` when the bundle could not be read at all.
    revision: Option<String>,
    #[serde(default)]
    errors: Vec<String>,
}

impl Probe {
    pub(crate) async fn ask(self) -> Answer {
        let mut missing_keys = None;
        let state = match self.address {
            None => GatewayState::Silent("has no IP, or no container port named `admin`".into()),
            Some(address) => match timeout(TIME_LIMIT, fetch(address)).await {
                Ok(Ok(report)) => {
                    missing_keys = report.missing_keys();
                    report.state(self.revision.as_deref())
                }
                Ok(Err(error)) => GatewayState::Silent(format!("gives no /status at {address}: {error}")),
                Err(_) => GatewayState::Silent(format!("gives no /status at {address} within {TIME_LIMIT:?}")),
            },
        };
        Answer { number: self.number, pod: self.pod, state, missing_keys }
    }
}

impl GatewayState {
    pub(super) fn after_publication(self) -> Self {
        match self {
            Self::Silent(_) => self,
            _ => Self::Behind("has not reported it yet".into()),
        }
    }
}

impl Report {
    fn missing_keys(&self) -> Option<String> {
        let issuers: Vec<_> =
            self.issuers_without_keys.iter().map(|it| format!("{} ({})", it.issuer, it.error)).collect();
        (!issuers.is_empty()).then(|| format!("has no keys for {}", issuers.join(", ")))
    }

    fn state(self, published: Option<&str>) -> GatewayState {
        let is_about_it = |reload: &Reload| reload.revision.is_none() || reload.revision.as_deref() == published;
        let refusal = self.last_reload.filter(|reload| !reload.ok && !self.source_missing && is_about_it(reload));
        match (self.revision.filter(|revision| !revision.is_empty()), refusal) {
            (Some(revision), _) if Some(revision.as_str()) == published => GatewayState::Current,
            (_, Some(reload)) => GatewayState::Rejected(format!("refused it: {}", reload.errors.join("; "))),
            (Some(revision), None) => GatewayState::Behind(format!("has revision {revision}")),
            (None, None) => GatewayState::Behind("has loaded no bundle".into()),
        }
    }
}

#[derive(Debug, thiserror::Error)]
enum FetchError {
    #[error(transparent)]
    Connect(#[from] io::Error),
    #[error(transparent)]
    Request(#[from] http::Error),
    #[error(transparent)]
    Http(#[from] hyper::Error),
    #[error("it answers {0}")]
    Status(StatusCode),
    #[error(transparent)]
    Body(Box<dyn Error + Send + Sync>),
    /// The parser's own message is left out, since it would quote the answer of whatever server this is.
    #[error("the answer is not a gateway's")]
    NotAGateway,
}

async fn fetch(address: SocketAddr) -> Result<Report, FetchError> {
    let stream = TokioIo::new(TcpStream::connect(address).await?);
    let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await?;
    // The connection ends when `sender` is dropped with this block.
    let exchange = async move {
        let request = Request::get("/status").header(HOST, address.to_string()).body(Empty::<Bytes>::new())?;
        let response = sender.send_request(request).await?;
        if !response.status().is_success() {
            return Err(FetchError::Status(response.status()));
        }
        let body =
            Limited::new(response.into_body(), MAX_BODY_BYTES).collect().await.map_err(FetchError::Body)?.to_bytes();
        serde_json::from_slice(&body).map_err(|_| FetchError::NotAGateway)
    };
    tokio::join!(exchange, connection).0
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_report_is_held_against_the_published_revision() {
        let failed = |revision| json!({"ok": false, "revision": revision, "errors": ["bad"]});
        let rows = [
            (json!({"revision": "new"}), GatewayState::Current),
            (json!({"revision": "new", "lastReload": failed(None)}), GatewayState::Current),
            (
                json!({"sourceMissing": true, "lastReload": failed(None)}),
                GatewayState::Behind("has loaded no bundle".into()),
            ),
            (json!({"revision": null}), GatewayState::Behind("has loaded no bundle".into())),
            (json!({"revision": "old", "lastReload": {"ok": true}}), GatewayState::Behind("has revision old".into())),
            (
                json!({"revision": "old", "lastReload": failed(Some("other"))}),
                GatewayState::Behind("has revision old".into()),
            ),
            (
                json!({"revision": "old", "lastReload": failed(Some("new"))}),
                GatewayState::Rejected("refused it: bad".into()),
            ),
            (json!({"revision": "old", "lastReload": failed(None)}), GatewayState::Rejected("refused it: bad".into())),
        ];
        for (report, expected) in rows {
            assert_eq!(Report::deserialize(&report).unwrap().state(Some("new")), expected, "{report}");
        }
    }
}
