//! Guesses which edit brought a change about, so that a reviewer can be sent to its line.

use std::rc::Rc;

use serde_json::Value;
use sluicegate_crds::{self as crds, AclPolicySpec, EndpointData, EndpointRuleSpec, Kind, RuleBodySpec};

use super::Both;
use crate::{
    base::finding::ResourceId,
    policy::runtime::Runtime,
    review::{
        logic::{ALWAYS, Caller, Formula, Logic, NEVER},
        model::{Access, Destination, Treatment},
    },
};

/// A part of a resource that affects an operation.
#[derive(PartialEq)]
enum Part<'r> {
    Acl(&'r AclPolicySpec),
    Rule(&'r RuleBodySpec),
    Roles(Vec<&'r String>),
    Entry(&'r str, Option<&'r Value>),
    Grant(&'r crds::Grant),
    Data(&'r EndpointData),
    Endpoint(&'r EndpointRuleSpec),
    Setting(&'static str, String),
}

struct Source<'r> {
    part: Part<'r>,
    place: Rc<(ResourceId, String)>,
    /// When it bears on a caller.
    applies: Formula,
    /// Whether it affects if the request is allowed, and whether it affects the rows and fields.
    decides: (bool, bool),
}

/// The parts of the new side that the old one lacks, the most particular first.
pub(super) struct Sources<'r>(Vec<Source<'r>>);

impl<'r> Sources<'r> {
    pub(super) fn new(runtimes: Both<Option<&'r Runtime>>, accesses: &Both<Rc<Access<'r>>>) -> Self {
        let [old, mut new] =
            [0, 1].map(|side| runtimes[side].map(|it| sources(it, &accesses[side])).unwrap_or_default());
        // If the operation had no EndpointRule before, blame its new one.
        if accesses[0].endpoint.is_none() && accesses[1].endpoint.is_some() {
            new.retain(|source| matches!(source.part, Part::Endpoint(_)));
        }
        new.retain(|source| old.iter().all(|known| known.part != source.part));
        Self(new)
    }

    pub(super) fn blame(
        &mut self,
        logic: &mut Logic,
        caller: &Caller,
        is_of_call: bool,
    ) -> Option<Rc<(ResourceId, String)>> {
        let mut fitting = self.0.iter().filter(|source| if is_of_call { source.decides.0 } else { source.decides.1 });
        fitting.find(|source| logic.for_caller(source.applies, caller) != NEVER).map(|source| source.place.clone())
    }
}

fn sources<'r>(runtime: &'r Runtime, access: &Access<'r>) -> Vec<Source<'r>> {
    const CALL: (bool, bool) = (true, false);
    const DATA: (bool, bool) = (false, true);
    const BOTH: (bool, bool) = (true, true);
    let (content, mut found) = (&runtime.bundle.content, Vec::new());
    let mut add = |part, (kind, name): (Kind, &str), field: &str, applies, decides| {
        found.push(Source { part, place: (ResourceId::new(kind, name), field.into()).into(), applies, decides });
    };
    let spec = access.endpoint.map(|endpoint| &*endpoint.spec);
    for name in spec.iter().flat_map(|spec| &spec.acls).chain(&content.policy.acls) {
        content
            .acl_policies
            .get(name)
            .inspect(|acl| add(Part::Acl(acl), (Kind::AclPolicy, name), "spec", ALWAYS, CALL));
    }
    if let Some((endpoint, spec)) = access.endpoint.zip(spec) {
        let own = (Kind::EndpointRule, &*endpoint.name);
        let mut roles = Vec::from_iter(&endpoint.roles);
        roles.sort();
        if !roles.is_empty() {
            add(Part::Roles(roles), own, "spec.permission.roles", ALWAYS, CALL);
        }
        match &access.treatment {
            Treatment::Nothing => {}
            Treatment::Filter(filter) => {
                for (label, applies) in &filter.entries {
                    add(
                        Part::Entry(label, endpoint.permission_entry(label)),
                        own,
                        &format!("spec.{label}"),
                        *applies,
                        DATA,
                    );
                }
            }
            Treatment::Data(data) => {
                let policy = data.model.policy;
                for (index, (grant, model)) in policy.spec.grants.iter().zip(&data.model.grants).enumerate() {
                    add(
                        Part::Grant(grant),
                        (Kind::DataPolicy, &policy.name),
                        &format!("spec.grants[{index}]"),
                        model.applies,
                        BOTH,
                    );
                }
                add(Part::Data(data.spec), own, "spec.data", ALWAYS, DATA);
            }
        }
        for (names, decides) in [(&spec.req_acc, CALL), (&spec.res_fil, DATA)] {
            for (name, rule) in names.iter().filter_map(|name| content.rule_bodies.get_key_value(name)) {
                add(Part::Rule(rule), (Kind::RuleBody, name), "spec.expression", ALWAYS, decides);
            }
        }
        add(Part::Endpoint(spec), own, "spec", ALWAYS, BOTH);
    }
    let settings = &runtime.settings;
    let of_policy = [
        ("enabled", settings.enabled.to_string(), true),
        ("mode", format!("{:?}", settings.mode), true),
        ("skipPathPrefixes", format!("{:?}", settings.skip_prefixes), access.destination == Destination::Exempt),
        ("allowCorsPreflight", settings.allow_cors_preflight.to_string(), access.destination == Destination::Exempt),
        ("defaultDeny", settings.default_deny.to_string(), true),
        ("defaultInclude", settings.default_include.to_string(), true),
        ("accessRuleLogic", format!("{:?}", settings.logic), true),
        ("authentication.allowAnonymous", settings.allow_anonymous.to_string(), true),
    ];
    for (field, value, applies) in of_policy {
        add(
            Part::Setting(field, value),
            (Kind::AccessControlPolicy, &content.name),
            &format!("spec.{field}"),
            applies.into(),
            BOTH,
        );
    }
    found
}
