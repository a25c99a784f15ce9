//! The JSON-RPC messages that the gateway writes itself.

use std::ops::RangeInclusive;

use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header};
use serde_json::{Value, json};

use super::{
    members::{self, Members},
    message::Id,
};
use crate::base::refusal::Refusal;

/// The codes that JSON-RPC keeps from applications.
const PROTOCOL_ERRORS: RangeInclusive<i64> = -32768..=-32000;
const INVALID_PARAMS: i64 = -32602;
pub(super) const INTERNAL_ERROR: i64 = -32603;
pub(super) const VERSION: (&str, &str) = ("jsonrpc", r#""2.0""#);

pub(super) fn result(id: &Id, result: &str) -> String {
    members::object([VERSION, ("id", &id.0), ("result", result)])
}

pub(super) fn error(id: &Id, code: i64, message: &str) -> String {
    members::object([VERSION, ("id", &id.0), ("error", &json!({"code": code, "message": message}).to_string())])
}

/// The error of a filtered tool, with nothing of the server's but its code and any protocol versions that it names.
pub(super) fn redacted_error(id: &Id, error: Option<&str>) -> String {
    let error = error.and_then(Members::parse);
    let code = error.as_ref().and_then(|error| error.get("code")?.parse().ok()).unwrap_or(INTERNAL_ERROR);
    let mut redacted = json!({"code": code, "message": "The tool call failed"});
    let data = error.and_then(|error| serde_json::from_str::<Value>(error.get("data")?).ok()).unwrap_or_default();
    if let Some(versions) = data["supported"].as_array().filter(|_| PROTOCOL_ERRORS.contains(&code)) {
        redacted["data"]["supported"] = versions.iter().filter(|version| is_version(version)).cloned().collect();
        if is_version(&data["requested"]) {
            redacted["data"]["requested"] = data["requested"].clone();
        }
    }
    members::object([VERSION, ("id", &id.0), ("error", &redacted.to_string())])
}

/// Whether an error that came with `status` may be the tool's own. A client must see any other, to start a new session,
/// sign in or choose another version.
pub(super) fn may_be_of_tool(error: Option<&str>, status: StatusCode) -> bool {
    let error = error.and_then(|error| serde_json::from_str::<Value>(error).ok()).unwrap_or_default();
    let code = error["code"].as_i64().unwrap_or(INTERNAL_ERROR);
    let is_protocols = PROTOCOL_ERRORS.contains(&code);
    match status {
        _ if is_protocols && error["data"]["supported"].is_array() => false,
        StatusCode::BAD_REQUEST | StatusCode::INTERNAL_SERVER_ERROR => {
            !is_protocols || matches!(code, INVALID_PARAMS | INTERNAL_ERROR)
        }
        _ => status.is_success(),
    }
}

/// A version of the protocol is a date.
fn is_version(value: &Value) -> bool {
    value.as_str().is_some_and(|text| text.parse::<chrono::NaiveDate>().is_ok())
}

pub(super) fn refusal(id: &Id, code: i32, refusal: &Refusal) -> String {
    let error = json!({"code": code, "message": refusal.detail, "data": {"code": refusal.code}});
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
