//! The `WWW-Authenticate` values of a 401.

use http::HeaderValue;
use sluicegate_crds::Authentication;
use sluicegate_engine::{Refusal, flow::Verdict};

pub(crate) struct Challenges {
    bearer: Option<String>,
    others: Vec<String>,
}

impl Challenges {
    pub(super) fn new(spec: &Authentication, policy: &str) -> Self {
        let challenge = |scheme: &str, realm: &str| format!("{scheme} realm={}", quoted(realm));
        let basic = spec.basic.as_ref().map(|basic| challenge("Basic", basic.realm.as_deref().unwrap_or(policy)));
        let api_key = spec.api_keys.as_ref().map(|_| challenge("ApiKey", policy));
        let others: Vec<_> = basic.into_iter().chain(api_key).collect();
        // A 401 must name some scheme, even where only a proxy in front authenticates.
        Self { bearer: (!spec.jwt.is_empty() || others.is_empty()).then(|| challenge("Bearer", policy)), others }
    }

    pub(crate) fn of(&self, verdict: &Verdict, refusal: &Refusal) -> impl Iterator<Item = HeaderValue> {
        let bearer = self.bearer.clone().map(|mut challenge| {
            if refusal.is_of_token() {
                challenge += r#", error="invalid_token""#;
            }
            challenge
                .extend(verdict.resource_metadata_url().map(|url| format!(", resource_metadata={}", quoted(&url))));
            challenge
        });
        bearer.into_iter().chain(self.others.iter().cloned()).filter_map(|text| text.try_into().ok())
    }
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}
