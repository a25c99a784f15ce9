//! External authorization: the verdict alone, for a proxy that is already there.

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Response, header, request::Parts};
use sluicegate_engine::{
    Code, Refusal,
    flow::{Abilities, Action, Decided},
    headers::{X_AUTH_CLAIMS, X_AUTH_CONSUMER, X_AUTH_CONSUMER_GROUPS, X_AUTH_CONTEXT, X_FORWARDED_HOST},
};

use crate::{base::body::Body, pipeline::Exchange};

/// The proxy that asks shows us no body, forwards the request unchanged, and never shows us the response.
const ABILITIES: Abilities =
    Abilities { name: "external authorization", read_body: false, change_request: false, change_response: false };

pub(super) async fn answer(
    exchange: &mut Exchange<'_>,
    head: &mut Parts,
    forwarded: bool,
) -> Result<Response<Body>, Refusal> {
    if forwarded {
        if !exchange.policy.runtime.settings().trusts(exchange.peer.address()) {
            return Err(bad_request("X-Forwarded-Method and X-Forwarded-Uri are taken only from `trustedProxies`"));
        }
        take_forwarded_request(head)?;
    }
    let Decided { verdict, action } = exchange.decide(ABILITIES, head, &mut Body::default()).await?;
    let answer = match action {
        Action::Answer(answer) => answer,
        Action::Forward(request, _) => approval(&verdict.outgoing_headers(&request)),
    };
    Ok(exchange.answer(&verdict, answer))
}

/// Replaces the method, URI and host with those of the request that the proxy asks about.
fn take_forwarded_request(head: &mut Parts) -> Result<(), Refusal> {
    let method = exactly_one(&head.headers, "X-Forwarded-Method")?.try_into();
    head.method = method.map_err(|_| bad_request("X-Forwarded-Method is no method"))?;
    // A URI parser would drop a fragment, where the upstream might take it for part of the path.
    let uri = Some(exactly_one(&head.headers, "X-Forwarded-Uri")?)
        .filter(|uri| uri.starts_with(b"/") && !uri.contains(&b'#'));
    head.uri = uri.and_then(|uri| uri.try_into().ok()).ok_or_else(|| bad_request("X-Forwarded-Uri is no path"))?;
    if let Some(host) = head.headers.get(X_FORWARDED_HOST).cloned() {
        head.headers.insert(header::HOST, host);
    }
    Ok(())
}

/// All four headers are sent, empty ones too, so that they overwrite what the caller sent.
fn approval(headers: &HeaderMap) -> Response<Bytes> {
    let mut response = Response::<Bytes>::default();
    for name in [X_AUTH_CONSUMER, X_AUTH_CONSUMER_GROUPS, X_AUTH_CLAIMS, X_AUTH_CONTEXT] {
        let value = headers.get(&name).cloned().unwrap_or(HeaderValue::from_static(""));
        response.headers_mut().insert(name, value);
    }
    response
}

fn exactly_one<'h>(headers: &'h HeaderMap, name: &str) -> Result<&'h [u8], Refusal> {
    let mut values = headers.get_all(name).into_iter();
    match (values.next(), values.next()) {
        (Some(value), None) => Ok(value.as_bytes()),
        _ => Err(bad_request(format!("The request must have exactly one {name} header"))),
    }
}

fn bad_request(detail: impl Into<String>) -> Refusal {
    Refusal::new(Code::BadRequest, detail)
}
