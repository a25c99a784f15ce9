//! Tells an MCP client where to get a token, by the protected resource metadata of RFC 9728.

use bytes::Bytes;
use http::{Method, Response, Uri};
use serde_json::json;

use super::reply;
use crate::{
    base::values::parse_url,
    flow::verdict::Verdict,
    policy::runtime::settings::McpSettings,
    request::{hop, path},
};

const WELL_KNOWN: &str = "/.well-known/oauth-protected-resource";

/// The MCP server as its clients name it, and the issuers that they may sign in with.
struct ProtectedResource<'v> {
    url: String,
    uri: Uri,
    issuers: Vec<&'v str>,
}

impl Verdict {
    /// The metadata document, if that is what the call asks for.
    pub(in crate::flow) fn resource_metadata(&self) -> Option<Response<Bytes>> {
        let mcp = self.settings().mcp.as_ref()?;
        let asked = self.call.path().strip_prefix(WELL_KNOWN)?;
        let ProtectedResource { url, uri, issuers } = self.protected_resource(mcp)?;
        // A client that has no hint tries the resource's own path, and then none. A proxy in front may change the path.
        let public = path::normalise(uri.path(), true).ok()?.matched;
        let is_ours = ["", &mcp.path, &public].iter().any(|path| path.trim_end_matches('/') == asked);
        (is_ours && matches!(*self.call.method(), Method::GET | Method::HEAD)).then(|| {
            let document =
                json!({"resource": url, "authorization_servers": issuers, "bearer_methods_supported": ["header"]});
            self.own_answer(reply::response(document.to_string()))
        })
    }

    /// Where the metadata is, for the 401 of a call to the MCP server.
    pub fn resource_metadata_url(&self) -> Option<String> {
        let mcp = self.settings().mcp.as_ref().filter(|_| self.settings().is_for_mcp(&self.call))?;
        let uri = self.protected_resource(mcp)?.uri;
        Some(format!("{}://{}{WELL_KNOWN}{}", uri.scheme()?, uri.authority()?, uri.path().trim_end_matches('/')))
    }

    fn protected_resource(&self, mcp: &McpSettings) -> Option<ProtectedResource<'_>> {
        let mut issuers = Vec::new();
        for provider in &self.settings().authentication.as_ref()?.jwt {
            // A client can do nothing with an issuer that is no URL.
            if parse_url(&provider.issuer).is_ok() && !issuers.contains(&&*provider.issuer) {
                issuers.push(&*provider.issuer);
            }
        }
        let url = mcp.resource.clone().or_else(|| {
            let (scheme, host) = hop::public_origin(self.call.headers())?;
            Some(format!("{scheme}://{host}{}", mcp.encoded_path.trim_end_matches('/')))
        })?;
        Some(ProtectedResource { uri: parse_url(&url).ok().filter(|_| !issuers.is_empty())?, url, issuers })
    }
}
