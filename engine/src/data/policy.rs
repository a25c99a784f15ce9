//! A compiled DataPolicy.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use sluicegate_crds::{self as crds, DataPolicySpec};

use super::{
    field::{Field, Tree},
    view::{Sight, View},
};
use crate::{
    base::finding::Findings,
    expression::{FreeVariable, Options, Phase, RowCondition},
};

pub(crate) const READ: &str = "read";
pub(crate) const CREATE: &str = "create";
pub(crate) const UPDATE: &str = "update";
pub(crate) const DELETE: &str = "delete";
const ANY_ROLE: &str = "*";

/// The DataPolicies of a runtime, by name.
pub(crate) type DataPolicies = BTreeMap<String, Arc<DataPolicy>>;

#[derive(Debug)]
pub(crate) struct DataPolicy {
    pub(crate) name: String,
    pub(crate) spec: Arc<DataPolicySpec>,
    pub(crate) grants: Vec<Grant>,
    /// The name of the DataPolicy at each `nested` field.
    pub(super) nested: Tree<Option<String>>,
    /// Every field that it or its expressions name.
    pub(super) named: Tree<()>,
    /// The keys that its expressions read inside macros. Their paths are unknown, so they count at any depth.
    pub(super) named_anywhere: BTreeSet<String>,
    /// The variables that an endpoint's `permission` must supply, each with the field that reads it.
    pub(crate) free_variables: Vec<(String, FreeVariable)>,
}

#[derive(Debug)]
pub(crate) struct Grant {
    /// The DataPolicy's name and its own, as in `employee/colleagues`.
    pub(crate) label: Arc<str>,
    pub(crate) roles: Vec<String>,
    pub(crate) actions: Vec<String>,
    /// `where`.
    pub(crate) condition: Option<RowCondition>,
    pub(crate) check: Option<RowCondition>,
    pub(crate) view: View,
    pub(crate) write: Vec<Field>,
}

impl DataPolicy {
    /// Gives `None` when it has reported an error.
    pub(crate) fn compile(name: &str, spec: &Arc<DataPolicySpec>, findings: &mut Findings) -> Option<Self> {
        let mut policy = Self {
            name: name.into(),
            spec: spec.clone(),
            grants: Vec::new(),
            nested: Tree::default(),
            named: Tree::default(),
            named_anywhere: BTreeSet::new(),
            free_variables: Vec::new(),
        };
        for (field, policy_name) in &spec.nested {
            policy.add_nested(field, policy_name, findings);
        }
        for (index, grant) in spec.grants.iter().enumerate() {
            policy.add_grant(index, grant, findings);
        }
        if spec.grants.is_empty() {
            findings.warning("spec.grants", "there is no grant, so every caller is refused");
        }
        policy.warn_of_blind_writers(findings);
        (!findings.has_errors()).then_some(policy)
    }

    /// Whether `keys` lead to a `nested` field, or below one.
    pub(crate) fn is_in_nested(&self, keys: &[impl AsRef<[u8]>]) -> bool {
        self.nested.along(keys).any(|place| place.value.is_some())
    }

    /// Whether another DataPolicy governs all or a part of `field`.
    pub(crate) fn touches_nested(&self, field: &Field) -> bool {
        self.is_in_nested(field.keys()) || self.nested.at(field.keys()).is_some()
    }

    fn add_nested(&mut self, text: &str, policy_name: &str, findings: &mut Findings) {
        let at = format!("spec.nested.{text}");
        let Some(field) = Field::parse(text, &at, findings) else { return };
        // The map is in order, so an outer field has come before any inside it.
        if self.is_in_nested(field.keys()) {
            findings
                .error(&at, format!("`{text}` is inside another `nested` field"))
                .help("name it in the `nested` of the DataPolicy that governs that one");
        }
        if policy_name.is_empty() {
            findings.error(at, "the name of a DataPolicy must not be empty");
        }
        field.spellings().for_each(|keys| *self.nested.entry(&keys) = Some(policy_name.into()));
        self.named.entry(field.keys());
    }

    fn add_grant(&mut self, index: usize, spec: &crds::Grant, findings: &mut Findings) {
        let at = format!("spec.grants[{index}]");
        for (list, names) in [("roles", &spec.roles), ("actions", &spec.actions)] {
            if names.is_empty() || names.iter().any(|name| name.trim().is_empty()) {
                findings.error(format!("{at}.{list}"), format!("a grant needs `{list}`, and none may be blank"));
            }
        }
        let name = spec.name.clone().unwrap_or_else(|| index.to_string());
        let grant = Grant {
            label: format!("{}/{name}", self.name).into(),
            roles: spec.roles.clone(),
            actions: spec.actions.clone(),
            condition: self.condition(spec.where_.as_deref(), format!("{at}.where"), findings),
            check: self.condition(spec.check.as_deref(), format!("{at}.check"), findings),
            view: self.view(spec, &at, findings),
            write: self.fields(&spec.write, &format!("{at}.write"), findings),
        };
        if self.grants.iter().any(|earlier| earlier.label == grant.label) {
            findings.warning(format!("{at}.name"), format!("another grant is also called `{name}`"));
        }
        grant.check_fits_actions(spec, &at, findings);
        grant.warn_of_negated_check(&at, findings);
        self.grants.push(grant);
    }

