//! Barbacane: an OpenAPI file whose operations each have a chain of middlewares.

mod credentials;
mod middleware;
mod operations;
mod schemes;

use std::{collections::HashMap, path::Path, sync::Arc};

use anyhow::Context;
use sluicegate_crds::{AccessControlPolicySpec, EndpointRuleSpec, RuleBodySpec, RuleLogic, Spec, Upstream};
use sluicegate_manifest::{
    Diagnostic, Source,
    foreign::{Converted, Item, Reading, Reporter},
};

use self::{
    middleware::{Effect, Middleware},
    operations::Operation,
};
use super::{
    draft::{Draft, endpoint},
    inputs,
};

const PROBLEM_TYPE_PREFIX: &str = "urn:barbacane:error:";
const TARGET_KEY: &str = "ai.target";

pub(super) fn import(draft: &mut Draft) -> anyhow::Result<()> {
    let is_spec = |path: &Path| matches!(inputs::extension(path).as_str(), "yaml" | "yml" | "json");
    let mut documents = Vec::new();
    for source in inputs::read(&draft.args.paths, is_spec, "YAML or JSON file")? {
        documents.append(&mut read(&source)?);
    }
    let operations = Vec::from_iter(documents.iter().flat_map(|document| operations::read(document, draft)));
    let first =
        documents.first().filter(|_| !operations.is_empty()).context("the files hold no operation to import")?;
    let title = first.get("info").and_then(|info| info.get("title")?.text().ok());
    let name = draft.policy_name(title.as_deref().unwrap_or("barbacane"));

    let mut policy = credentials::policy(&name, &operations, draft);
    policy.problem_type_prefix = Some(PROBLEM_TYPE_PREFIX.into());
    route_targets(&operations, &mut policy, draft);
    let files_authenticate = operations.iter().any(Operation::authenticates);
    let mut members = Members { policy: &name, draft, names_by_spec: HashMap::new(), stacks_rules: false };
    for operation in &operations {
        members.add_endpoint(operation, files_authenticate && !operation.authenticates());
        members.close_head(operation, &operations);
    }
    policy.access_rule_logic = members.stacks_rules.then_some(RuleLogic::All);
    draft.add(Converted::new(name, policy, first.place()));
    Ok(())
}

fn read(source: &Arc<Source>) -> Reading<Vec<Item>> {
    // Such a file may still parse as YAML, but no `config` would belong to its middleware.
    if let Some(at) = source.text().find("\nconfig:").map(|newline| newline + 1) {
        let error = Diagnostic::error(source.place(at..at), "the file has lost its indentation");
        return Err(error.help("indent each `config` under its middleware, and its fields under it").into());
    }
    Item::documents(source).map_err(|mut fault| {
        // The parser quotes what it trips over.
        let line = fault.place().and_then(|place| place.source.text().lines().nth(place.start().line - 1));
        if line.is_some_and(|line| line.contains("password") || line.contains("key:")) {
            (fault.message, fault.help) = ("invalid YAML on a line with a secret".into(), Some("quote it".into()));
        }
        fault
    })
}

/// A string that is not an `env://` or `file://` reference. Read literally, a reference would match nobody, so a `deny`
/// with it would refuse nobody.
fn literal(item: &Item) -> Reading<String> {
    match item.text()? {
        text if text.starts_with("env://") || text.starts_with("file://") => {
            Err(item.error(format!("`{text}` is filled when Barbacane starts")).help("write its value here").into())
        }
        text => Ok(text),
    }
}

