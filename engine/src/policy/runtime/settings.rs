//! The fields of an AccessControlPolicy, parsed and with their defaults.

use std::{net::IpAddr, time::Duration};

use http::{HeaderMap, HeaderName, Method, Uri, header};
use ipnet::IpNet;
use sluicegate_crds::{Authentication, ClaimMappings, IdentityHeader, Mode, Protocol, RuleLogic, SecretRef};

use crate::{
    base::refusal::Refusal,
    request::{
        call::Call,
        headers::{DEFAULT_API_KEY_HEADER, X_FORWARDED_FOR},
        path,
    },
};

pub(crate) const DEFAULT_MCP_REFUSAL_CODE: i32 = -32001;

/// The fields of an AccessControlPolicy, parsed and with their defaults.
#[derive(Clone, Debug)]
pub struct Settings {
    /// Whether ACLs, rules and filters run.
    pub enabled: bool,
    /// Whether decisions take effect.
    pub mode: Mode,
    /// Where allowed requests go. The first is the default.
    pub upstreams: Vec<UpstreamTarget>,
    /// How callers prove who they are.
    pub authentication: Option<Authentication>,
    /// The claims that hold each dimension of an identity.
    pub claim_mappings: ClaimMappings,
    /// Whether a 2xx body that cannot be filtered is delivered all the same.
    pub fail_open: bool,
    /// The largest request body that a rule may read.
    pub request_body_bytes: usize,
    /// The largest response that may be filtered.
    pub response_body_bytes: usize,
    pub(crate) logic: RuleLogic,
    pub(crate) default_deny: bool,
    pub(crate) default_include: bool,
    pub(crate) allow_anonymous: bool,
    pub(crate) skip_prefixes: Vec<String>,
    pub(crate) allow_cors_preflight: bool,
    pub(crate) allow_encoded_slash: bool,
    pub(crate) ignore_case: bool,
    pub(crate) trusted_proxies: Vec<IpNet>,
    pub(crate) upstream_context_key: String,
    pub(crate) forbidden_page: Option<ForbiddenPage>,
    pub(crate) problem_type_prefix: String,
    pub(crate) pass_error_bodies: bool,
    pub(crate) mcp: Option<McpSettings>,
    pub(crate) cors: Option<CorsSettings>,
    /// `None` stands for all of them.
    pub(crate) identity_headers: Option<Vec<IdentityHeader>>,
}

/// A server that allowed requests are sent to.
#[derive(Clone, Debug, PartialEq)]
pub struct UpstreamTarget {
    /// Its name in the policy.
    pub name: String,
    /// An `http` or `https` URL with no query.
    pub url: Uri,
    /// How long to wait for response headers.
    pub timeout: Duration,
    /// The HTTP version to speak.
    pub protocol: Protocol,
    /// The certificates to verify it against, in place of the system's.
    pub ca: Option<SecretRef>,
    /// Whether it gets the caller's `Host`.
    pub preserve_host: bool,
    /// Whether it gets the caller's token, password or API key.
    pub forward_credentials: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct CorsSettings {
    /// As browsers send them: in lower case, with no default port.
    pub(crate) origins: Vec<String>,
    pub(crate) any_origin: bool,
    pub(crate) allow_credentials: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct ForbiddenPage {
    pub(crate) url: String,
    /// The page's own path, which is refused outright so that a browser does not loop.
    pub(crate) path: String,
}

#[derive(Clone, Debug)]
pub(crate) struct McpSettings {
    /// As requests are matched: decoded, with no final slash.
    pub(crate) path: String,
    /// As a URL holds it.
    pub(crate) encoded_path: String,
    pub(crate) allow_methods: Vec<String>,
    /// The server's public URL, if the policy names it.
    pub(crate) resource: Option<String>,
    pub(crate) refusal_code: i32,
}

impl Settings {
    /// Whether `peer` is one of `trustedProxies`.
    pub fn trusts(&self, peer: IpAddr) -> bool {
        self.trusted_proxies.iter().any(|network| network.contains(&peer))
    }

    /// Whether the `x-auth-*` headers that `peer` sends say who the caller is.
    pub(crate) fn takes_identity_from(&self, peer: IpAddr) -> bool {
        self.authentication.as_ref().is_some_and(|spec| spec.trusted_headers == Some(true)) && self.trusts(peer)
    }

    /// A request from `peer`, as the rules of this policy see it. Unless it fails, it takes the headers.
    pub(crate) fn call(
        &self,
        method: Method,
        uri: Uri,
        headers: &mut HeaderMap,
        peer: IpAddr,
    ) -> Result<Call, Refusal> {
        let client = self.client_address(peer, headers);
        Call::new(method, uri, headers, client, self.allow_encoded_slash)
    }

    /// Whether `call` is forwarded with no authentication and no filter.
    pub(crate) fn exempts(&self, call: &Call) -> bool {
        let is_preflight = || {
            call.method() == Method::OPTIONS
                && call.headers().contains_key(header::ORIGIN)
                && call.headers().contains_key(header::ACCESS_CONTROL_REQUEST_METHOD)
        };
        self.skip_prefixes.iter().any(|prefix| path::is_under(call.path(), prefix))
            || (self.allow_cors_preflight && is_preflight())
    }

    /// Whether callers give their API keys in this header.
    pub(crate) fn is_api_key_header(&self, name: &HeaderName) -> bool {
        let keys = self.authentication.as_ref().and_then(|authentication| authentication.api_keys.as_ref());
        keys.is_some_and(|keys| {
            name.as_str().eq_ignore_ascii_case(keys.header.as_deref().unwrap_or(DEFAULT_API_KEY_HEADER))
        })
    }

    /// Whether `call` is for the policy's MCP server.
    pub(crate) fn is_for_mcp(&self, call: &Call) -> bool {
        self.mcp.as_ref().is_some_and(|mcp| match self.ignore_case {
            true => path::is_under(&path::fold_case(call.path()), &path::fold_case(&mcp.path)),
            false => path::is_under(call.path(), &mcp.path),
        })
    }

    /// The peer or, behind trusted proxies, the last `X-Forwarded-For` entry that is not one of them.
    ///
    /// `None` when that entry is no address: taking the proxy's instead would pass a rule written for insiders.
    pub(crate) fn client_address(&self, peer: IpAddr, headers: &HeaderMap) -> Option<IpAddr> {
        if !self.trusts(peer) {
            return Some(peer);
        }
        let lines = headers.get_all(X_FORWARDED_FOR).into_iter().rev();
        let hops = lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b','));
        let mut client = peer;
        for hop in hops.map(<[u8]>::trim_ascii).filter(|hop| !hop.is_empty()) {
            if !self.trusts(client) {
                break;
            }
            client = parse_hop(str::from_utf8(hop).ok()?)?;
        }
        Some(client)
    }

    /// The JSON-RPC error code of a refusal.
    pub(crate) fn mcp_refusal_code(&self) -> i32 {
        self.mcp.as_ref().map_or(DEFAULT_MCP_REFUSAL_CODE, |mcp| mcp.refusal_code)
    }

    pub(crate) fn upstream_named(&self, name: &str) -> Option<usize> {
        self.upstreams.iter().position(|upstream| upstream.name == name)
    }
}

/// Some load balancers add the client's port.
fn parse_hop(hop: &str) -> Option<IpAddr> {
    let address = hop.trim_matches(['[', ']']).parse().or_else(|_| hop.parse::<std::net::SocketAddr>().map(|s| s.ip()));
    address.ok().map(|address| address.to_canonical())
}