    fn condition(&mut self, source: Option<&str>, at: String, findings: &mut Findings) -> Option<RowCondition> {
        let options = Options::new(Phase::Grant);
        let condition = RowCondition::compile(source?, options, &at, findings)?;
        condition.terms().iter().flat_map(|term| &term.paths).for_each(|keys| *self.named.entry(keys) = ());
        self.named_anywhere.extend(condition.terms().iter().flat_map(|term| term.element_keys.clone()));
        self.free_variables.extend(condition.reads().free_variables.iter().map(|free| (at.clone(), free.clone())));
        Some(condition)
    }

    fn fields(&mut self, texts: &[String], at: &str, findings: &mut Findings) -> Vec<Field> {
        let fields = Field::parse_all(texts, at, findings);
        fields.iter().for_each(|field| *self.named.entry(field.keys()) = ());
        fields
    }

    fn view(&mut self, spec: &crds::Grant, at: &str, findings: &mut Findings) -> View {
        if spec.show.is_some() && spec.hide.is_some() {
            findings.error(format!("{at}.hide"), "give `show` or `hide`, not both");
        }
        let shown = spec.show.as_ref().map(|show| self.fields(show, &format!("{at}.show"), findings));
        let mut view = shown.as_ref().map(View::showing).unwrap_or_default();
        for field in self.fields(spec.hide.as_deref().unwrap_or_default(), &format!("{at}.hide"), findings) {
            view.hide(&field);
        }
        let unmasked = view.clone();
        for (text, mask) in &spec.mask {
            let at = format!("{at}.mask.{text}");
            let Some(field) = Field::parse(text, &at, findings) else { continue };
            let is_key_of = |shown: &Field| !field.has_dot() && shown.keys().contains(text);
            if shown.as_ref().is_some_and(|shown| !shown.iter().any(is_key_of))
                && unmasked.sight(field.keys()) == Sight::Hidden
            {
                findings.error(at, format!("`{text}` is masked, so it must be among the fields of `show`"));
            }
            self.named.entry(field.keys());
            view.mask(&field, *mask);
        }
        view
    }

    /// An update or a delete first reads the row, so it can never succeed for a role that cannot.
    fn warn_of_blind_writers(&self, findings: &mut Findings) {
        let readers: Vec<_> = self.grants.iter().filter(|grant| grant.gives(READ)).collect();
        for (index, grant) in self.grants.iter().enumerate() {
            let Some(action) = [UPDATE, DELETE].into_iter().find(|action| grant.gives(action)) else { continue };
            let reads = |role: &String| match role.as_str() {
                ANY_ROLE => !readers.is_empty(),
                _ => readers.iter().any(|reader| reader.is_for(std::slice::from_ref(role))),
            };
            for role in grant.roles.iter().filter(|role| !reads(role)) {
                findings
                    .warning(
                        format!("spec.grants[{index}].actions"),
                        format!("`{role}` may `{action}`, and cannot read"),
                    )
                    .help("a caller can change only a row that a `read` grant gives them");
            }
        }
    }
}

impl Grant {
    pub(crate) fn gives(&self, action: &str) -> bool {
        self.actions.iter().any(|given| given == action)
    }

    /// Whether a caller with these roles has one of the grant's.
    pub(crate) fn is_for(&self, roles: &[String]) -> bool {
        self.roles.iter().any(|role| role == ANY_ROLE || roles.contains(role))
    }

    /// The paths of the pins in `where`. `None` if `where` also tests the row in some other way.
    pub(crate) fn only_pins(&self) -> Option<Vec<&[String]>> {
        let terms = self.condition.iter().flat_map(RowCondition::terms).filter(|term| term.reads_row());
        terms.map(|term| term.pin.as_ref().map(|pin| &pin.path[..])).collect()
    }

    /// Reports a field that the grant's actions never use. It would look like a restriction, and restrict nothing.
    fn check_fits_actions(&self, spec: &crds::Grant, at: &str, findings: &mut Findings) {
        let (writes, reads) = (self.gives(CREATE) || self.gives(UPDATE), self.gives(READ));
        for (field, is_given) in [("write", !spec.write.is_empty()), ("check", spec.check.is_some())] {
            if is_given && !writes {
                findings.error(format!("{at}.{field}"), format!("`{field}` needs the action `create` or `update`"));
            }
        }
        for (field, is_given) in
            [("show", spec.show.is_some()), ("hide", spec.hide.is_some()), ("mask", !spec.mask.is_empty())]
        {
            if is_given && !reads {
                findings.warning(format!("{at}.{field}"), format!("`{field}` does nothing without the action `read`"));
            }
        }
    }

    fn warn_of_negated_check(&self, at: &str, findings: &mut Findings) {
        let (field, check) = match &self.check {
            Some(check) => ("check", Some(check)),
            None => ("where", self.condition.as_ref()),
        };
        let negated = check.into_iter().flat_map(RowCondition::terms).flat_map(|term| &term.negated_paths);
        let is_writable = |path: &&Vec<String>| self.write.iter().any(|field| path.starts_with(field.keys()));
        for path in negated.filter(is_writable).collect::<BTreeSet<_>>() {
            findings
                .warning(
                    format!("{at}.{field}"),
                    format!("`{}` is writable, and is tested with `!=` or `!`", path.join(".")),
                )
                .help("an API may trim or convert what it is sent, so list the values that are allowed");
        }
    }
}
