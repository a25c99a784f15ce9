//! Every way of saying no, and the one place where it becomes a response.

use std::{borrow::Cow, sync::Arc};

use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header};
use serde_json::json;

/// The `detail` of a refusal by a rule that has no `denyMessage`.
pub const DEFAULT_DENY_MESSAGE: &str = "Access denied by policy";
/// The `detail` of a refusal by an AclPolicy that has no `message`.
pub const DEFAULT_ACL_MESSAGE: &str = "Access denied by ACL policy";
pub(crate) const DEFAULT_PROBLEM_TYPE_PREFIX: &str = "urn:sluicegate:error:";

/// The refusals whose code and status are fixed. Those of engines and guards come from their rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "`parts` says it all")]
pub enum Code {
    BadRequest,
    Unauthenticated,
    AccessDenied,
    AclDenied,
    DataDenied,
    QueryDenied,
    ResponseWithheld,
    NotFound,
    Conflict,
    PreconditionFailed,
    BodyTooLarge,
    BodyEncoded,
    ResponseUnfilterable,
    UpstreamUnavailable,
    UpstreamTimeout,
    NotReady,
    KeysUnavailable,
    Overloaded,
}

impl Code {
    fn parts(self) -> (StatusCode, &'static str) {
        match self {
            Self::BadRequest => (StatusCode::BAD_REQUEST, "bad-request"),
            Self::Unauthenticated => (StatusCode::UNAUTHORIZED, "unauthenticated"),
            Self::AccessDenied => (StatusCode::FORBIDDEN, "access-denied"),
            Self::AclDenied => (StatusCode::FORBIDDEN, "acl-denied"),
            Self::DataDenied => (StatusCode::FORBIDDEN, "data-denied"),
            Self::QueryDenied => (StatusCode::FORBIDDEN, "query-denied"),
            Self::ResponseWithheld => (StatusCode::FORBIDDEN, "response-withheld"),
            Self::NotFound => (StatusCode::NOT_FOUND, "not-found"),
            Self::Conflict => (StatusCode::CONFLICT, "conflict"),
            Self::PreconditionFailed => (StatusCode::PRECONDITION_FAILED, "precondition-failed"),
            Self::BodyTooLarge => (StatusCode::PAYLOAD_TOO_LARGE, "body-too-large"),
            Self::BodyEncoded => (StatusCode::UNSUPPORTED_MEDIA_TYPE, "body-encoded"),
            Self::ResponseUnfilterable => (StatusCode::BAD_GATEWAY, "response-unfilterable"),
            Self::UpstreamUnavailable => (StatusCode::BAD_GATEWAY, "upstream-unavailable"),
            Self::UpstreamTimeout => (StatusCode::GATEWAY_TIMEOUT, "upstream-timeout"),
            Self::NotReady => (StatusCode::SERVICE_UNAVAILABLE, "not-ready"),
            Self::KeysUnavailable => (StatusCode::SERVICE_UNAVAILABLE, "keys-unavailable"),
            Self::Overloaded => (StatusCode::SERVICE_UNAVAILABLE, "overloaded"),
        }
    }
}

/// Why a caller does not get what they asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// The HTTP status.
    pub status: StatusCode,
    /// The word for programs, such as `cel-denied`.
    pub code: Cow<'static, str>,
    /// What the caller is told.
    pub detail: String,
    /// The RuleBody or AclPolicy that refused.
    pub rule: Option<Arc<str>>,
    /// What the log is told, where that is more than the caller may know.
    pub cause: Option<String>,
    consumer: Option<Box<str>>,
    fixed_code: Option<Code>,
    /// Whether the status is the upstream's own, which `forbiddenUrl` leaves alone.
    relays_status: bool,
    is_of_token: bool,
}

impl Refusal {
    /// A refusal with a fixed code.
    pub fn new(code: Code, detail: impl Into<String>) -> Self {
        let (status, word) = code.parts();
        Self { fixed_code: Some(code), ..Self::custom(status, word, detail) }
    }

    /// The refusal of credentials that are not valid. The caller is told little, and the log is told `cause`.
    pub fn bad_credentials(cause: impl ToString) -> Self {
        Self::new(Code::Unauthenticated, "The credentials are not valid").because(cause)
    }

    pub(crate) fn unfilterable(why: &str) -> Self {
        Self::new(Code::ResponseUnfilterable, format!("The response cannot be filtered: {why}"))
    }

    pub(crate) fn custom(status: StatusCode, code: impl Into<Cow<'static, str>>, detail: impl Into<String>) -> Self {
        let (code, detail) = (code.into(), detail.into());
        Self {
            status,
            code,
            detail,
            rule: None,
            cause: None,
            consumer: None,
            fixed_code: None,
            relays_status: false,
            is_of_token: false,
        }
    }

    /// Adds what only the log is told.
    pub fn because(self, cause: impl ToString) -> Self {
        Self { cause: Some(cause.to_string()), ..self }
    }

    /// Marks it as the refusal of a bearer token, so that the 401's challenge can say so.
    pub fn of_token(self) -> Self {
        Self { is_of_token: true, ..self }
    }

    /// Whether a bearer token was given, and is not valid.
    pub fn is_of_token(&self) -> bool {
        self.is_of_token
    }

    pub(crate) fn by(self, rule: &Arc<str>) -> Self {
        Self { rule: Some(rule.clone()), ..self }
    }

    pub(crate) fn naming(self, consumer: Option<&str>) -> Self {
        Self { consumer: consumer.map(Box::from), ..self }
    }

    pub(crate) fn relaying(self, status: StatusCode) -> Self {
        Self { status, relays_status: true, ..self }
    }

    /// Whether it has this fixed code.
    pub fn is(&self, code: Code) -> bool {
        self.fixed_code == Some(code)
    }

    /// Its code, unless that comes from an engine or a guard.
    pub fn fixed_code(&self) -> Option<Code> {
        self.fixed_code
    }

    /// Whether the status is the upstream's own, and only the body is withheld.
    pub fn relays_status(&self) -> bool {
        self.relays_status
    }

    /// The refusal as `application/problem+json`, with the policy's `problemTypePrefix` if there is a policy.
    pub fn to_problem(&self, type_prefix: Option<&str>) -> Response<Bytes> {
        let prefix = type_prefix.unwrap_or(DEFAULT_PROBLEM_TYPE_PREFIX);
        let mut problem = json!({
            "type": format!("{prefix}{}", self.code),
            "title": self.status.canonical_reason().unwrap_or("Refused"),
            "status": self.status.as_u16(),
            "detail": self.detail,
            "code": self.code,
        });
        if let Some(consumer) = &self.consumer {
            problem["consumer"] = (**consumer).into();
        }
        let mut response = Response::new(problem.to_string().into());
        *response.status_mut() = self.status;
        response.headers_mut().extend([
            (header::CONTENT_TYPE, HeaderValue::from_static("application/problem+json")),
            (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
        ]);
        response
    }
}
