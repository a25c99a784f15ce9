//! `/healthz`, `/readyz` and `/metrics`.

use std::{collections::BTreeSet, convert::Infallible, future::ready, sync::Arc};

use http::StatusCode;
use parking_lot::Mutex;
use tokio::net::TcpListener;

use crate::{
    Context,
    server::{self, Response, text},
};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// What the operator still waits for. A follower is ready too, since it serves the webhook.
#[derive(Clone, Default)]
pub(crate) struct Readiness(Arc<Mutex<BTreeSet<&'static str>>>);

/// Keeps the operator unready until it is dropped.
pub(crate) struct Blocker(Readiness, &'static str);

impl Readiness {
    pub(crate) fn block(&self, awaited: &'static str) -> Blocker {
        self.0.lock().insert(awaited);
        Blocker(self.clone(), awaited)
    }
}

impl Drop for Blocker {
    fn drop(&mut self) {
        let Self(Readiness(awaited), name) = self;
        awaited.lock().remove(name);
    }
}

pub(crate) async fn serve(listener: TcpListener, readiness: Readiness, context: Arc<Context>) -> Infallible {
    let connected = |stream| {
        let (readiness, context) = (readiness.clone(), context.clone());
        server::converse(stream, move |request| ready(answer(request.uri().path(), &readiness, &context)))
    };
    server::accept(listener, connected).await
}

fn answer(path: &str, readiness: &Readiness, context: &Context) -> Response {
    match path {
        "/healthz" => text(StatusCode::OK, "ok"),
        "/readyz" => match Vec::from_iter(readiness.0.lock().iter().copied()).as_slice() {
            [] => text(StatusCode::OK, "ok"),
            awaited => text(StatusCode::SERVICE_UNAVAILABLE, &format!("waiting for {}", awaited.join(" and "))),
        },
        "/metrics" => {
            server::respond(StatusCode::OK, OPEN_METRICS, context.metrics.render(context.leadership.is_held()))
        }
        _ => text(StatusCode::NOT_FOUND, "there is /healthz, /readyz and /metrics"),
    }
}
