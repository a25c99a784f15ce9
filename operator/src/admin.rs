//! `/healthz`, `/readyz` and `/metrics`.

use std::{convert::Infallible, future::ready, sync::Arc};

use http::StatusCode;
use tokio::net::TcpListener;

use crate::{
    context::Context,
    readiness::Readiness,
    server::{self, Response, text},
};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(crate) async fn serve(listener: TcpListener, readiness: Readiness, context: Arc<Context>) -> Infallible {
    let connected = |stream| {
        let (readiness, context) = (readiness.clone(), context.clone());
        server::serve_connection(stream, move |request| ready(answer(request.uri().path(), &readiness, &context)))
    };
    server::accept(listener, connected).await
}

fn answer(path: &str, readiness: &Readiness, context: &Context) -> Response {
    match path {
        "/healthz" => text(StatusCode::OK, "ok"),
        "/readyz" => match readiness.awaited().as_slice() {
            [] => text(StatusCode::OK, "ok"),
            awaited => text(StatusCode::SERVICE_UNAVAILABLE, &format!("waiting for {}", awaited.join(" and "))),
        },
        "/metrics" => {
            server::respond(StatusCode::OK, OPEN_METRICS, context.metrics.render(context.leadership.is_held()))
        }
        _ => text(StatusCode::NOT_FOUND, "there is /healthz, /readyz and /metrics"),
    }
}
