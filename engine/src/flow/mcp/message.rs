//! Reads what a client sends, and refuses whatever a server might read otherwise.

use std::sync::Arc;

use base64::prelude::*;
use bytes::Bytes;
use foldhash::HashSet;
use http::{HeaderMap, Method};
use serde_json::Value;
use sluicegate_crds::Object;

use super::{ledger, members::Members};
use crate::{
    base::{
        json,
        refusal::{Code, Refusal},
    },
    request::{
        body::{self, RequestBody},
        call::{Call, ToolCall},
        headers,
        path::fold_case,
    },
};

const ENVELOPE_KEYS: &[&str] = &["jsonrpc", "id", "method", "params", "result", "error"];
const TOOL_CALL_KEYS: &[&str] = &["name", "arguments", "task"];
/// The parameters that `Mcp-Name` may repeat, in a request that is no tool call.
const NAMING_KEYS: &[&str] = &["name", "uri", "taskId"];
const LISTEN: &str = "subscriptions/listen";
/// What a client may listen for without being sent any data.
const LIST_CHANGES: &[&str] = &["toolsListChanged", "promptsListChanged", "resourcesListChanged"];
/// Where the `params` of a request say that it may be answered with a task.
const TASKS_EXTENSION: &[&str] =
    &["_meta", "io.modelcontextprotocol/clientCapabilities", "extensions", "io.modelcontextprotocol/tasks"];

/// A request's id: a string or an integer, as JSON.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Id(pub(super) String);

impl Id {
    pub(super) fn of(value: &Value) -> Option<Self> {
        (value.is_string() || value.is_i64() || value.is_u64()).then(|| Self(value.to_string()))
    }

    pub(super) fn parse(json: &str) -> Option<Self> {
        Self::of(&serde_json::from_str(json).ok()?)
    }
}

#[derive(Debug)]
pub(super) struct Message {
    /// Only a request has one.
    pub(super) id: Option<Id>,
    pub(super) intent: Intent,
}

#[derive(Debug)]
pub(super) enum Intent {
    /// It keeps the protocol going, and reaches no data.
    Pass,
    Cancel(Id),
    ListTools,
    CallTool {
        tool: ToolCall,
        as_task: bool,
    },
    /// It passes only if all these methods are allowed.
    Other(Vec<String>),
}

/// Why a message is refused as a bad request.
#[derive(Debug, thiserror::Error)]
enum MessageError {
    #[error("a batch is not accepted: send one message in each request")]
    Batch,
    #[error("the body is no JSON-RPC message")]
    NotJsonRpc,
    #[error("only a POST may carry a message")]
    BodyWithoutPost,
    #[error("an MCP message must be UTF-8")]
    NotUtf8,
    #[error("a message has either a `method`, or a `result` or an `error`")]
    NoKind,
    #[error("a request needs an `id` that is a string or a 64-bit integer")]
    NoId,
    #[error("an `id` that starts with `sluicegate:` is reserved")]
    ReservedId,
    #[error("a tool call needs a `params.name` that is a string")]
    NoToolName,
    #[error("a tool's `arguments` must be an object")]
    BadArguments,
    #[error("`notifications` must be an object")]
    BadNotifications,
    #[error("a key differs only in case from another, or from one of the protocol's")]
    KeyInOtherCase,
    #[error("the Mcp-Method header names another method than the body does")]
    OtherMethod,
    #[error("the Mcp-Name header names something else than the body does")]
    OtherName,
}

/// Reads the request's message, if it has one, and gives its body to the rules.
pub(super) fn read(call: &mut Call, bytes: &Bytes) -> Result<Option<Message>, Refusal> {
    if call.method() != Method::POST {
        if !bytes.is_empty() {
            return Err(bad(MessageError::BodyWithoutPost));
        }
        return check_headers(call.headers(), None, &[]).map(|()| None).map_err(bad);
    }
    check_encoding(call.headers())?;
    let body = Arc::new(RequestBody::new(bytes.clone(), call.headers()).map_err(bad)?.read_for(call.identity()));
    call.body = Some(body.clone());
    match body.json() {
        Some(Value::Object(envelope)) => parse(envelope, call.headers()).map(Some).map_err(bad),
        Some(Value::Array(_)) => Err(bad(MessageError::Batch)),
        _ => Err(bad(MessageError::NotJsonRpc)),
    }
}

fn bad(cause: impl ToString) -> Refusal {
    Refusal::new(Code::BadRequest, cause.to_string())
}

fn check_encoding(headers: &HeaderMap) -> Result<(), Refusal> {
    if body::is_compressed(headers) {
        return Err(Refusal::new(Code::BodyEncoded, "An MCP message must not be compressed"));
    }
    if !body::has_charset_among(headers, &["utf-8", "utf8"]) {
        return Err(bad(MessageError::NotUtf8));
    }
    Ok(())
}

