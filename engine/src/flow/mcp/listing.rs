//! Which tools a caller could call, and `tools/list` cut down to them.

use foldhash::HashMap;
use futures::{StreamExt, stream};
use sluicegate_crds::{Mode, Object};

use super::{
    members::{self, Members},
    output_schema,
};
use crate::{
    flow::{data, decide::Decider},
    languages::{self, Decision, Denial},
    policy::runtime::rule::{AccessRule, Guard},
    request::call::{Call, ToolCall, Unknown},
};

/// Tools are tried side by side, so that a silent OPA does not cost its timeout once for each.
const TOOLS_AT_ONCE: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Showing {
    Hidden,
    Whole,
    Filtered,
    /// Filtered, and a mask or a hidden nested row may change the type of a value.
    Retyped,
}

/// How each tool shows to one caller.
#[derive(Debug)]
pub(super) struct Listing {
    by_name: HashMap<String, Showing>,
    /// For a tool that has no EndpointRule.
    otherwise: Showing,
}

impl Listing {
    pub(super) async fn for_caller(decider: &Decider) -> Self {
        let runtime = decider.verdict.runtime.clone();
        let tools = runtime.tools.iter().map(|(name, &endpoint)| showing_of(decider.clone(), name.clone(), endpoint));
        let by_name = stream::iter(Vec::from_iter(tools)).buffer_unordered(TOOLS_AT_ONCE).collect().await;
        let denies = runtime.settings.default_deny && runtime.settings.mode == Mode::Enforce;
        Self { by_name, otherwise: if denies { Showing::Hidden } else { Showing::Whole } }
    }

    /// The caller's view of a `tools/list` result, or `None` if that is no list of tools.
    pub(super) fn filter(&self, result: &str) -> Option<String> {
        let result = Members::parse(result)?;
        let tools =
            members::array(members::elements(result.get("tools")?)?.into_iter().filter_map(|tool| self.show(tool)));
        Some(members::object(result.iter().map(|(key, json)| match key {
            "tools" => (key, tools.as_str()),
            "cacheScope" => (key, r#""private""#),
            _ => (key, json),
        })))
    }

    fn show(&self, json: &str) -> Option<String> {
        let tool = Members::parse(json)?;
        match *self.by_name.get(&tool.string("name")?).unwrap_or(&self.otherwise) {
            Showing::Hidden => None,
            Showing::Whole => Some(json.to_owned()),
            showing => Some(members::object(tool.iter().filter_map(|(key, json)| match key {
                "outputSchema" => Some((key, output_schema::loosen(json, showing == Showing::Filtered)?)),
                // This offers to run the tool as a task, which is refused for a filtered tool.
                "execution" => None,
                _ => Some((key, json.to_owned())),
            }))),
        }
    }
}

async fn showing_of(mut decider: Decider, name: String, endpoint: usize) -> (String, Showing) {
    decider.verdict.call.unknown = Some(Unknown::Arguments);
    let verdict = decider.decide_tool(ToolCall { name: name.clone(), arguments: Object::new() }).await;
    let runtime = &verdict.runtime;
    let showing = match verdict.refusal() {
        Some(_) => Showing::Hidden,
        None if !data::may_call_tool(&verdict) => Showing::Hidden,
        None if data::may_retype(&verdict) => Showing::Retyped,
        // Ask the endpoint, not the verdict. A rule that reads the arguments has not said what it would redact.
        None if runtime.endpoints[endpoint].may_filter(runtime.settings.mode) => Showing::Filtered,
        None => Showing::Whole,
    };
    (name, showing)
}

/// Decides `rule` for a call whose arguments are unknown. If they could change the result, the tool is not hidden.
///
/// To CEL an unknown value is an error, which `false && ...` absorbs. A rule that no arguments could satisfy thus still
/// comes out false.
pub(crate) async fn evaluate_without_arguments(call: &mut Call, rule: &AccessRule) -> Decision {
    let reads_arguments = rule.reads.tool_arguments || rule.reads.body;
    let decision = match call.unknown {
        Some(Unknown::ArgumentsAndContext) => None,
        _ if reads_arguments && !rule.engine.evaluates_without_arguments() => None,
        _ => Some(languages::evaluate(&*rule.engine, call).await),
    };
    let is_open = reads_arguments || call.resource().is_err();
    let settled = decision.filter(|decision| !(is_open && matches!(decision, Decision::Deny(Denial::Failure(_)))));
    settled.unwrap_or_else(|| {
        if matches!(rule.guard, Some(Guard::SetContext(_))) {
            call.unknown = Some(Unknown::ArgumentsAndContext);
        }
        Decision::from(rule.guard.is_none())
    })
}
