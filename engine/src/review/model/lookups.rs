//! When a lookup for `requireRow` or `references` finds its row.

use http::Method;
use serde_json::json;

use super::{Conditions, Environment, Model, Request, cel::Subject};
use crate::{
    data::READ,
    policy::runtime::endpoint::Endpoint,
    review::logic::{ALWAYS, Formula, NEVER},
};

/// A collection may require a row of another, which may require one too.
const MAX_LOOKUP_DEPTH: usize = 8;

impl<'r> Model<'r> {
    /// That the caller is entitled to the row that an endpoint requires, if it requires one.
    pub(super) fn required_row(
        &mut self,
        conditions: &mut Conditions<'r>,
        endpoint: &'r Endpoint,
        environment: &Environment,
        depth: usize,
    ) -> Formula {
        let Some(spec) = &endpoint.spec.require_row else { return ALWAYS };
        let key = format!("{} required {} {}", environment.request.key, json!(spec.params), environment.of_variables());
        let subject = Subject { key, suffix: format!(" (of the row in {})", self.path_of(&spec.collection)) };
        self.finds_row(conditions, &spec.collection, spec.action.as_deref().unwrap_or(READ), subject, depth)
    }

    /// That a lookup in a collection delivers its row, and that a grant with `action` holds on it.
    pub(super) fn finds_row(
        &mut self,
        conditions: &mut Conditions<'r>,
        collection: &str,
        action: &str,
        subject: Subject,
        depth: usize,
    ) -> Formula {
        let Some(index) = self.by_name.get(collection).copied().filter(|_| depth < MAX_LOOKUP_DEPTH) else {
            return NEVER;
        };
        let endpoint = &self.runtime.endpoints[index];
        let (Some(paths), Some(spec)) = (&endpoint.collection, &endpoint.spec.data) else { return NEVER };
        let subject = Subject { key: format!("{} {:?}", subject.key, paths.row.segments), ..subject };
        let gate = self.lookup_gate(conditions, index, &Request::of(Some(Method::GET), &paths.row.segments), &subject);
        let environment =
            Environment { row: subject.clone(), ..self.rules(conditions, index, &subject).environment.clone() };
        let Some(model) = self.data(conditions, &spec.policy, &environment) else { return NEVER };
        let required = self.required_row(conditions, endpoint, &environment, depth + 1);
        let logic = &mut conditions.logic;
        let needs = [gate, required, model.holds(logic, READ), model.holds(logic, action)];
        logic.all(needs)
    }

    pub(super) fn path_of(&self, collection: &str) -> &'r str {
        let endpoint = self.by_name.get(collection).map(|index| &self.runtime.endpoints[*index]);
        endpoint.and_then(|endpoint| endpoint.spec.collection.as_deref()).unwrap_or_default()
    }
}