fn parse(envelope: &Object, headers: &HeaderMap) -> Result<Message, MessageError> {
    check_keys(envelope, ENVELOPE_KEYS)?;
    let is_response = envelope.contains_key("result") || envelope.contains_key("error");
    let method = match (envelope.get("method"), is_response) {
        (Some(Value::String(method)), false) => method.as_str(),
        (None, true) => return check_headers(headers, None, &[]).map(|()| Message { id: None, intent: Intent::Pass }),
        _ => return Err(MessageError::NoKind),
    };
    let id = envelope.get("id").and_then(Id::of);
    if id.is_none() && !method.starts_with("notifications/") {
        return Err(MessageError::NoId);
    }
    if id.as_ref().is_some_and(ledger::is_alias) {
        return Err(MessageError::ReservedId);
    }
    let params = envelope.get("params").unwrap_or(&Value::Null);
    let naming_keys = if method == "tools/call" { &["name"] } else { NAMING_KEYS };
    let names: Vec<_> = naming_keys.iter().filter_map(|key| params[key].as_str()).collect();
    check_headers(headers, Some(method), &names)?;

    let intent = match method {
        "tools/call" => tool_call(params)?,
        "tools/list" => Intent::ListTools,
        "initialize" | "server/discover" | "ping" => Intent::Pass,
        LISTEN => listening(params)?,
        "notifications/cancelled" => Id::of(&params["requestId"]).map_or(Intent::Pass, Intent::Cancel),
        _ if method.starts_with("notifications/") => Intent::Pass,
        _ => Intent::Other(vec![method.to_owned()]),
    };
    Ok(Message { id, intent })
}

fn tool_call(params: &Value) -> Result<Intent, MessageError> {
    let (Some(members), Some(name)) = (params.as_object(), params["name"].as_str()) else {
        return Err(MessageError::NoToolName);
    };
    check_keys(members, TOOL_CALL_KEYS)?;
    let arguments = match &params["arguments"] {
        Value::Object(arguments) => arguments.clone(),
        Value::Null => Object::new(),
        _ => return Err(MessageError::BadArguments),
    };
    let as_task = !params["task"].is_null() || has_member(params, TASKS_EXTENSION);
    Ok(Intent::CallTool { tool: ToolCall { name: name.to_owned(), arguments }, as_task })
}

/// `subscriptions/listen` replaces the GET of older versions, and passes if it asks only for list changes. Anything
/// else, such as resources or the results of tasks, needs `allowMethods`.
fn listening(params: &Value) -> Result<Intent, MessageError> {
    params.as_object().map_or(Ok(()), |members| check_keys(members, &["notifications"]))?;
    let wanted = match &params["notifications"] {
        Value::Object(wanted) => wanted,
        Value::Null => return Ok(Intent::Pass),
        _ => return Err(MessageError::BadNotifications),
    };
    check_keys(wanted, &["resourceSubscriptions", "taskIds"])?;
    let is_empty = |value: &Value| value.is_null() || *value == false || value.as_array().is_some_and(Vec::is_empty);
    let asked = wanted.iter().filter(|(key, value)| !LIST_CHANGES.contains(&key.as_str()) && !is_empty(value));
    let methods: Vec<_> =
        asked.map(|(key, _)| if key == "taskIds" { "tasks/get" } else { LISTEN }.to_owned()).collect();
    Ok(if methods.is_empty() { Intent::Pass } else { Intent::Other(methods) })
}

/// Go's JSON decoder matches keys in any case, and takes `ſ` for `s`.
fn check_keys(object: &Object, meaningful: &[&str]) -> Result<(), MessageError> {
    let mut seen = HashSet::default();
    for key in object.keys() {
        let folded = fold_case(key);
        if meaningful.iter().any(|known| known != key && known.eq_ignore_ascii_case(&folded)) || !seen.insert(folded) {
            return Err(MessageError::KeyInOtherCase);
        }
    }
    Ok(())
}

fn check_headers(all: &HeaderMap, method: Option<&str>, names: &[&str]) -> Result<(), MessageError> {
    for (name, value) in all {
        let is = |wanted| headers::is_named(name, wanted);
        if is("mcp-method") && method.is_none_or(|method| value != method) {
            return Err(MessageError::OtherMethod);
        }
        if is("mcp-name") && !decode(value.as_bytes()).is_some_and(|given| names.iter().any(|n| n.as_bytes() == given))
        {
            return Err(MessageError::OtherName);
        }
    }
    Ok(())
}

/// Undoes the form in which a header carries a name that is not plain ASCII.
fn decode(value: &[u8]) -> Option<Vec<u8>> {
    match value.strip_prefix(b"=?base64?").and_then(|rest| rest.strip_suffix(b"?=")) {
        Some(encoded) => BASE64_STANDARD.decode(encoded).ok(),
        None => Some(value.to_vec()),
    }
}

/// `body` with the member at `path` set to `value`, which is JSON. All other values stay as they were written.
pub(super) fn with_member(body: &[u8], path: &[&str], value: &str) -> Option<Bytes> {
    fn set(json: &str, path: &[&str], value: &str) -> Option<String> {
        let Some((key, rest)) = path.split_first() else { return Some(value.to_owned()) };
        let members = Members::parse(json)?;
        Some(members.with(key, &set(members.given(key).unwrap_or("{}"), rest, value)?))
    }
    set(json::text(body).ok()?, path, value).map(Bytes::from)
}

/// Whether `value` has a member at `path`. Keys match in any case, as they do for Go's decoder.
fn has_member(value: &Value, path: &[&str]) -> bool {
    let Some((wanted, rest)) = path.split_first() else { return true };
    let mut members = value.as_object().into_iter().flatten();
    members.any(|(key, member)| fold_case(key) == fold_case(wanted) && has_member(member, rest))
}
