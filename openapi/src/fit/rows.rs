//! The shapes of the rows that each EndpointRule and each DataPolicy judges.

use std::collections::BTreeMap;

use foldhash::HashSet;
use jsonptr::Pointer;
use sluicegate_crds::{EndpointData, EndpointRuleSpec, Kind};
use sluicegate_engine::{ResourceId, Runtime, Severity, review::Decider};

use super::{Decided, Mismatches, did_you_mean};
use crate::{
    description::{Body, Description},
    shape::Shape,
};

/// The rows that one resource judges. Each type is here once.
#[derive(Default)]
pub(super) struct Rows<'d> {
    pub(super) read: Vec<Shape<'d>>,
    pub(super) written: Vec<Shape<'d>>,
}

#[derive(Default)]
pub(super) struct Judged<'a> {
    pub(super) by_endpoint: BTreeMap<&'a str, Rows<'a>>,
    pub(super) by_policy: BTreeMap<&'a str, Rows<'a>>,
}

/// Why an answer has no rows where the EndpointRule says.
pub(super) enum NoRows {
    /// Nothing judges its rows, or the description does not say what they are.
    Unknown,
    NotJson,
    /// The pointer leads nowhere, or to the wrong kind of value. With `is_open`, the schema allows members that it does
    /// not list, so the pointer may still be right.
    WrongPointer {
        is_open: bool,
        help: Option<String>,
    },
}

impl<'a> Judged<'a> {
    /// Also reports the pointers and parameters that do not fit.
    pub(super) fn find(
        description: &'a Description,
        runtime: &'a Runtime,
        decided: &[Decided<'a>],
        mismatches: &mut Mismatches,
    ) -> Self {
        let mut judged = Self::default();
        for decided in decided {
            let Decider::Endpoint { name, spec, is_list } = decided.decider else { continue };
            if spec.data.is_none() && spec.res_fil.is_empty() {
                continue;
            }
            let (resource, rows) =
                (ResourceId::new(Kind::EndpointRule, name), judged.by_endpoint.entry(name).or_default());
            match of_answer(description, decided) {
                Ok(row) => _ = add(&mut rows.read, row),
                Err(why) if decided.operation.method == "GET" => {
                    report(decided, (spec, is_list), &resource, why, mismatches)
                }
                Err(_) => {}
            }
            let Some(data) = &spec.data else { continue };
            let pointer = data.body_at.as_deref().or(data.row_at.as_deref()).unwrap_or_default();
            let body = description.shape(&decided.operation.request).filter(|body| !body.is_unknown());
            match body.map(|body| follow(body, pointer)) {
                Some(Ok(body)) => _ = add(&mut rows.written, body),
                Some(Err(NoRows::WrongPointer { is_open: false, .. })) => {
                    let message = format!("`{pointer}` leads to no object in the body of {}", decided.name());
                    let help = "`bodyAt` is `rowAt` unless it is given, and `bodyAt: \"\"` is the whole body";
                    mismatches.add(Severity::Error, &resource, "spec.data.bodyAt", message).help = Some(help.into());
                }
                _ => {}
            }
            if decided.operation.method == "GET" {
                check_final_slash(decided, (spec, is_list), &resource, mismatches);
            }
            if is_list && decided.operation.method == "GET" {
                check_parameters(decided, data, &resource, mismatches);
            }
        }
        judged.give_to_policies(runtime);
        judged
    }

    /// A DataPolicy judges the rows of its endpoints, and the objects at each `nested` field that names it.
    fn give_to_policies(&mut self, runtime: &'a Runtime) {
        let mut waiting = Vec::new();
        for (name, spec, _) in runtime.endpoint_rules() {
            let Some((data, rows)) = spec.data.as_ref().zip(self.by_endpoint.get(name)) else { continue };
            waiting.extend(rows.read.iter().map(|row| (&*data.policy, row.clone())));
            let written = &mut self.by_policy.entry(&data.policy).or_default().written;
            rows.written.iter().for_each(|body| _ = add(written, body.clone()));
        }
        waiting.reverse();
        let mut seen = HashSet::default();
        while let Some((name, row)) = waiting.pop() {
            let Some((spec, _)) = seen.insert((name, row.origin())).then(|| runtime.data_policy(name)).flatten() else {
                continue;
            };
            for (field, policy_name) in &spec.nested {
                let inner = row.at(field.split('.'));
                waiting.extend(inner.filter(|inner| inner.is_object).map(|inner| (&**policy_name, inner)));
            }
            self.by_policy.entry(name).or_default().read.push(row);
        }
    }
}

fn add<'d>(shapes: &mut Vec<Shape<'d>>, shape: Shape<'d>) -> bool {
    let is_new = shapes.iter().all(|known| known.origin() != shape.origin());
    shapes.extend(is_new.then_some(shape));
    is_new
}

/// The field of an EndpointRule that says where the rows of an answer are, and its pointer.
fn pointer(spec: &EndpointRuleSpec, is_list: bool) -> (&'static str, Option<&str>) {
    match &spec.data {
        Some(data) if is_list => ("spec.data.rowsAt", Some(data.rows_at.as_deref().unwrap_or_default())),
        Some(data) => ("spec.data.rowAt", Some(data.row_at.as_deref().unwrap_or_default())),
        None => ("spec.response.rowsAt", spec.response.as_ref().and_then(|response| response.rows_at.as_deref())),
    }
}

