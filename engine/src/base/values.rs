//! Parsers of the small values that several kinds hold. Each reports its own finding.

use std::{
    path::{Component, Path},
    time::Duration,
};

use http::{StatusCode, Uri, uri::InvalidUri};
use jsonptr::{Pointer, PointerBuf};
use sluicegate_crds::SecretRef;

use crate::base::finding::{Finding, Findings};

/// Longer than anyone means to wait, and short enough that no deadline overflows.
const MAX_DURATION: Duration = Duration::from_secs(365 * 24 * 3600);

pub(crate) fn duration(text: Option<&str>, default: Duration, field: &str, findings: &mut Findings) -> Duration {
    let Some(text) = text else { return default };
    match humantime::parse_duration(text) {
        Ok(duration) if !duration.is_zero() && duration <= MAX_DURATION => return duration,
        Ok(_) => findings.error(field, format!("the duration `{text}` must be above zero and at most a year")),
        Err(_) => findings.error(field, format!("`{text}` is no duration")).help("write it as `500ms`, `30s` or `5m`"),
    };
    default
}

pub(crate) fn url(text: &str, field: &str, findings: &mut Findings) -> Option<Uri> {
    parse_url(text).map_err(|error| findings.error(field, error.to_string())).ok()
}

/// Why a text is no URL that the gateway can use.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it all")]
pub enum UrlError {
    #[error("`{0}` is no URL: {1}")]
    Syntax(String, InvalidUri),
    #[error("`{0}` is no URL: it must start with `http://` or `https://` and a host")]
    NotHttp(String),
    #[error("a URL must not hold credentials, since no secret may enter a bundle")]
    Credentials,
    #[error("`{0}` is no URL: its port is not a number from 1 to 65535")]
    Port(String),
}

/// An absolute `http` or `https` URL.
pub fn parse_url(text: &str) -> Result<Uri, UrlError> {
    let uri: Uri = text.parse().map_err(|error| UrlError::Syntax(text.into(), error))?;
    let authority = uri.authority().filter(|_| matches!(uri.scheme_str(), Some("http" | "https")));
    let Some(authority) = authority.filter(|authority| !authority.host().is_empty()) else {
        return Err(UrlError::NotHttp(text.into()));
    };
    if authority.as_str().contains('@') {
        return Err(UrlError::Credentials);
    }
    if authority.as_str() != authority.host() && authority.port_u16().is_none_or(|port| port == 0) {
        return Err(UrlError::Port(text.into()));
    }
    Ok(uri)
}

/// Checks a path that must stay under the mount directory.
pub(crate) fn mounted_path(text: &str, field: &str, findings: &mut Findings) {
    let descends = Path::new(text).components().all(|part| matches!(part, Component::Normal(_)));
    if text.is_empty() || !descends || text.contains('\0') {
        findings.error(field, format!("`{text}` is no path under the mount directory"));
    }
}

pub(crate) fn secret_ref(secret: &SecretRef, field: &str, findings: &mut Findings) {
    for (part, text) in [("name", &secret.name), ("key", &secret.key)] {
        let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.'));
        if !is_plain || matches!(text.as_str(), "" | "." | "..") {
            findings
                .error(format!("{field}.{part}"), format!("`{text}` is no {part} of a Secret"))
                .help("use letters, digits, `-`, `_` and `.`");
        }
    }
}

/// Checks a claim's name, which is a JSON pointer if it starts with a slash.
pub(crate) fn claim_name(text: &str, field: &str, findings: &mut Findings) {
    if text.is_empty() {
        findings.error(field, "a claim's name must not be empty");
    } else if text.starts_with('/') && Pointer::parse(text).is_err() {
        findings.error(field, format!("`{text}` is no JSON pointer: `~` is written `~0`"));
    } else {
        warn_of_dotted_claim(text, field, findings);
    }
}

/// A dot is part of a claim's name, as in `https://example.com/roles`. Outside a URL, a nested claim was probably
/// meant.
pub(crate) fn warn_of_dotted_claim<'f>(name: &str, field: &str, findings: &'f mut Findings) -> Option<&'f mut Finding> {
    let is_url = name.contains("://") || name.starts_with("urn:");
    (name.contains('.') && !name.starts_with('/') && !is_url).then(|| {
        let pointer = PointerBuf::from_tokens(name.split('.'));
        findings
            .warning(field, format!("`{name}` names one claim with a dot in its name, and no nested claim"))
            .help(format!("for a nested claim, write the JSON pointer `{pointer}`"))
    })
}

pub(crate) fn status_code(number: i32) -> Option<StatusCode> {
    u16::try_from(number).ok().filter(|number| *number < 600).and_then(|number| StatusCode::from_u16(number).ok())
}
