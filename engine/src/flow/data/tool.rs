//! `data` and `requireRow` on an MCP tool.

use std::sync::Arc;

use http::{StatusCode, response::Parts};
use sluicegate_crds::{Mode, Object};

use super::{Stop, lookup};
use crate::{
    base::refusal::{Code, Refusal},
    data::{self, Grants, Notes, READ, Reading, Shown},
    filter::{Filtered, Withheld},
    flow::{driver::Driver, verdict::Verdict},
};

/// Decides the rest of a tool's call. Returns the pins to add to its arguments.
pub(in crate::flow) async fn govern_tool(driver: &mut impl Driver, verdict: &mut Verdict) -> Object {
    let mut notes = Notes::new(verdict.trace.is_some());
    let outcome = plan(driver, verdict, &mut notes).await;
    verdict.take_notes(notes);
    let planned = outcome.map_err(|stop| verdict.stop(stop)).ok().flatten();
    let Some((reading, pins)) = planned else { return Object::new() };
    if verdict.mode() == Mode::Audit {
        verdict.reading = Some(Arc::new(reading.without_gateways_pins(&verdict.call)));
        return Object::new();
    }
    let Verdict { runtime, call, .. } = verdict;
    data::headers::close_for_tool(call.headers_mut(), &reading.layout, |name| runtime.settings.is_api_key_header(name));
    verdict.reading = Some(Arc::new(reading));
    pins
}

async fn plan(
    driver: &mut impl Driver,
    verdict: &Verdict,
    notes: &mut Notes,
) -> Result<Option<(Reading, Object)>, Stop> {
    let planned = match verdict.governed().zip(verdict.call.tool()) {
        Some((governed, tool)) => {
            Some(Reading::tool(governed.layout, governed.readers(notes)?, &tool.arguments, notes)?)
        }
        None => None,
    };
    lookup::require_row(driver, verdict, notes).await?;
    Ok(planned)
}

/// What the caller sees of one JSON text in a tool's result.
pub(in crate::flow) fn filter_tool_json(
    verdict: &Verdict,
    reading: &Reading,
    json: &[u8],
    notes: &mut Notes,
) -> Result<Filtered, Withheld> {
    let Shown { body, rows_in, rows_out, .. } =
        reading.filter(json, &verdict.runtime.data_policies, &verdict.link_ends(), notes)?;
    let replacement = verdict.mutation().and_then(|mutation| mutation.body.as_ref());
    Ok(Filtered { body: replacement.map_or(body, |replacement| replacement.to_vec()), rows_in, rows_out })
}

/// Closes the head of the server's reply, if the tool has `data`. `refusal` is what has replaced the result.
pub(in crate::flow) fn close_tool_head(verdict: &Verdict, head: &mut Parts, refusal: Option<&Refusal>) {
    let Some(reading) = &verdict.reading else { return };
    if refusal.is_some_and(|refusal| refusal.is(Code::NotFound)) {
        head.status = StatusCode::OK;
        return data::headers::close_for_absent_row(&mut head.headers);
    }
    let is_covered = refusal.is_none() && head.status.is_success() && reading.subject.is_covered();
    data::headers::close_tool_response(&mut head.headers, &reading.layout, is_covered, &verdict.link_ends());
}

/// Whether the grants could let this caller call the tool, with some arguments.
pub(in crate::flow) fn may_call_tool(verdict: &Verdict) -> bool {
    let endpoint = verdict.endpoint().filter(|_| verdict.needs_data_steps() && verdict.mode() == Mode::Enforce);
    let Some((endpoint, links)) = endpoint.and_then(|endpoint| Some((endpoint, endpoint.data_links()?))) else {
        return true;
    };
    // The lookup's path depends on the arguments, so only the roles of its grants can be checked here.
    let required =
        links.required.and_then(|collection| verdict.runtime.endpoints[collection].data_links()?.policy.as_ref());
    let action = endpoint.spec.require_row.as_ref().and_then(|spec| spec.action.as_deref()).unwrap_or(READ);
    let roles = verdict.call.identity().roles();
    let has_role =
        |policy: &Arc<data::DataPolicy>, action| policy.grants.iter().any(|it| it.gives(action) && it.is_for(roles));
    links.policy.as_ref().is_none_or(|policy| Grants::may_apply(policy, READ, &verdict.call))
        && required.is_none_or(|policy| has_role(policy, READ) && has_role(policy, action))
}

/// Whether masks or hidden nested rows may put `****` or a null where the tool's schema has another type.
pub(in crate::flow) fn may_retype(verdict: &Verdict) -> bool {
    let spec = verdict.governed().filter(|_| verdict.mode() == Mode::Enforce).map(|governed| &governed.policy.spec);
    spec.is_some_and(|spec| !spec.nested.is_empty() || spec.grants.iter().any(|grant| !grant.mask.is_empty()))
}
