//! The annotations by which a `permit` changes the response.

use cedar_policy::{Effect, Policy};
use http::{HeaderName, HeaderValue};

use super::{POLICIES, depth};
use crate::{
    base::finding::{Findings, closest},
    filter,
    languages::Mutation,
};

/// Appending one of these would corrupt the response.
const FRAMING_HEADERS: [&str; 9] = [
    "connection",
    "content-encoding",
    "content-length",
    "keep-alive",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// What is wrong with an annotation. The message follows the annotation's name.
#[derive(Debug, thiserror::Error)]
enum AnnotationError {
    #[error("must be `Name: value`")]
    NoColon,
    #[error("has no valid header name")]
    BadName,
    #[error("cannot add `{0}`, which says how the response is transferred")]
    Framing(HeaderName),
    #[error("has a control character in its value")]
    BadValue,
    #[error("names no field")]
    NoField,
}

/// What `policy`, which is part of `text`, does to a response.
pub(super) fn read(policy: &Policy, text: &str, findings: &mut Findings) -> Mutation {
    let mut mutation = Mutation::default();
    for (key, value) in policy.annotations() {
        let applied = match key {
            _ if key == "redact" || key.starts_with("redact_") => fields(value).map(|fields| {
                if let Some(warning) = filter::warn_of_literal_name(&fields, true, POLICIES, findings) {
                    warning.at(text, place(policy, key, text));
                }
                mutation.redact.extend(fields.into_iter().map(String::from));
            }),
            "body" => {
                mutation.body = Some(value.to_owned().into());
                Ok(())
            }
            _ if key == "header" || key.starts_with("header_") => {
                header(value).map(|header| mutation.headers.push(header))
            }
            _ => {
                if let Some(meant) = closest(key, ["header", "redact", "body"]) {
                    findings
                        .warning(POLICIES, format!("`@{key}` does nothing"))
                        .at(text, place(policy, key, text))
                        .help(format!("did you mean `@{meant}`?"));
                }
                continue;
            }
        };
        let finding = match applied {
            Err(fault) => findings.error(POLICIES, format!("`@{key}` {fault}")),
            Ok(()) if policy.effect() == Effect::Forbid => {
                findings.warning(POLICIES, format!("`@{key}` does nothing on a `forbid`"))
            }
            Ok(()) => continue,
        };
        finding.at(text, place(policy, key, text));
    }
    mutation
}

/// Where the annotation is. A policy prints as it was written.
fn place(policy: &Policy, key: &str, text: &str) -> std::ops::Range<usize> {
    let start = text.find(&policy.to_string()).unwrap_or(0);
    let at = start + depth::tokens(&text[start..]).find(|(_, token)| *token == key).map_or(0, |(at, _)| at);
    at..at + key.len()
}

fn header(annotation: &str) -> Result<(HeaderName, HeaderValue), AnnotationError> {
    let (name, value) = annotation.split_once(':').ok_or(AnnotationError::NoColon)?;
    let name: HeaderName = name.trim().parse().map_err(|_| AnnotationError::BadName)?;
    if FRAMING_HEADERS.contains(&name.as_str()) {
        return Err(AnnotationError::Framing(name));
    }
    Ok((name, value.trim().parse().map_err(|_| AnnotationError::BadValue)?))
}

fn fields(annotation: &str) -> Result<Vec<&str>, AnnotationError> {
    let names = annotation.split(',').map(|name| filter::unmarked(name.trim()));
    let fields: Vec<_> = names.filter(|name| !name.is_empty()).collect();
    if fields.is_empty() { Err(AnnotationError::NoField) } else { Ok(fields) }
}
