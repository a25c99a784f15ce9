//! The paths and the tools that lead to a runtime's endpoints.

use std::{borrow::Cow, sync::Arc};

use foldhash::HashMap;

use super::{endpoint::Endpoint, router::Router};
use crate::request::template::Route;

/// All that decides which requests lead to one endpoint.
#[derive(Default, PartialEq)]
struct Keys<'e> {
    /// Each route that it serves, and whether it serves the paths below too.
    served: Vec<(Cow<'e, Route>, bool)>,
    /// Each route below which it refuses, and whether it is a collection's.
    closed: Vec<(Cow<'e, Route>, bool)>,
    tool: Option<&'e str>,
}

impl<'e> Keys<'e> {
    fn of(endpoint: &'e Endpoint) -> Self {
        let spec = &endpoint.spec;
        let mut keys = Self { tool: spec.tool.as_deref(), ..Self::default() };
        if let Some(route) = endpoint.route.as_ref().filter(|_| spec.endpoint.is_some()) {
            keys.served.push((Cow::Borrowed(route), spec.subpaths.unwrap_or(true)));
            keys.closed.extend(spec.data.as_ref().map(|_| (Cow::Borrowed(route), false)));
        }
        let operations = endpoint.collection.iter().flat_map(|collection| collection.routes());
        keys.served.extend(operations.map(|route| (Cow::Owned(route), false)));
        // A collection that cannot be served has only a guess at its path.
        let row = endpoint.collection.as_ref().map(|collection| collection.row.clone());
        if let Some(row) = row.or_else(|| spec.collection.as_deref().map(Route::guess)) {
            let mut list = row.clone();
            keys.closed.push((Cow::Owned(row), true));
            if list.segments.pop_if(|last| last.variable().is_some()).is_some() {
                keys.closed.push((Cow::Owned(list), true));
            }
        }
        keys
    }
}

/// The router of these endpoints, and their places by MCP tool.
pub(crate) fn index(endpoints: &[Endpoint], ignore_case: bool) -> (Arc<Router>, Arc<HashMap<String, usize>>) {
    let (mut router, mut tools) = (Router::new(ignore_case), HashMap::default());
    for (place, endpoint) in endpoints.iter().enumerate() {
        let Keys { served, closed, tool } = Keys::of(endpoint);
        served.iter().for_each(|(route, subpaths)| router.insert(route, *subpaths, place));
        closed.iter().for_each(|(route, is_collection)| router.close(route, *is_collection, place));
        tools.extend(tool.map(|tool| (tool.to_owned(), place)));
    }
    (router.into(), tools.into())
}

/// Whether the [`index`] of one list also serves the other.
pub(crate) fn are_same(one: &[Endpoint], other: &[Endpoint]) -> bool {
    let has_same_keys = |(one, other): (&Endpoint, &Endpoint)| {
        Arc::ptr_eq(&one.compiled, &other.compiled) || Keys::of(one) == Keys::of(other)
    };
    one.len() == other.len() && one.iter().zip(other).all(has_same_keys)
}
