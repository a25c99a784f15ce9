//! Compiles a policy's `cors`.

use http::Uri;
use sluicegate_crds::Cors;

use super::lists::each;
use crate::{base::finding::Findings, policy::runtime::settings::CorsSettings};

pub(super) fn compile(spec: &Cors, findings: &mut Findings) -> CorsSettings {
    const FIELD: &str = "spec.cors.allowOrigins";
    let any_origin = spec.allow_origins.iter().any(|origin| origin == "*");
    let allow_credentials = spec.allow_credentials.unwrap_or(false);
    if spec.allow_origins.is_empty() {
        findings.warning(FIELD, "no origin is listed, so no answer carries CORS headers");
    }
    if any_origin && allow_credentials {
        findings.error(FIELD, "browsers refuse `*` together with `allowCredentials`").help("list the origins");
    }
    let origins = each(FIELD, &spec.allow_origins, findings, |text, field, findings| {
        let origin = as_browsers_send(text);
        if origin.is_none() && text != "*" {
            findings
                .error(field, format!("`{text}` is no origin"))
                .help("write a scheme and a host with no path and no wildcard, such as `https://app.example`");
        }
        origin
    });
    CorsSettings { origins, any_origin, allow_credentials }
}

/// In lower case, with no final slash and no default port.
fn as_browsers_send(origin: &str) -> Option<String> {
    let uri: Uri = origin.to_ascii_lowercase().parse().ok().filter(|_| !origin.contains(['*', '@', '?', '#']))?;
    let (scheme, authority) = (uri.scheme_str()?, uri.authority().filter(|_| matches!(uri.path(), "" | "/"))?);
    let host = Some(authority.host()).filter(|host| !host.is_empty())?;
    match (scheme, authority.port_u16()) {
        (_, None) if authority.as_str() != host => None,
        (_, None) | ("http", Some(80)) | ("https", Some(443)) => Some(format!("{scheme}://{host}")),
        (_, Some(port)) => Some(format!("{scheme}://{host}:{port}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_origin_is_kept_as_a_browser_sends_it() {
        for (written, sent) in [
            ("https://App.Example:443/", Some("https://app.example")),
            ("http://[::1]:3000", Some("http://[::1]:3000")),
            ("capacitor://localhost", Some("capacitor://localhost")),
            ("https://app.example/login", None),
            ("https://*.example", None),
            ("https://app.example:port", None),
            ("app.example", None),
            ("null", None),
        ] {
            assert_eq!(as_browsers_send(written).as_deref(), sent, "{written}");
        }
    }
}