/// The shape of the rows that the gateway would find in an operation's answer.
pub(super) fn of_answer<'d>(description: &'d Description, decided: &Decided) -> Result<Shape<'d>, NoRows> {
    let Decider::Endpoint { spec, is_list, .. } = decided.decider else { return Err(NoRows::Unknown) };
    let answer = match &decided.operation.response {
        Body::NotJson => return Err(NoRows::NotJson),
        body => description.shape(body).filter(|answer| !answer.is_unknown()).ok_or(NoRows::Unknown)?,
    };
    let found = match pointer(spec, is_list).1 {
        _ if is_list && answer.is_array => answer.clone(),
        Some(pointer) => follow(answer.clone(), pointer)?,
        None => answer.member("items").filter(|items| items.is_array).unwrap_or(answer.clone()),
    };
    let takes_array = is_list || spec.data.is_none();
    let row = match () {
        _ if found.is_array && takes_array => found.items(),
        _ if found.is_unknown() || (found.is_object && !is_list) => found,
        _ => {
            let mut arrays = answer.members().filter(|(_, member)| member.is_array && is_list);
            return Err(NoRows::WrongPointer {
                is_open: false,
                help: arrays.next().map(|(name, _)| format!("did you mean `/{name}`?")),
            });
        }
    };
    if row.is_unknown() { Err(NoRows::Unknown) } else { Ok(row) }
}

fn follow<'d>(mut shape: Shape<'d>, pointer: &str) -> Result<Shape<'d>, NoRows> {
    for token in Pointer::parse(pointer).map_err(|_| NoRows::Unknown)?.tokens() {
        let key = token.decoded();
        shape = match shape.member(&key) {
            Some(member) => member,
            None if shape.is_array && key.parse::<usize>().is_ok() => shape.items(),
            None => {
                let arrays = shape.members().filter(|(_, member)| member.is_array).map(|(name, _)| name);
                let only = Some(Vec::from_iter(arrays)).filter(|names| names.len() == 1);
                let help =
                    did_you_mean(&key, shape.names()).or(only.map(|it| format!("the array there is `{}`", it[0])));
                return Err(NoRows::WrongPointer { is_open: shape.may_have_any(), help });
            }
        };
    }
    Ok(shape)
}

fn report(
    decided: &Decided,
    (spec, is_list): (&EndpointRuleSpec, bool),
    resource: &ResourceId,
    why: NoRows,
    mismatches: &mut Mismatches,
) {
    let ((field, pointer), name) = (pointer(spec, is_list), decided.name());
    // A parent's filter may be meant for some of the operations below it, and then withholds the answers of the rest.
    let severity = |is_open: bool| if is_open || !decided.is_named() { Severity::Warning } else { Severity::Error };
    match why {
        NoRows::Unknown => {
            let message = format!("the description does not say what {name} answers, so its fields are not checked");
            mismatches.add_at(Severity::Note, decided.operation, message);
        }
        NoRows::NotJson => {
            let field = if spec.data.is_some() { "spec.data" } else { "spec.resFil" };
            mismatches.add(
                Severity::Warning,
                resource,
                field,
                format!("{name} does not answer in JSON, so its answer is withheld"),
            );
        }
        NoRows::WrongPointer { is_open, help } => {
            let wanted = if is_list {
                "array"
            } else if spec.data.is_some() {
                "object"
            } else {
                "array or object"
            };
            let message = match pointer.filter(|pointer| !pointer.is_empty()) {
                Some(pointer) => format!("`{pointer}` leads to no {wanted} in the answer of {name}"),
                None => format!(
                    "the answer of {name} is no {wanted}, and `{}` does not say where one is",
                    field.rsplit('.').next().unwrap_or(field)
                ),
            };
            mismatches.add(severity(is_open), resource, field, message).help = help;
        }
    }
}

/// Warns if the API would get a final slash other than it describes. Many APIs then redirect, and that is withheld.
fn check_final_slash(
    decided: &Decided,
    (spec, is_list): (&EndpointRuleSpec, bool),
    resource: &ResourceId,
    mismatches: &mut Mismatches,
) {
    let (Some(collection), Some(data)) = (&spec.collection, &spec.data) else { return };
    let (is_sent, is_wanted) =
        (data.list_slash.filter(|_| is_list).unwrap_or(collection.ends_with('/')), decided.path.ends_with('/'));
    if is_sent != is_wanted && decided.path != "/" {
        let message =
            format!("the API gets {} {} a final slash", decided.name(), if is_sent { "with" } else { "without" });
        let help = if is_list {
            format!("set `data.listSlash: {is_wanted}`")
        } else {
            "spell `collection` as the API does".into()
        };
        mismatches.add(Severity::Warning, resource, "spec.collection", message).help = Some(help);
    }
}

fn check_parameters(decided: &Decided, data: &EndpointData, resource: &ResourceId, mismatches: &mut Mismatches) {
    let Some(query) = &data.query else { return };
    let pins = query.pin.iter().map(|(field, name)| (name, format!("pin.{field}")));
    let filters = query.filter.keys().map(|name| (name, format!("filter.{name}")));
    for (name, at) in pins.chain(filters).chain(query.sort.iter().map(|name| (name, "sort".into()))) {
        // `filter[name]` is a member of the parameter `filter`, in the style `deepObject`.
        let mut spellings = [&**name].into_iter().chain(name.split_once('[').map(|(outer, _)| outer));
        if !spellings.any(|name| decided.operation.parameter(name).is_some()) {
            let message = format!("{} has no query parameter `{name}`", decided.name());
            let known = decided.operation.query.iter().map(|parameter| &*parameter.name);
            mismatches.add(Severity::Error, resource, &format!("spec.data.query.{at}"), message).help =
                did_you_mean(name, known);
        }
    }
}
