//! A first policy for an API, which grants only to the role `admin`.
//!
//! [`collection`] pairs each list's path with its row's. [`record`] makes a DataPolicy of each type of row, and
//! [`envelope`] and [`query`] fill in each collection's `data`. Every other operation gets a plain EndpointRule.

mod collection;
mod envelope;
mod query;
mod record;
mod words;

use foldhash::{HashMap, HashSet};
use serde_json::json;
use sluicegate_crds::{AccessControlPolicySpec, Action, EndpointData, EndpointRuleSpec, PolicyRef, RuleBodySpec, Spec};
use sluicegate_manifest::foreign::Names;

use self::{collection::Collection, record::Records};
use crate::{
    description::{Body, Description, JSON, Operation},
    template::{self, Pattern, Template},
};

const ADMIN: &str = "admin";

/// A resource, with what its author should be told.
#[derive(Debug)]
pub struct Drafted {
    /// Its `metadata.name`.
    pub name: String,
    /// Its spec.
    pub spec: Spec,
    /// Sentences for comments above it.
    pub notes: Vec<String>,
    /// For a DataPolicy, the lines of a grant that its author might add.
    pub next_grant: Vec<String>,
}

impl Drafted {
    fn new(name: String, spec: impl Into<Spec>, notes: Vec<String>) -> Self {
        Self { name, spec: spec.into(), notes, next_grant: Vec::new() }
    }
}

/// An operation with the path that the gateway is asked for.
struct Routed<'d> {
    operation: &'d Operation,
    template: Template,
    pattern: Pattern,
}

/// The resources for an API behind `policy`, in the order in which one reads them.
///
/// The policy is called `name`, or else after the description's title.
pub fn draft(description: &Description, name: Option<&str>, policy: AccessControlPolicySpec) -> Vec<Drafted> {
    let title = || Names::default().claim(&words::of_title(description.title.as_deref().unwrap_or_default()));
    let mut drafting =
        Drafting { description, policy: name.map_or_else(title, str::to_owned), names: Names::default() };
    let mut notes = vec![format!("Only the role `{ADMIN}` is granted anything. Every other request is refused.")];
    if policy.authentication.is_none() {
        notes.push("No caller has a role until `authentication` names an issuer of tokens, or API keys.".into());
    }
    let upstream = policy.upstreams.first().map_or("", |upstream| &upstream.url);
    let mut routed = Vec::new();
    for operation in &description.operations {
        let path = operation.path_behind(upstream);
        match Template::of(&path) {
            Some(template) => routed.push(Routed { operation, pattern: template::pattern(&template.text), template }),
            None => notes.push(format!("{} {path} stays closed, since no EndpointRule can name it.", operation.method)),
        }
    }

    let (collections, reasons) = collection::find(description, &routed);
    let rule_names: Vec<_> = collections.iter().map(|collection| drafting.name(collection.plural())).collect();
    let records = Records::new(&collections, |noun| drafting.name(noun));
    let mut drafted = vec![Drafted::new(drafting.policy.clone(), policy, notes)];
    drafted.extend(records.policies(description));
    for (index, name) in rule_names.iter().enumerate() {
        let references = records.references(description, index).map(|(field, to)| (field, rule_names[to].clone()));
        let data =
            EndpointData { policy: records.name_of(index).into(), references: references.collect(), ..<_>::default() };
        drafted.push(drafting.collection(name, &collections[index], data, &records.nested_fields(index)));
    }
    drafted.extend(drafting.plain_rules(&routed, &collections, &reasons, &records));
    drafted
}

struct Drafting<'d> {
    description: &'d Description,
    policy: String,
    names: Names,
}

impl Drafting<'_> {
    /// A resource's name. It starts with the policy's, so that two APIs in one namespace do not collide.
    fn name(&mut self, text: &str) -> String {
        self.names.claim(&format!("{} {text}", self.policy))
    }

    fn endpoint(&self) -> EndpointRuleSpec {
        EndpointRuleSpec { policy_ref: PolicyRef { name: self.policy.clone() }, ..EndpointRuleSpec::default() }
    }

    fn collection(&self, name: &str, collection: &Collection, mut data: EndpointData, nested: &[&str]) -> Drafted {
        let mut notes = collection.notes.clone();
        let other_than = |value: &str, default: &str| (value != default).then(|| value.to_owned());
        data.key = other_than(collection.key, collection.variable());
        data.list_slash = Some(collection.list.path.ends_with('/')).filter(|it| *it != collection.path.ends_with('/'));
        data.rows_at = other_than(&envelope::pointer(&collection.rows_at), "");
        data.row_at = other_than(&envelope::pointer(&collection.row_at), "");
        data.body_at = collection.has_bare_bodies(self.description).then(String::new);
        if let Body::Json { media_type, .. } = &collection.read.response {
            data.media_type = other_than(media_type, JSON);
        }
        if let Some(Body::Json { media_type, .. }) = collection.patch.map(|patch| &patch.request) {
            data.patch_type = other_than(media_type, data.media_type.as_deref().unwrap_or(JSON));
        }
        envelope::fill(self.description, collection, &mut data, &mut notes);
        query::fill(self.description, collection, nested, &mut data, &mut notes);
        if collection.writes().next().is_some() {
            notes.push("The API's error messages are withheld. `passErrors: [400, 422]` would deliver those.".into());
        }
        let spec = EndpointRuleSpec { collection: Some(collection.path.into()), data: Some(data), ..self.endpoint() };
        Drafted::new(name.into(), spec, notes)
    }

    /// A rule for each operation that no collection stands for, after the RuleBody that they share.
    fn plain_rules(
        &mut self,
        routed: &[Routed],
        collections: &[Collection],
        reasons: &HashMap<&Pattern, String>,
        records: &Records,
    ) -> Vec<Drafted> {
        let mut taken: HashSet<(&[Option<String>], &str)> = collections.iter().flat_map(Collection::keys).collect();
        let has_role = self.name("has-role");
        let mut drafted = Vec::new();
        for Routed { operation, template, pattern } in routed {
            if !taken.insert((pattern, &operation.method)) {
                continue;
            }
            let mut notes = Vec::from_iter(reasons.get(pattern).filter(|_| operation.method == "GET").cloned());
            if template.is_wider {
                notes.push(format!("A variable is a whole segment, so this matches more than {}.", operation.path));
            }
            if let Some(policy) = self.description.shape(&operation.response).and_then(|it| records.returned_in(it)) {
                notes.push(format!("It returns rows of `{policy}` unfiltered. See to that before you add a role."));
            }
            let method = operation.method.to_ascii_lowercase();
            let spec = EndpointRuleSpec {
                endpoint: Some(format!("{}@{method}", template.text)),
                subpaths: Some(false),
                req_acc: vec![has_role.clone()],
                permission: Some([("roles".to_owned(), json!([ADMIN]))].into_iter().collect()),
                ..self.endpoint()
            };
            drafted.push(Drafted::new(self.name(&format!("{method} {}", words::of_path(&template.text))), spec, notes));
        }
        if !drafted.is_empty() {
            let action = Action { action_class_name: "RoleBasedAccessControlAction".into(), action_values: None };
            let rule = RuleBodySpec { expression: Some("true".into()), actions: vec![action], ..<_>::default() };
            let note = "Lets in a caller who has one of the endpoint's `permission.roles`.";
            drafted.insert(0, Drafted::new(has_role, rule, vec![note.into()]));
        }
        drafted
    }
}
