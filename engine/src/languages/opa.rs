//! Asks an Open Policy Agent server, over its Data API.

use std::{borrow::Cow, collections::BTreeMap, sync::Arc, time::Duration};

use bytes::Bytes;
use http::{HeaderValue, Method, Request, Response, StatusCode, Uri, header};
use serde::Serialize;
use serde_json::Value;
use sluicegate_crds::OpaSource;

use super::{Decision, Denial, Engine, Evaluation};
use crate::{
    base::{finding::Findings, host::Host, json::parse_json, values},
    expression::Reads,
    request::{call::Call, claims::Claims},
};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);
/// The `detail` of a refusal by OPA, unless the rule has a `denyMessage`.
pub const DENY_MESSAGE: &str = "Authorization denied by policy";

pub(crate) struct Opa {
    /// `None` where rules are only validated.
    host: Option<Arc<dyn Host>>,
    url: Uri,
    timeout: Duration,
    include_body: bool,
    include_claims: bool,
}

#[derive(Serialize)]
struct Question<'c> {
    input: Input<'c>,
}

#[derive(Serialize)]
struct Input<'c> {
    method: &'c str,
    path: &'c str,
    query: &'c str,
    headers: BTreeMap<&'c str, Cow<'c, str>>,
    client_ip: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    claims: Option<&'c Claims>,
    #[serde(skip_serializing_if = "Option::is_none")]
    body: Option<Cow<'c, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tool: Option<&'c str>,
}

impl Opa {
    pub(crate) fn compile(source: &OpaSource, host: Option<Arc<dyn Host>>, findings: &mut Findings) -> Option<Self> {
        Some(Self {
            host,
            timeout: values::duration(source.timeout.as_deref(), DEFAULT_TIMEOUT, "spec.opa.timeout", findings),
            url: values::url(&source.url, "spec.opa.url", findings)?,
            include_body: source.include_body.unwrap_or(false),
            include_claims: source.include_claims.unwrap_or(true),
        })
    }

    fn question(&self, call: &Call) -> Request<Bytes> {
        let identity = call.identity();
        let input = Input {
            method: call.method().as_str(),
            path: call.path(),
            query: call.query(),
            headers: call.joined_headers().collect(),
            client_ip: call.client().map(|address| address.to_string()).unwrap_or_default(),
            claims: (self.include_claims && !identity.is_anonymous()).then_some(&identity.claims),
            body: self.include_body.then(|| call.body().text()),
            tool: call.tool().map(|tool| &*tool.name),
        };
        let mut request =
            Request::new(serde_json::to_vec(&Question { input }).expect("the input has only string keys").into());
        *request.method_mut() = Method::POST;
        *request.uri_mut() = self.url.clone();
        request.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
        request
    }
}

impl Engine for Opa {
    fn evaluate<'a>(&'a self, call: &'a Call) -> Evaluation<'a> {
        let Some(host) = &self.host else {
            return Decision::unavailable("only a gateway asks OPA").into();
        };
        let answer = host.send(self.question(call), self.timeout);
        Evaluation::Pending(Box::pin(async move {
            answer.await.map_or_else(
                |cause| Decision::unavailable(format!("OPA did not answer: {cause}")),
                |answer| decision(&answer),
            )
        }))
    }

    fn reads(&self) -> Reads {
        // A tool's arguments are in the body.
        Reads { body: self.include_body, tool_arguments: self.include_body, ..Reads::default() }
    }

    fn may_mutate(&self) -> bool {
        false
    }

    fn may_read_endpoint(&self) -> bool {
        false
    }

    fn deny_message(&self) -> Option<&str> {
        Some(DENY_MESSAGE)
    }

    fn is_external(&self) -> bool {
        true
    }
}

fn decision(answer: &Response<Bytes>) -> Decision {
    if answer.status() != StatusCode::OK {
        return Decision::unavailable(format!("OPA answered {}", answer.status()));
    }
    let reason = match parse_json(answer.body()).as_ref().map(|document| document.get("result")) {
        Ok(Some(Value::Bool(true))) => return Decision::Allow,
        Ok(Some(Value::Bool(false))) => DENY_MESSAGE,
        Ok(Some(_)) => "OPA's `result` is no boolean: the URL must name one rule, and not a package",
        Ok(None) => "OPA's answer has no `result`: the rule is undefined, or the URL names none",
        Err(_) => "OPA's answer is not JSON that has one reading, so it has no `result`",
    };
    Decision::Deny(Denial::Refusal(Some(reason.into())))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decide(status: u16, body: &'static str) -> Decision {
        decision(&Response::builder().status(status).body(body.into()).unwrap())
    }

    #[test]
    fn only_a_result_of_true_allows() {
        assert_eq!(decide(200, r#"{"decision_id": "7", "result": true}"#), Decision::Allow);
        let twice = r#"{"result": false, "result": true}"#;
        for (bodies, reason) in [
            (&[r#"{"result": false}"#][..], DENY_MESSAGE),
            (&["", "true", "[true]", "{}", twice], "no `result`"),
            (&[r#"{"result": 1}"#, r#"{"result": null}"#, r#"{"result": {"allow": true}}"#], "no boolean"),
        ] {
            for body in bodies {
                let decision = decide(200, body);
                assert!(matches!(decision, Decision::Deny(Denial::Refusal(Some(it))) if it.contains(reason)), "{body}");
            }
        }
    }

    #[test]
    fn any_other_status_is_an_outage() {
        for status in [201, 204, 302, 404, 500] {
            assert!(matches!(decide(status, r#"{"result": true}"#), Decision::Deny(Denial::Outage(_))), "{status}");
        }
    }
}
