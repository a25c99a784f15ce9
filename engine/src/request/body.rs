//! A request's body, for the rules that read it.

use std::{borrow::Cow, sync::OnceLock};

use bytes::Bytes;
use http::{HeaderMap, header};
use serde_json::Value;

use super::identity::Identity;
use super::{headers::tokens, media_type};
use crate::base::json::{JsonError, parse_json};

/// The charsets in which ASCII reads as it does in UTF-8. Many Java clients name the last by default.
pub(crate) const ASCII_CHARSETS: [&str; 7] =
    ["utf-8", "utf8", "ascii", "us-ascii", "latin1", "windows-1252", "iso-8859-1"];

/// A request's body.
#[derive(Debug)]
pub struct RequestBody {
    bytes: Bytes,
    json: Option<Value>,
    typed_as_json: bool,
    form_as_json: OnceLock<Result<Value, JsonError>>,
}

impl RequestBody {
    pub(crate) const fn empty() -> Self {
        Self { bytes: Bytes::new(), json: None, typed_as_json: false, form_as_json: OnceLock::new() }
    }

    /// Fails on JSON that the upstream might read differently from a rule.
    pub(crate) fn new(bytes: Bytes, headers: &HeaderMap) -> Result<Self, JsonError> {
        let types = || media_type::all(headers);
        // A form can be crafted to parse as JSON too, with another meaning.
        let is_form = types().any(|kind| kind.is_some_and(|kind| media_type::is_form(&kind)));
        let typed_as_json =
            types().count() == 1 && types().all(|kind| kind.is_some_and(|kind| media_type::is_json(&kind)));
        let json = match (!is_form).then(|| parse_json(&bytes)) {
            Some(Ok(json)) => Some(json),
            Some(Err(JsonError::Syntax(_))) | None => None,
            Some(Err(ambiguous)) => return Err(ambiguous),
        };
        Ok(Self { bytes, json, typed_as_json, form_as_json: OnceLock::new() })
    }

    /// Makes an integer beyond 64 bits equal to the caller's claim of the same value.
    pub(crate) fn read_for(mut self, caller: &Identity) -> Self {
        if let (Some(json), Cow::Owned(quoted)) = (&mut self.json, caller.claims.quote_in(&self.bytes))
            && let Ok(exact) = parse_json(&quoted)
        {
            *json = exact;
        }
        self
    }

    /// The bytes that came.
    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    /// The body as text.
    pub fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(&self.bytes)
    }

    /// The body's JSON, if it parses and is not sent as a form.
    pub fn json(&self) -> Option<&Value> {
        self.json.as_ref()
    }

    /// The body's JSON, even if it is sent as a form. It fails on JSON that parsers read differently.
    pub(crate) fn json_of_any_type(&self) -> Result<Option<&Value>, &JsonError> {
        match self.json().map_or_else(|| self.form_as_json.get_or_init(|| parse_json(&self.bytes)).as_ref(), Ok) {
            Err(JsonError::Syntax(_)) => Ok(None),
            parsed => parsed.map(Some),
        }
    }

    /// The body's JSON, if it parses and its `Content-Type` says JSON.
    pub fn typed_json(&self) -> Option<&Value> {
        self.json().filter(|_| self.typed_as_json)
    }
}

pub(crate) fn is_compressed(headers: &HeaderMap) -> bool {
    tokens(headers, header::CONTENT_ENCODING).any(|coding| !coding.eq_ignore_ascii_case(b"identity"))
}

/// Whether `Content-Type` names no charset but these. Some servers honour UTF-7, in which the same bytes mean something
/// else.
pub(crate) fn has_charset_among(headers: &HeaderMap, accepted: &[&str]) -> bool {
    headers.get_all(header::CONTENT_TYPE).iter().all(|value| {
        let value = String::from_utf8_lossy(value.as_bytes()).to_ascii_lowercase();
        let parameters = value.split(';').filter_map(|parameter| parameter.split_once('='));
        let mut charsets = parameters.filter(|(name, _)| name.trim().starts_with("charset"));
        charsets.all(|(_, charset)| accepted.contains(&charset.trim().trim_matches('"')))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_content_type_says_which_variables_get_the_json() {
        for (content_type, json, typed_json) in [
            ("Application/JSON; charset=utf-8", true, true),
            ("application/merge-patch+json", true, true),
            ("text/plain", true, false),
            ("application/x-www-form-urlencoded", false, false),
        ] {
            let headers = HeaderMap::from_iter([(header::CONTENT_TYPE, content_type.parse().unwrap())]);
            let body = RequestBody::new("{}".into(), &headers).unwrap();
            assert_eq!((body.json().is_some(), body.typed_json().is_some()), (json, typed_json), "{content_type}");
        }
    }
}
