//! Deciding a request that the gateway makes in the caller's name.

use http::Uri;

use super::{decide::Decider, driver::Driver, verdict::Verdict};
use crate::base::refusal::Refusal;

/// Decides a GET of `uri` as if the caller of `verdict` had sent it, with the same headers and no body.
#[expect(dead_code, reason = "nothing makes a lookup yet")]
pub(super) async fn decide_get(driver: &mut impl Driver, verdict: &Verdict, uri: Uri) -> Result<Verdict, Refusal> {
    let call = verdict.call.to_get(uri, verdict.settings().allow_encoded_slash)?;
    let mut decider = Decider::new(verdict.runtime.clone(), call, driver.rehearsal());
    decider.admit(verdict.call.shared_identity());
    Ok(decider.decide().await)
}