/// Lets the guards that write `ai.target` pick an upstream.
fn route_targets(operations: &[Operation], policy: &mut AccessControlPolicySpec, draft: &mut Draft) {
    for middleware in operations.iter().flat_map(|operation| &operation.chain) {
        let Some(target) = middleware.guard().and_then(|guard| guard.set_context.get(TARGET_KEY)) else { continue };
        let help = format!("give `--upstream {target}=URL`");
        match &draft.args.upstreams[..] {
            _ if policy.upstreams.iter().any(|upstream| upstream.name == *target) => {}
            [] => {
                draft.report(middleware.item.warning(format!("`{TARGET_KEY}` is set, and routes nothing")).help(help));
                continue;
            }
            [only] => {
                let message =
                    format!("the target `{target}` goes to the only upstream, with `{TARGET_KEY}` in `x-auth-context`");
                draft.report(middleware.item.warning(message).help(help));
                policy.upstreams.push(Upstream { name: target.clone(), ..only.clone() });
            }
            _ => draft.report(middleware.item.error(format!("no upstream is called `{target}`")).help(help)),
        }
        policy.upstream_context_key = Some(TARGET_KEY.into());
    }
}

struct Members<'m, 'd> {
    policy: &'m str,
    draft: &'m mut Draft<'d>,
    /// Operations with identical specs share one resource.
    names_by_spec: HashMap<String, String>,
    stacks_rules: bool,
}

impl Members<'_, '_> {
    fn add_endpoint(&mut self, operation: &Operation, is_public: bool) {
        let mut spec = EndpointRuleSpec {
            subpaths: (!operation.has_subpaths).then_some(false),
            allow_anonymous: is_public.then_some(true),
            ..endpoint(self.policy, &operation.key)
        };
        let mut grants = 0;
        for middleware in &operation.chain {
            let role = format!("{} {}", if middleware.is_global { "" } else { &operation.label }, middleware.role());
            match &middleware.effect {
                Effect::Acl(acl) => spec.acls.push(self.add(&role, acl.clone().into(), middleware)),
                Effect::Rule(rule) => {
                    grants += usize::from(rule.on_match.is_none());
                    spec.req_acc.push(self.add(&role, (**rule).clone().into(), middleware));
                }
                Effect::Authenticate(_) | Effect::None => {}
            }
        }
        // Barbacane forwards whatever no middleware refuses.
        if grants == 0 && spec.acls.is_empty() {
            let allow = RuleBodySpec { expression: Some("true".into()), ..RuleBodySpec::default() };
            spec.req_acc.push(self.add_once("allow", Converted::new("", allow, operation.place.clone())));
        }
        self.stacks_rules |= grants > 1;
        let name = self.draft.member_name(self.policy, &operation.label);
        self.draft.add(Converted::new(name, spec, operation.place.clone()));
    }

    /// Closes HEAD where a rule reads the method. HEAD would otherwise use GET's endpoint, and pass a rule that refuses
    /// GET.
    fn close_head(&mut self, operation: &Operation, all: &[Operation]) {
        let reads_method = operation.chain.iter().any(|middleware| middleware.expression().contains("request.method"));
        let Some(path) = operation.key.strip_suffix("@get").filter(|_| reads_method) else { return };
        let key = format!("{path}@head");
        if all.iter().all(|other| other.key != key) {
            let subpaths = (!operation.has_subpaths).then_some(false);
            let spec = EndpointRuleSpec { subpaths, ..endpoint(self.policy, &key) };
            let name = self.draft.member_name(self.policy, &format!("{} no head", operation.label));
            self.draft.add(Converted::new(name, spec, operation.place.clone()));
        }
    }

    fn add(&mut self, role: &str, spec: Spec, Middleware { item, .. }: &Middleware) -> String {
        let expression = item.get("config").and_then(|config| config.get("expression"));
        self.add_once(role, Converted::new("", spec, item.place()).with_field("spec.expression", expression.as_ref()))
    }

    fn add_once(&mut self, role: &str, mut resource: Converted) -> String {
        let name = self.names_by_spec.entry(serde_json::json!(resource.spec).to_string()).or_insert_with(|| {
            resource.name = self.draft.member_name(self.policy, role);
            let name = resource.name.clone();
            self.draft.add(resource);
            name
        });
        name.clone()
    }
}
