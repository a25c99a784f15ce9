//! The validating webhook. It validates a spec on its own, since GitOps tools apply resources in any order.

mod trust;

use std::{convert::Infallible, sync::Arc, time::Duration};

use http::{Method, Request, StatusCode};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use kube::core::admission::{AdmissionRequest, AdmissionResponse, AdmissionReview};
use sluicegate_crds::Kind;
use sluicegate_engine::{Compiler, Finding, ResourceId};
use tokio::{net::TcpListener, sync::watch, task::block_in_place, time::timeout};

use crate::{
    context::Context,
    object::Object,
    policy_name,
    readiness::ReadinessGuard,
    server::{self, Response, text},
    status::listed,
    validate::validate,
};

const PATH: &str = "/validate";
/// A review holds the old object and the new, each of up to 3 MiB.
const MAX_REVIEW_BYTES: usize = 8 << 20;
/// For a handshake, and for a body. The API server itself gives up after at most 30 s.
const TIME_LIMIT: Duration = Duration::from_secs(30);

pub(crate) async fn serve(
    listener: TcpListener,
    configuration: String,
    context: Arc<Context>,
    untrusted: ReadinessGuard,
) -> Infallible {
    let (acceptors, acceptor) = watch::channel(None);
    let connected = |stream| {
        let (handshake, context) =
            (acceptor.borrow().as_ref().map(|it: &tokio_rustls::TlsAcceptor| it.accept(stream)), context.clone());
        async move {
            let Some(handshake) = handshake else { return };
            match timeout(TIME_LIMIT, handshake).await {
                Ok(Ok(stream)) => server::serve_connection(stream, |request| answer(request, &context)).await,
                Ok(Err(error)) => tracing::debug!(%error, "a TLS handshake failed"),
                Err(_) => {}
            }
        }
    };
    tokio::select! {
        never = server::accept(listener, connected) => never,
        never = trust::maintain(&context, &configuration, acceptors, untrusted) => never,
    }
}

async fn answer(request: Request<Incoming>, context: &Context) -> Response {
    if (request.method(), request.uri().path()) != (&Method::POST, PATH) {
        return text(StatusCode::NOT_FOUND, "there is only POST /validate");
    }
    let Ok(Ok(body)) = timeout(TIME_LIMIT, Limited::new(request.into_body(), MAX_REVIEW_BYTES).collect()).await else {
        return text(StatusCode::BAD_REQUEST, "the body is too large, too slow or cut short");
    };
    let review = serde_json::from_slice::<AdmissionReview<Object>>(&body.to_bytes());
    let Some(request) = review.ok().and_then(|review| review.try_into().ok()) else {
        return text(StatusCode::BAD_REQUEST, "the body is no AdmissionReview");
    };
    let response = block_in_place(|| admit(&context.compiler, &request));
    context.metrics.count_admission(response.allowed);
    server::respond(StatusCode::OK, "application/json", serde_json::json!(response.into_review()).to_string())
}

fn admit(compiler: &Compiler, request: &AdmissionRequest<Object>) -> AdmissionResponse {
    let mut response = AdmissionResponse::from(request);
    let kind = Kind::ALL.into_iter().find(|kind| kind.name() == request.kind.kind);
    let (Some(kind), Some(object)) = (kind, &request.object) else { return response };
    // Allow an update that leaves the spec alone, so that an invalid resource can still be labelled or lose a
    // finalizer.
    if request.old_object.as_ref().is_some_and(|old| old.spec_json() == object.spec_json()) {
        return response;
    }
    let findings = validate(compiler, &ResourceId::new(kind, object.name()), object.spec_json()).findings;
    let (errors, warnings): (Vec<_>, Vec<_>) = findings.into_iter().partition(Finding::is_error);
    // A warning travels in a header, and the API server drops one that holds a control character.
    let warnings = warnings.iter().map(|warning| warning.to_string().replace(char::is_control, " "));
    let of_name = [policy_name::too_long_for_a_label, policy_name::too_long_for_a_config_map]
        .into_iter()
        .filter(|_| kind == Kind::AccessControlPolicy)
        .filter_map(|problem| Some(format!("metadata.name: {}", problem(object.name())?)));
    response.warnings = Some(of_name.chain(warnings).collect());
    if errors.is_empty() { response } else { response.deny(listed(&errors)) }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn verdict(kind: &str, old: Option<Value>, new: Option<Value>) -> (bool, usize) {
        let object = |spec| json!({"metadata": {"name": "x"}, "spec": spec});
        let request = json!({
            "uid": "1", "operation": "UPDATE", "userInfo": {}, "object": new.map(object), "oldObject": old.map(object),
            "kind": {"group": "sluicegate.dev", "version": "v1alpha1", "kind": kind},
            "resource": {"group": "sluicegate.dev", "version": "v1alpha1", "resource": "any"},
        });
        let response = admit(&Compiler::default(), &serde_json::from_str(&request.to_string()).unwrap());
        (response.allowed, response.warnings.unwrap_or_default().len())
    }

    #[test]
    fn only_a_new_spec_that_is_invalid_on_its_own_is_refused() {
        let rule = |expression| Some(json!({"expression": expression}));
        let dangling = json!({"policyRef": {"name": "none"}, "endpoint": "/a@get", "reqAcc": ["none"]});
        let rows = [
            ("valid", "RuleBody", None, rule("true"), (true, 0)),
            ("broken", "RuleBody", None, rule("1 +"), (false, 0)),
            ("broken by an edit", "RuleBody", rule("true"), rule("1 +"), (false, 0)),
            ("broken as before", "RuleBody", rule("1 +"), rule("1 +"), (true, 0)),
            ("deleted", "RuleBody", rule("1 +"), None, (true, 0)),
            ("an unknown variable", "RuleBody", None, rule("limit > 1"), (true, 1)),
            ("a misspelt field", "AclPolicy", None, Some(json!({"alow": ["a"]})), (false, 0)),
            (
                "a DataPolicy with no roles",
                "DataPolicy",
                None,
                Some(json!({"grants": [{"actions": ["read"]}]})),
                (false, 0),
            ),
            ("references to nothing", "EndpointRule", None, Some(dangling), (true, 0)),
        ];
        for (name, kind, old, new, expected) in rows {
            assert_eq!(verdict(kind, old, new), expected, "{name}");
        }
    }
}
