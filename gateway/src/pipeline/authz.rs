//! External authorization: the verdict alone, for a proxy that is already there.
//!
//! That proxy sends the request on as it came, and shows us no body. Whatever would need either is refused.

use http::{HeaderMap, HeaderName, HeaderValue, Response, header, request::Parts};
use sluicegate_engine::{
    Code, Refusal, Verdict,
    headers::{X_AUTH_CLAIMS, X_AUTH_CONSUMER, X_AUTH_CONSUMER_GROUPS, X_AUTH_CONTEXT, overrides_method},
};

use super::{
    Exchange,
    hop::{X_FORWARDED_HOST, tokens},
    reply::Reply,
};
use crate::base::body::Body;

impl Exchange<'_> {
    pub(super) async fn authorize(&self, head: &mut Parts, forwarded: bool) -> Result<Response<Body>, Refusal> {
        if forwarded {
            self.take_forwarded_request(head)?;
        }
        if head.headers.keys().any(overrides_method) {
            return Err(bad_request("A method-override header cannot be removed by external authorization"));
        }
        if names_end_to_end_header(&head.headers) {
            return Err(bad_request("Connection names a header that the proxy may or may not pass on"));
        }
        let mut decider = self.admit(head).await?;
        if decider.call().forwarded_path() != head.uri.path() {
            return Err(bad_request("The path is not in normal form, and external authorization cannot rewrite it"));
        }
        if decider.call().is_mcp() && decider.is_open() {
            decider.refuse(unsupported("MCP requests are decided by their body"));
        } else if decider.body_limit().is_some() {
            decider.refuse(unsupported("A rule of this endpoint reads the body"));
        }
        let mut verdict = decider.decide().await;
        if verdict.filters_response() || verdict.mutation().is_some() {
            verdict.overrule(unsupported("This endpoint needs its response changed"));
        }
        self.note_verdict(&verdict);
        let reply = verdict
            .refusal()
            .map_or_else(|| approval(&verdict), |refusal| Reply::refusal(refusal.clone(), verdict.call()));
        Ok(self.conclude(&verdict, reply))
    }

    /// Puts the request that the proxy asks about in the place of the proxy's own.
    fn take_forwarded_request(&self, head: &mut Parts) -> Result<(), Refusal> {
        if !self.policy.runtime.settings().trusts(self.connection.peer) {
            return Err(bad_request("X-Forwarded-Method and X-Forwarded-Uri are taken only from `trustedProxies`"));
        }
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
}

/// All four headers are sent, empty ones too, so that they overwrite what the caller sent.
fn approval(verdict: &Verdict) -> Reply {
    let mut response = Response::new(Body::default());
    for name in [X_AUTH_CONSUMER, X_AUTH_CONSUMER_GROUPS, X_AUTH_CLAIMS, X_AUTH_CONTEXT] {
        let value = verdict.call().headers().get(&name).cloned().unwrap_or(HeaderValue::from_static(""));
        response.headers_mut().insert(name, value);
    }
    response.into()
}

fn names_end_to_end_header(headers: &HeaderMap) -> bool {
    let named = tokens(headers, header::CONNECTION).filter_map(|token| HeaderName::from_bytes(token).ok());
    let is_for_this_hop =
        |name: &HeaderName| matches!(name.as_str(), "keep-alive" | "upgrade" | "te" | "http2-settings");
    named.filter(|name| !is_for_this_hop(name)).any(|name| headers.contains_key(name))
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

fn unsupported(what: &str) -> Refusal {
    Refusal::new(Code::AccessDenied, format!("{what}, which external authorization cannot do"))
}
