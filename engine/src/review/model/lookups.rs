//! When a lookup for `requireRow` or `references` finds its row.

use std::{collections::BTreeSet, iter};

use http::Method;
use serde_json::json;

use super::{Conditions, Environment, Model, Request, cel::Subject};
use crate::{
    data::{Field, READ},
    policy::runtime::endpoint::Endpoint,
    request::template::Segment,
    review::logic::{ALWAYS, Condition, Formula, NEVER, Topic},
};

/// A collection may require a row of another, which may require one too.
const MAX_LOOKUP_DEPTH: usize = 8;

/// Something besides ACLs, rules and grants that can keep a lookup from finding its row.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::review) struct LookupLimit<'r> {
    /// The path of the collection.
    pub(in crate::review) collection: &'r str,
    /// Equal for limits that stop the same lookups.
    key: String,
}

impl<'r> Model<'r> {
    /// That the caller is entitled to the row that an endpoint requires, if it requires one.
    pub(super) fn required_row(
        &mut self,
        conditions: &mut Conditions<'r>,
        environment: &Environment<'r>,
        depth: usize,
    ) -> Formula {
        let Some(spec) = environment.endpoint.and_then(|it| it.spec.require_row.as_ref()) else { return ALWAYS };
        let key = format!("{} required {} {}", environment.request.key, json!(spec.params), environment.of_variables());
        let subject = Subject { key, suffix: format!(" (of the row in {})", self.path_of(&spec.collection)) };
        let action = spec.action.as_deref().filter(|action| *action != READ).map(|action| (action, environment));
        self.finds_row(conditions, &spec.collection, action, subject, depth)
    }

    /// That a field of `references` names a row which the caller can read.
    pub(super) fn referenced_row(
        &mut self,
        conditions: &mut Conditions<'r>,
        field: &Field,
        collection: &str,
    ) -> Formula {
        let subject = Subject { key: format!("by {field}"), suffix: format!(" (of the row that {field} names)") };
        let mut needs = vec![self.finds_row(conditions, collection, None, subject, 0)];
        let target = self.endpoint_named(collection);
        let limits =
            self.limits_in(collection, "").into_iter().chain(target.into_iter().flat_map(|it| self.lookup_limits(it)));
        for LookupLimit { collection, key } in limits {
            let exists = || Condition::new(Topic::Data, format!("{field} names a row in {collection}"));
            needs.push(conditions.logic.condition(format!("{field} is found {key}"), exists));
        }
        conditions.logic.all(needs)
    }

    /// The limits of the lookups that an endpoint's `requireRow` leads to. They hold in a collection of any mode.
    pub(super) fn lookup_limits(&self, endpoint: &'r Endpoint) -> BTreeSet<LookupLimit<'r>> {
        let required = |it: &&Endpoint| self.endpoint_named(&it.spec.require_row.as_ref()?.collection);
        let mut limits = BTreeSet::new();
        for endpoint in iter::successors(Some(endpoint), required).take(MAX_LOOKUP_DEPTH) {
            let Some(spec) = &endpoint.spec.require_row else { break };
            let variables = Environment { endpoint: Some(endpoint), ..Environment::default() }.of_variables();
            limits.extend(self.limits_in(&spec.collection, &format!("{} {variables}", json!(spec.params))));
        }
        limits
    }

    /// How a collection's row is asked for and read, and each path of a row that another EndpointRule has taken.
    fn limits_in(&self, collection: &str, row_key: &str) -> Vec<LookupLimit<'r>> {
        let Some(endpoint) = self.endpoint_named(collection) else { return Vec::new() };
        let (Some(paths), Some(spec)) = (&endpoint.collection, &endpoint.spec.data) else { return Vec::new() };
        let row = &paths.row.segments;
        let reading = json!([
            endpoint.data.as_ref().and_then(|layout| layout.key.as_ref()).map(Field::keys),
            spec.row_at.as_deref().unwrap_or_default(),
            spec.media_type.as_deref().unwrap_or("application/json"),
            BTreeSet::from_iter(spec.send_headers.iter().map(|name| name.to_ascii_lowercase())),
        ]);
        let routes = self.runtime.endpoints.iter().filter_map(|other| other.route.as_ref());
        let shared = routes.filter_map(|route| narrowed(row, &route.segments));
        let taken = shared.filter(|request| !self.serves(self.by_name[collection], request));
        let keys = iter::once(reading.to_string()).chain(taken.map(|request| request.sample().1));
        let limit = |key| LookupLimit { collection: self.path_of(collection), key: format!("{row:?} {row_key} {key}") };
        keys.map(limit).collect()
    }

    /// Whether these requests go to the endpoint at `index`.
    pub(super) fn serves(&self, index: usize, request: &Request) -> bool {
        let (method, path) = request.sample();
        self.runtime.router.find(&method, &path).is_some_and(|found| found.endpoint == index && !found.is_closed)
    }

    /// That a lookup in a collection delivers its row.
    ///
    /// With `action`, a grant of it must hold too. That grant is judged on the request which asks for the row.
    fn finds_row(
        &mut self,
        conditions: &mut Conditions<'r>,
        collection: &str,
        action: Option<(&str, &Environment<'r>)>,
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
        let lookup =
            Environment { row: subject.clone(), ..self.rules(conditions, index, &subject).environment.clone() };
        let mut needs = vec![gate];
        let other = action.map(|(action, asking)| (action, asking.on_row_of(&lookup)));
        for (action, environment) in iter::once((READ, lookup.clone())).chain(other) {
            let model = self.data(conditions, &spec.policy, &environment);
            needs.push(model.map_or(NEVER, |model| model.holds(&mut conditions.logic, action)));
        }
        needs.push(self.required_row(conditions, &lookup, depth + 1));
        conditions.logic.all(needs)
    }

    fn endpoint_named(&self, name: &str) -> Option<&'r Endpoint> {
        self.by_name.get(name).map(|index| &self.runtime.endpoints[*index])
    }

    fn path_of(&self, collection: &str) -> &'r str {
        self.endpoint_named(collection).and_then(|endpoint| endpoint.spec.collection.as_deref()).unwrap_or_default()
    }
}

/// The GETs of a `row` whose variables have the values that `route` spells. `None` if it spells none of them.
fn narrowed(row: &[Segment], route: &[Segment]) -> Option<Request> {
    let pairs = row.iter().zip(route.get(..row.len())?);
    let spells_one = pairs.clone().any(|(own, other)| own.variable().is_some() && other.variable().is_none());
    let segments = pairs.map(|(own, other)| if own.variable().is_some() { other } else { own }.clone());
    spells_one.then(|| Request::of(Some(Method::GET), &Vec::from_iter(segments)))
}
