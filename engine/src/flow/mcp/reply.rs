//! The JSON-RPC messages that the gateway writes itself.

use bytes::Bytes;
use http::{HeaderValue, Response, header};
use serde_json::json;

use super::{members, message::Id};
use crate::base::refusal::Refusal;

const REFUSED: i32 = -32001;
pub(super) const INTERNAL_ERROR: i64 = -32603;
pub(super) const VERSION: (&str, &str) = ("jsonrpc", r#""2.0""#);

pub(super) fn result(id: &Id, result: &str) -> String {
    members::object([VERSION, ("id", &id.0), ("result", result)])
}

pub(super) fn error(id: &Id, code: i64, message: &str) -> String {
    members::object([VERSION, ("id", &id.0), ("error", &json!({"code": code, "message": message}).to_string())])
}

pub(super) fn refusal(id: &Id, refusal: &Refusal) -> String {
    let error = json!({"code": REFUSED, "message": refusal.detail, "data": {"code": refusal.code}});
    members::object([VERSION, ("id", &id.0), ("error", &error.to_string())])
}

/// A tool's result that says only that it failed. Versions that know no `resultType` ignore it.
pub(super) fn failed_result(text: &str) -> String {
    json!({"content": [{"type": "text", "text": text}], "isError": true, "resultType": "complete"}).to_string()
}

pub(super) fn response(message: String) -> Response<Bytes> {
    let mut response = Response::new(message.into());
    response.headers_mut().extend([
        (header::CONTENT_TYPE, HeaderValue::from_static("application/json")),
        (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
    ]);
    response
}
