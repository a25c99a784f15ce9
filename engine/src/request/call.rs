//! A request, as rules see it.

use std::{
    borrow::Cow,
    collections::BTreeMap,
    net::IpAddr,
    sync::{Arc, LazyLock},
};

use http::{HeaderMap, HeaderValue, Method, Uri, header};
use sluicegate_crds::Object;

use super::{
    body::RequestBody,
    endpoint::EndpointView,
    headers::{self, X_AUTH_CONTEXT, X_CORRELATION_ID},
    identity::{Identity, scalar_text},
    path::{self, NormalPath},
};
use crate::base::refusal::{Code, Refusal};

static ANONYMOUS: LazyLock<Identity> = LazyLock::new(Identity::default);

/// A request, as rules see it.
#[derive(Clone, Debug)]
pub struct Call {
    method: Method,
    uri: Uri,
    /// `None` when the URI's own path needs no normalising.
    rewritten: Option<Box<NormalPath>>,
    headers: HeaderMap,
    correlation_id: HeaderValue,
    client: Option<IpAddr>,
    identity: Option<Arc<Identity>>,
    context: BTreeMap<String, String>,
    pub(crate) endpoint: Option<Arc<EndpointView>>,
    pub(crate) body: Option<Arc<RequestBody>>,
    pub(crate) tool: Option<Arc<ToolCall>>,
    /// Set when the call is simulated, to tell whether its tool is listed.
    pub(crate) unknown: Option<Unknown>,
}

/// What is not known of a call that is simulated for `tools/list`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unknown {
    Arguments,
    /// A guard that sets the context depends on the arguments.
    ArgumentsAndContext,
}

/// The MCP tool that a request calls.
#[derive(Clone, Debug, PartialEq)]
pub struct ToolCall {
    /// The tool's name.
    pub name: String,
    /// What it is called with.
    pub arguments: Object,
}

impl Call {
    /// The method, in upper case.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// The normalised path: decoded, with no `;parameters` and no final slash.
    pub fn path(&self) -> &str {
        match (&self.rewritten, self.uri.path()) {
            (Some(path), _) => &path.matched,
            (None, "/") => "/",
            (None, path) => path.strip_suffix('/').unwrap_or(path),
        }
    }

    /// The same path, with the final slash that the upstream gets.
    pub(crate) fn path_with_final_slash(&self) -> Cow<'_, str> {
        match &self.rewritten {
            None => self.uri.path().into(),
            Some(path) if path.forwarded.ends_with('/') && path.matched != "/" => format!("{}/", path.matched).into(),
            Some(path) => path.matched.as_str().into(),
        }
    }

    /// The query as it came, or `""`.
    pub fn query(&self) -> &str {
        self.uri.query().unwrap_or_default()
    }

    /// The headers, with the `x-auth-*` ones that the upstream would get.
    pub fn headers(&self) -> &HeaderMap {
        &self.headers
    }

    /// A header's values, joined with `, `.
    pub fn joined_header(&self, name: &str) -> Option<Cow<'_, str>> {
        let values = self.headers.get_all(name).into_iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
        values.reduce(|joined, value| format!("{joined}, {value}").into())
    }

    /// Each header's name in lower case, with its values joined.
    pub fn joined_headers(&self) -> impl Iterator<Item = (&str, Cow<'_, str>)> {
        self.headers.keys().filter_map(|name| Some((name.as_str(), self.joined_header(name.as_str())?)))
    }

    /// The host that the caller asked for, or `""`.
    pub fn host(&self) -> &str {
        self.headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or_default()
    }

    /// The client's address. `None` when a trusted proxy named something that is no address.
    pub fn client(&self) -> Option<IpAddr> {
        self.client
    }

    /// The body, if a rule of this endpoint reads it. Otherwise it is empty.
    pub fn body(&self) -> &RequestBody {
        static EMPTY: RequestBody = RequestBody::empty();
        self.body.as_deref().unwrap_or(&EMPTY)
    }

    /// Who the caller is.
    pub fn identity(&self) -> &Identity {
        self.identity.as_deref().unwrap_or(&ANONYMOUS)
    }

    /// The `x-correlation-id` that came, or the one that was made.
    pub fn correlation_id(&self) -> &str {
        self.correlation_id.to_str().unwrap_or_default()
    }

    /// The key of the endpoint that matched.
    pub fn endpoint(&self) -> Option<&str> {
        self.endpoint.as_ref().map(|endpoint| &*endpoint.key)
    }

    /// The endpoint's `permission`.
    pub fn permission(&self) -> Option<&Object> {
        self.endpoint.as_ref()?.spec.permission.as_ref()
    }

    /// The name and value of each variable in the endpoint's template.
    pub fn path_parameters(&self) -> impl Iterator<Item = (&str, &str)> {
        let route = self.endpoint.as_ref().and_then(|endpoint| endpoint.route.as_ref()).filter(|_| self.tool.is_none());
        route.into_iter().flat_map(|route| route.captures(self.path()))
    }

    /// The endpoint's `action`, else the method in lower case.
    pub fn action(&self) -> Cow<'_, str> {
        let action = self.endpoint.as_ref().and_then(|endpoint| endpoint.spec.action.as_deref());
        action.map_or_else(|| self.method.as_str().to_ascii_lowercase().into(), Cow::from)
    }

    /// The endpoint's `resource`, filled from the path or the tool's arguments; else the path.
    pub fn resource(&self) -> Result<Cow<'_, str>, String> {
        let Some(template) = self.endpoint.as_ref().and_then(|endpoint| endpoint.resource.as_ref()) else {
            return Ok(self.path().into());
        };
        let value_of = |name: &str| match self.tool() {
            Some(tool) => tool.arguments.get(name).and_then(scalar_text).map(Cow::into_owned),
            None => self.path_parameters().find(|(variable, _)| *variable == name).map(|(_, value)| value.to_owned()),
        };
        template.fill(value_of).map(Cow::from).map_err(|missing| missing.to_string())
    }

    /// The scalar claims as strings, overlaid by the context.
    pub fn attributes(&self) -> BTreeMap<&str, Cow<'_, str>> {
        let claims = self.identity().claims().iter().filter_map(|(name, value)| Some((&**name, scalar_text(value)?)));
        claims.chain(self.context.iter().map(|(key, value)| (&**key, value.into()))).collect()
    }

    /// What guards have set so far.
    pub fn context(&self) -> &BTreeMap<String, String> {
        &self.context
    }

    /// The MCP tool that is called.
    pub fn tool(&self) -> Option<&ToolCall> {
        self.tool.as_deref()
    }

    pub(crate) fn set_context(&mut self, entries: &BTreeMap<String, String>) {
        self.context.extend(entries.clone());
        self.headers.insert(X_AUTH_CONTEXT, headers::json_value(&self.context));
    }
}

