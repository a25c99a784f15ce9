//! Makes the links that an API gives, such as `next`, lead to the gateway.

use http::{HeaderValue, Uri};

use crate::{
    base::json::Outline,
    request::{call::Call, hop, link},
};

/// The upstream whose links are rewritten, and the call that says where they should lead.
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
        let parts = text.split('<').map(|part| {
            let (link, rest) = part.split_at(part.find('>').unwrap_or(part.len()));
            self.rewritten(link).unwrap_or_else(|| link.into()) + rest
        });
        if let Ok(rewritten) = parts.collect::<Vec<_>>().join("<").try_into() {
            *value = rewritten;
        }
    }

    /// Only a whole URL counts, since a string that looks like a path may be anything.
    fn rewritten(&self, link: &str) -> Option<String> {
        let request = self.call.headers();
        let path = link::path_through_gateway(link, self.upstream.filter(|_| !link.starts_with('/'))?, request)?;
        // Do not add a `/` to a link to the root that had none, since a client may append a path to it.
        let is_root = |rest: &&str| (rest.is_empty() || rest.starts_with(['?', '#'])) && !link.ends_with(&path);
        let path = path.strip_prefix('/').filter(is_root).unwrap_or(&path);
        Some(match hop::public_origin(request) {
            Some((scheme, host)) => format!("{scheme}://{host}{path}"),
            None => format!("http://localhost{path}"),
        })
    }
}
