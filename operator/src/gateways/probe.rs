//! Reads one gateway's `/status`.

use std::{error::Error, net::SocketAddr, time::Duration};

use bytes::Bytes;
use http::{Request, header::HOST};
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
    pub(super) standing: Standing,
    /// The issuers for which it has no key, as a text that follows the pod's name.
    pub(super) missing_keys: Option<String>,
}

/// How a gateway stands to the published revision. Each text follows the pod's name in a message.
#[derive(Debug, PartialEq)]
pub(super) enum Standing {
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
    /// A gateway that started before its ConfigMap reports that as a failed load.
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
        let standing = match self.address {
            None => Standing::Silent("has no IP, or no container port named `admin`".into()),
            Some(address) => match timeout(TIME_LIMIT, fetch(address)).await {
                Ok(Ok(report)) => {
                    missing_keys = report.missing_keys();
                    report.standing(self.revision.as_deref())
                }
                Ok(Err(error)) => Standing::Silent(format!("gives no /status at {address}: {error}")),
                Err(_) => Standing::Silent(format!("gives no /status at {address} within {TIME_LIMIT:?}")),
            },
        };
        Answer { number: self.number, pod: self.pod, standing, missing_keys }
    }
}

impl Standing {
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

    fn standing(self, published: Option<&str>) -> Standing {
        let is_about_it = |reload: &Reload| reload.revision.is_none() || reload.revision.as_deref() == published;
        let refusal = self.last_reload.filter(|reload| !reload.ok && !self.source_missing && is_about_it(reload));
        match (self.revision.filter(|revision| !revision.is_empty()), refusal) {
            (Some(revision), _) if Some(revision.as_str()) == published => Standing::Current,
            (_, Some(reload)) => Standing::Rejected(format!("refused it: {}", reload.errors.join("; "))),
            (Some(revision), None) => Standing::Behind(format!("has revision {revision}")),
            (None, None) => Standing::Behind("has loaded no bundle".into()),
        }
    }
}

async fn fetch(address: SocketAddr) -> Result<Report, Box<dyn Error + Send + Sync>> {
    let stream = TokioIo::new(TcpStream::connect(address).await?);
    let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await?;
    // The connection ends when `sender` is dropped with this block.
    let exchange = async move {
        let request = Request::get("/status").header(HOST, address.to_string()).body(Empty::<Bytes>::new())?;
        let response = sender.send_request(request).await?;
        if !response.status().is_success() {
            return Err(format!("it answers {}", response.status()).into());
        }
        let body = Limited::new(response.into_body(), MAX_BODY_BYTES).collect().await?.to_bytes();
        // The parser's message would quote whatever server this is.
        serde_json::from_slice(&body).map_err(|_| "the answer is not a gateway's".into())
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
            (json!({"revision": "new"}), Standing::Current),
            (json!({"revision": "new", "lastReload": failed(None)}), Standing::Current),
            (
                json!({"sourceMissing": true, "lastReload": failed(None)}),
                Standing::Behind("has loaded no bundle".into()),
            ),
            (json!({"revision": null}), Standing::Behind("has loaded no bundle".into())),
            (json!({"revision": "old", "lastReload": {"ok": true}}), Standing::Behind("has revision old".into())),
            (
                json!({"revision": "old", "lastReload": failed(Some("other"))}),
                Standing::Behind("has revision old".into()),
            ),
            (
                json!({"revision": "old", "lastReload": failed(Some("new"))}),
                Standing::Rejected("refused it: bad".into()),
            ),
            (json!({"revision": "old", "lastReload": failed(None)}), Standing::Rejected("refused it: bad".into())),
        ];
        for (report, expected) in rows {
            assert_eq!(Report::deserialize(&report).unwrap().standing(Some("new")), expected, "{report}");
        }
    }
}
