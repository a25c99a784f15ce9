//! Makes the links that an API gives, such as `next`, lead to the gateway.

use http::{HeaderValue, Uri};

use crate::{
    base::json::Outline,
    request::{
        call::Call,
        headers::{X_FORWARDED_HOST, X_FORWARDED_PROTO},
    },
};

/// The two ends of one request.
pub(crate) struct Links<'a> {
    pub(crate) upstream: Option<&'a Uri>,
    pub(crate) call: &'a Call,
}

impl Links<'_> {
    /// Rewrites each string that is a link, in the JSON value from `start` on.
    pub(super) fn rewrite_json(&self, output: &mut Vec<u8>, start: usize) {
        let json = output.split_off(start);
        let outline = str::from_utf8(&json).ok().and_then(|json| Outline::of(json).ok());
        let mut copied = 0;
        for value in outline.iter().flat_map(|outline| outline.top().and_descendants()) {
            let text = value.scalar_text();
            if let Some(link) = text.as_deref().and_then(|text| self.rewritten(str::from_utf8(text).ok()?)) {
                output.extend_from_slice(&json[copied..value.span().start]);
                serde_json::to_writer(&mut *output, &link).expect("a Vec takes every write");
                copied = value.span().end;
            }
        }
        output.extend_from_slice(&json[copied..]);
    }

    /// Rewrites a header that is a link, or has links in angle brackets as `Link` does.
    pub(super) fn rewrite_header(&self, value: &mut HeaderValue) {
        let Ok(text) = str::from_utf8(value.as_bytes()) else { return };
        let parts: Vec<_> = text.split('<').map(|part| self.rewritten(part).unwrap_or_else(|| part.into())).collect();
        if let Ok(rewritten) = parts.join("<").try_into() {
            *value = rewritten;
        }
    }

    fn rewritten(&self, link: &str) -> Option<String> {
        let upstream = self.upstream?;
        // An API that believes `X-Forwarded-Proto` writes the caller's scheme before its own host.
        let (scheme, rest) = link.split_once("://")?;
        let default_port = match scheme.to_ascii_lowercase().as_str() {
            "http" => 80,
            "https" => 443,
            _ => return None,
        };
        let (authority, rest) = rest.split_at(rest.find(['/', '?', '#', '>']).unwrap_or(rest.len()));
        let authority: http::uri::Authority = authority.parse().ok()?;
        let own_default = if upstream.scheme_str() == Some("https") { 443 } else { 80 };
        let is_same_port = match (authority.port_u16(), upstream.port_u16()) {
            (None, None) => true,
            (port, own) => port.unwrap_or(default_port) == own.unwrap_or(own_default),
        };
        let rest = rest.strip_prefix(upstream.path().trim_end_matches('/'))?;
        let is_upstream = is_same_port && authority.host().eq_ignore_ascii_case(upstream.host()?);
        (is_upstream && (rest.is_empty() || rest.starts_with(['/', '?', '#', '>']))).then(|| self.origin() + rest)
    }

    /// The scheme and host that the caller used. Behind several proxies, the first entry is the caller's.
    fn origin(&self) -> String {
        let first = |name| self.call.headers().get(name)?.to_str().ok()?.split(',').next().map(str::trim);
        let host = first(X_FORWARDED_HOST).filter(|host| host.parse::<http::uri::Authority>().is_ok());
        let is_tls = first(X_FORWARDED_PROTO).is_some_and(|scheme| scheme.eq_ignore_ascii_case("https"));
        format!("{}://{}", if is_tls { "https" } else { "http" }, host.unwrap_or("localhost"))
    }
}