/// For the gateway's use. An engine needs none of these.
#[doc(hidden)]
impl Call {
    /// Normalises the path, and removes the headers that only the gateway may set.
    pub(crate) fn new(
        method: Method,
        uri: Uri,
        headers: &mut HeaderMap,
        client: Option<IpAddr>,
        allow_encoded_slash: bool,
    ) -> Result<Self, Refusal> {
        let rewritten = (!path::is_plain(uri.path()))
            .then(|| path::normalise(uri.path(), allow_encoded_slash).map(Box::new))
            .transpose()
            .map_err(|fault| Refusal::new(Code::BadRequest, fault.to_string()))?;
        let mut headers = std::mem::take(headers);
        headers::remove_where(&mut headers, headers::is_reserved);
        let kept = headers.get(X_CORRELATION_ID).filter(|id| !id.is_empty() && id.to_str().is_ok()).cloned();
        let correlation_id = kept.unwrap_or_else(new_correlation_id);
        headers.insert(X_CORRELATION_ID, correlation_id.clone());
        Ok(Self {
            method: upper_case(method),
            client,
            uri,
            rewritten,
            headers,
            correlation_id,
            identity: None,
            context: BTreeMap::new(),
            endpoint: None,
            body: None,
            tool: None,
            unknown: None,
        })
    }

    /// A GET of `uri` from the same client, with the same headers. It has no identity yet, and no context.
    pub(crate) fn to_get(&self, uri: Uri, allow_encoded_slash: bool) -> Result<Self, Refusal> {
        let mut headers = self.headers.clone();
        headers::remove_where(&mut headers, |name| name.as_str().starts_with("content-"));
        Self::new(Method::GET, uri, &mut headers, self.client, allow_encoded_slash)
    }

    pub(crate) fn with_method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    pub(crate) fn shared_identity(&self) -> Option<Arc<Identity>> {
        self.identity.clone()
    }

    /// Says who the caller is.
    pub(crate) fn identify(&mut self, identity: Arc<Identity>) {
        identity.write_headers(&mut self.headers);
        self.identity = Some(identity);
    }

    /// The URI as it came.
    pub fn uri(&self) -> &Uri {
        &self.uri
    }

    /// The path that the upstream gets.
    pub fn forwarded_path(&self) -> &str {
        self.rewritten.as_ref().map_or(self.uri.path(), |path| &path.forwarded)
    }

    /// The headers, for the gateway to send on.
    pub(crate) fn headers_mut(&mut self) -> &mut HeaderMap {
        &mut self.headers
    }
}

/// Some upstreams take `delete` for `DELETE`, so it must not get past the rules as an unknown method.
fn upper_case(method: Method) -> Method {
    if !method.as_str().bytes().any(|byte| byte.is_ascii_lowercase()) {
        return method;
    }
    method.as_str().to_ascii_uppercase().parse().unwrap_or(method)
}

fn new_correlation_id() -> HeaderValue {
    let random = fastrand::u128(..);
    let digits: [u8; 32] = std::array::from_fn(|index| b"0123456789abcdef"[(random >> (4 * index)) as usize & 0xf]);
    HeaderValue::from_bytes(&digits).expect("hexadecimal digits are printable")
}
