//! The settings that the formulas do not model. A diff can say only that they changed.
//!
//! Specs are compared without the fields that the formulas cover or that grant nothing. So a new field counts as such a
//! setting until it is listed here.

use std::{
    collections::{BTreeSet, HashSet},
    hash::Hash,
};

use serde_json::{Value, json};
use sluicegate_crds::Kind;

use super::{Both, Change};
use crate::{
    base::finding::ResourceId,
    policy::runtime::{Runtime, endpoint::Endpoint},
    request::template::Route,
};

/// What the formulas cover.
const DECIDED: [&str; 11] = [
    "/enabled",
    "/mode",
    "/accessRuleLogic",
    "/defaultDeny",
    "/defaultInclude",
    "/skipPathPrefixes",
    "/allowCorsPreflight",
    "/acls",
    "/authentication/allowAnonymous",
    "/mcp/allowMethods",
    "/upstreams",
];
/// What only changes how a refusal looks.
const HARMLESS: [&str; 5] =
    ["/forbiddenUrl", "/problemTypePrefix", "/authentication/basic/realm", "/mcp/refusalCode", "/mcp/resource"];
/// The lists whose order means something.
const ORDERED: [&str; 2] = ["user", "claims"];
/// How much of a value is shown.
const MAX_SHOWN: usize = 60;

/// A change for each setting that differs.
pub(super) fn of_policies(runtimes: Both<&Runtime>) -> Vec<Change> {
    let [old, new] = runtimes.map(|runtime| {
        let mut spec = json!(runtime.bundle.content.policy);
        DECIDED.iter().chain(&HARMLESS).for_each(|pointer| remove(&mut spec, pointer));
        spec["upstreams"] = upstreams(runtime);
        normal(spec)
    });
    let mut found = Vec::new();
    differences(&mut Vec::new(), [&old, &new], &mut found);
    if has_endpoint_below_mcp(runtimes[0]) && routes(runtimes[0]) != routes(runtimes[1]) {
        found.push(("mcp.path".into(), "the endpoints changed, and one had closed a path below `mcp.path`".into()));
    }
    let policy = ResourceId::new(Kind::AccessControlPolicy, runtimes[1].bundle.policy());
    let change = |(field, detail)| Change::for_anyone(detail, Some((policy.clone(), format!("spec.{field}"))));
    found.into_iter().map(change).collect()
}

/// MCP messages are refused on the paths of such an endpoint, which `check` warns of.
fn has_endpoint_below_mcp(Runtime { endpoints, settings, .. }: &Runtime) -> bool {
    let depth = |route: &Route| route.depth_under(&settings.mcp.as_ref()?.path, settings.ignore_case);
    endpoints.iter().filter_map(|endpoint| depth(endpoint.route.as_ref()?)).any(|depth| depth > 0)
}

/// What decides which endpoint matches a request.
fn routes(Runtime { endpoints, settings, .. }: &Runtime) -> HashSet<impl Eq + Hash + use<>> {
    let key = |it: &Endpoint| {
        let route = it.route.as_ref()?.identity(settings.ignore_case);
        Some((route, it.spec.subpaths.unwrap_or(true), it.collection.is_some(), it.data.is_some()))
    };
    endpoints.iter().filter_map(key).collect()
}

/// The upstreams without their names, which the formulas cover, and without their timeouts, which grant nothing.
pub(super) fn upstreams(runtime: &Runtime) -> Value {
    let mut upstreams = json!(runtime.bundle.content.policy.upstreams);
    for upstream in upstreams.as_array_mut().into_iter().flatten() {
        ["/name", "/timeout"].iter().for_each(|pointer| remove(upstream, pointer));
        if upstream["forwardCredentials"] == true {
            remove(upstream, "/forwardCredentials");
        } else if upstream["forwardCredentials"] == false {
            upstream["forwardCredentials"] = "false".into();
        }
    }
    normal(upstreams)
}

pub(super) fn remove(value: &mut Value, pointer: &str) {
    let (above, name) = pointer.rsplit_once('/').unwrap_or_default();
    value.pointer_mut(above).and_then(Value::as_object_mut).map(|members| members.shift_remove(name));
}

/// Sorts lists, and leaves out `false` and `{}`, which say no more than an absent field.
pub(super) fn normal(value: Value) -> Value {
    match value {
        Value::Array(items) => {
            let mut items: Vec<_> = items.into_iter().map(normal).collect();
            items.sort_by_cached_key(Value::to_string);
            items.into()
        }
        Value::Object(members) => {
            let members = members
                .into_iter()
                .map(|(name, it)| if ORDERED.contains(&&*name) { (name, it) } else { (name, normal(it)) });
            let mut object: Value = members.filter(|(_, value)| *value != false && *value != json!({})).collect();
            object.sort_all_objects();
            object
        }
        other => other,
    }
}

/// Each innermost field at which two values differ, with a sentence for it.
pub(super) fn differences(path: &mut Vec<String>, values: Both<&Value>, found: &mut Vec<(String, String)>) {
    if values[0] == values[1] {
        return;
    }
    if values.iter().all(|value| value.is_object() || value.is_null()) {
        let names: BTreeSet<_> = values.iter().filter_map(|value| value.as_object()).flat_map(|it| it.keys()).collect();
        for name in names {
            path.push(name.clone());
            differences(path, values.map(|value| &value[name]), found);
            path.pop();
        }
        return;
    }
    let field = path.join(".");
    let detail = match values.map(shown) {
        [Some(old), Some(new)] => format!("{field}: was {old}, now {new}"),
        _ => format!("{field} changed"),
    };
    found.push((field, detail));
}

/// `None` for a value that is too long to read in a line.
fn shown(value: &Value) -> Option<String> {
    let text = match value {
        Value::Null => return Some("not set".into()),
        Value::String(text) => text.clone(),
        Value::Array(items) if items.len() == 1 && items[0].as_object().is_some_and(|it| it.len() == 1) => {
            return items[0].as_object()?.values().next().and_then(shown);
        }
        other => other.to_string(),
    };
    (text.len() <= MAX_SHOWN).then(|| format!("`{text}`"))
}
