//! The responses that the gateway makes itself.

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Response, StatusCode, header};
use percent_encoding::utf8_percent_encode;

use super::{cors, verdict::Verdict};
use crate::{
    base::refusal::Refusal,
    policy::runtime::settings::Settings,
    request::{headers::X_CORRELATION_ID, path::ESCAPED_IN_URI},
};

/// What the caller gets for a request with these `headers` that was too malformed to be decided.
pub fn answer_undecided(settings: &Settings, headers: &HeaderMap, refusal: &Refusal) -> Response<Bytes> {
    let mut response = refusal.to_problem(Some(&settings.problem_type_prefix));
    cors::allow(settings, headers, response.headers_mut());
    response
}

impl Verdict {
    /// What the caller gets for `refusal`: the problem document, as a redirect if the policy has `forbiddenUrl`.
    pub fn answer(&self, refusal: &Refusal) -> Response<Bytes> {
        let mut response = refusal.to_problem(Some(&self.settings().problem_type_prefix));
        if let Some(location) = self.redirect(refusal) {
            *response.status_mut() = StatusCode::SEE_OTHER;
            response.headers_mut().insert(header::LOCATION, location);
        }
        self.own_answer(response)
    }

    /// Adds the headers that every answer of the gateway's own has.
    pub(super) fn own_answer(&self, mut response: Response<Bytes>) -> Response<Bytes> {
        let correlation_id = self.call.headers().get(X_CORRELATION_ID);
        response.headers_mut().extend(correlation_id.map(|id| (X_CORRELATION_ID, id.clone())));
        cors::allow(self.settings(), self.call.headers(), response.headers_mut());
        response
    }

    fn redirect(&self, refusal: &Refusal) -> Option<HeaderValue> {
        let (call, page) = (&self.call, self.settings().forbidden_page.as_ref()?);
        if refusal.status != StatusCode::FORBIDDEN || refusal.relays_status() || call.path() == page.path {
            return None;
        }
        let uri = match call.uri().query() {
            Some(query) => format!("{}?{query}", call.forwarded_path()),
            None => call.forwarded_path().to_owned(),
        };
        page.url.replace("{uri}", &utf8_percent_encode(&uri, ESCAPED_IN_URI).to_string()).try_into().ok()
    }
}
