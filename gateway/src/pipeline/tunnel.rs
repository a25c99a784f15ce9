//! WebSocket upgrades. No other protocol is let through: inside `h2c`, a caller could send requests that no rule sees.

use http::{HeaderMap, HeaderValue, Method, Response, header, request::Parts};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use sluicegate_engine::{Code, Refusal, headers::tokens};

use crate::{
    base::{body::Body, error::BoxError},
    state::Shared,
};

/// The caller's side of a requested upgrade.
pub(crate) struct Tunnel(OnUpgrade);

impl Tunnel {
    pub(crate) fn requested(head: &mut Parts) -> Option<Self> {
        let is_asked = head.method == Method::GET && names_websocket(&head.headers);
        is_asked.then(|| head.extensions.remove().map(Self)).flatten()
    }

    /// Joins the two sides once `response`, a 101, has been sent.
    pub(super) fn open(tunnel: Option<Self>, response: &mut Response<Body>, shared: &Shared) -> Result<(), Refusal> {
        let Some(Self(caller)) = tunnel.filter(|_| names_websocket(response.headers())) else {
            return Err(Refusal::new(
                Code::UpstreamUnavailable,
                "The upstream switched to a protocol that was not asked for",
            ));
        };
        add_upgrade(response.headers_mut());
        let (upstream, watcher) = (hyper::upgrade::on(response), shared.drain.watcher());
        tokio::spawn(async move {
            if let Err(error) = copy(caller, upstream).await {
                tracing::debug!(%error, "a WebSocket ended badly");
            }
            drop(watcher);
        });
        Ok(())
    }
}

pub(super) fn add_upgrade(headers: &mut HeaderMap) {
    headers.insert(header::CONNECTION, HeaderValue::from_static("upgrade"));
    headers.insert(header::UPGRADE, HeaderValue::from_static("websocket"));
}

fn names_websocket(headers: &HeaderMap) -> bool {
    tokens(headers, header::UPGRADE).any(|protocol| protocol.eq_ignore_ascii_case(b"websocket"))
}

async fn copy(caller: OnUpgrade, upstream: OnUpgrade) -> Result<(), BoxError> {
    let (mut caller, mut upstream) = (TokioIo::new(caller.await?), TokioIo::new(upstream.await?));
    tokio::io::copy_bidirectional(&mut caller, &mut upstream).await?;
    Ok(())
}
