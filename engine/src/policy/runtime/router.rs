//! Finds a request's endpoint, at a cost that follows the path's length and not the number of endpoints.

use foldhash::HashMap;
use http::Method;

use crate::request::{
    path::{fold_case, segments},
    template::{Route, Segment},
};

/// A tree of path segments.
#[derive(Default)]
#[cfg_attr(test, derive(PartialEq))]
pub(crate) struct Router {
    root: Node,
    ignore_case: bool,
}

#[derive(Default)]
#[cfg_attr(test, derive(PartialEq))]
struct Node {
    literals: HashMap<String, Node>,
    variable: Option<Box<Node>>,
    entries: Vec<RouteEntry>,
    /// The endpoint with `data` that refuses longer paths, unless they have an entry of their own.
    closed_below: Option<usize>,
    /// The collection that refuses this very path, unless an entry names the method.
    closed_here: Option<usize>,
}

#[cfg_attr(test, derive(PartialEq))]
struct RouteEntry {
    method: Option<Method>,
    subpaths: bool,
    endpoint: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Match {
    pub(crate) endpoint: usize,
    /// Whether the path goes on below the endpoint's.
    pub(crate) is_parent: bool,
    /// Whether the endpoint does not serve the request, and keeps it from every parent and from `defaultDeny`.
    pub(crate) is_closed: bool,
}

impl Match {
    pub(crate) fn exact(endpoint: usize) -> Self {
        Self { endpoint, is_parent: false, is_closed: false }
    }
}

/// The longest parent seen so far, with its depth.
type Parent = Option<(usize, Match)>;

impl Router {
    pub(crate) fn new(ignore_case: bool) -> Self {
        Self { root: Node::default(), ignore_case }
    }

    pub(crate) fn insert(&mut self, route: &Route, subpaths: bool, endpoint: usize) {
        self.node(route).entries.push(RouteEntry { method: route.method.clone(), subpaths, endpoint });
    }

    /// Closes the paths below that of `route`, and with `is_collection` that path too. The first to close one keeps it.
    pub(crate) fn close(&mut self, route: &Route, is_collection: bool, endpoint: usize) {
        let node = self.node(route);
        node.closed_below.get_or_insert(endpoint);
        node.closed_here = node.closed_here.or(is_collection.then_some(endpoint));
    }

    fn node(&mut self, route: &Route) -> &mut Node {
        route.segments.iter().fold(&mut self.root, |node, segment| match segment {
            Segment::Literal(text) if self.ignore_case => node.literals.entry(fold_case(text).into()).or_default(),
            Segment::Literal(text) => node.literals.entry(text.clone()).or_default(),
            Segment::Variable(_) => node.variable.get_or_insert_default(),
        })
    }

    pub(crate) fn find(&self, method: &Method, path: &str) -> Option<Match> {
        let path = if self.ignore_case { fold_case(path) } else { path.into() };
        let mut parent = None;
        self.root.search(method, segments(&path), 0, &mut parent).or(parent.map(|(_, parent)| parent))
    }
}

impl Node {
    /// Tries literals before variables, so the first whole match is the best, as is the first parent of each depth.
    fn search<'p>(
        &self,
        method: &Method,
        mut rest: impl Iterator<Item = &'p str> + Clone,
        depth: usize,
        parent: &mut Parent,
    ) -> Option<Match> {
        let closed = |endpoint| Match { is_closed: true, ..Match::exact(endpoint) };
        let Some(segment) = rest.next() else {
            let entry = self.entry(method, |entry| self.closed_here.is_none() || entry.method.is_some());
            return entry.or(self.closed_here.map(closed));
        };
        if parent.is_none_or(|(longest, _)| depth > longest)
            && let Some(found) = self.closed_below.map(closed).or_else(|| self.entry(method, |entry| entry.subpaths))
        {
            *parent = Some((depth, Match { is_parent: true, ..found }));
        }
        let mut children = self.literals.get(segment).into_iter().chain(self.variable.as_deref());
        children.find_map(|child| child.search(method, rest.clone(), depth + 1, parent))
    }

    fn entry(&self, method: &Method, eligible: impl Fn(&RouteEntry) -> bool) -> Option<Match> {
        let find = |wanted| self.entries.iter().find(|entry| entry.method.as_ref() == wanted && eligible(entry));
        let as_get = || find(Some(&Method::GET)).filter(|_| method == Method::HEAD);
        find(Some(method)).or_else(as_get).or_else(|| find(None)).map(|entry| Match::exact(entry.endpoint))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEYS: [&str; 9] = [
        "/@post",
        "/a@get",
        "/a@*",
        "/a/b@put",
        "/a/{x}@get",
        "/{x}/b@get",
        "/{x}/c/d@get",
        "/leaf@get",
        "/a/{x}@head",
    ];

    fn find(ignore_case: bool, request: &str) -> Option<&'static str> {
        let mut router = Router::new(ignore_case);
        for (index, key) in KEYS.iter().enumerate() {
            router.insert(&Route::parse(key).unwrap(), *key != "/leaf@get", index);
        }
        let (method, path) = request.split_once(' ').unwrap();
        router.find(&method.parse().unwrap(), path).map(|found| KEYS[found.endpoint])
    }

    #[test]
    fn the_most_specific_key_wins() {
        for (request, key) in [
            ("GET /a", Some("/a@get")),
            ("HEAD /a", Some("/a@get")),
            ("HEAD /a/z", Some("/a/{x}@head")),
            ("DELETE /a", Some("/a@*")),
            ("GET /a/b", Some("/a/{x}@get")),
            ("PUT /a/b", Some("/a/b@put")),
            ("GET /z/b", Some("/{x}/b@get")),
            ("GET /a/c/d", Some("/{x}/c/d@get")),
            ("GET /a/c/d/e", Some("/{x}/c/d@get")),
            ("GET /a/b/e", Some("/a/{x}@get")),
            ("DELETE /a/b/e", Some("/a@*")),
            ("POST /", Some("/@post")),
            ("POST /z", Some("/@post")),
            ("GET /leaf", Some("/leaf@get")),
            ("GET /leaf/z", None),
            ("GET /A", None),
        ] {
            assert_eq!(find(false, request), key, "{request}");
        }
    }

    #[test]
    fn case_is_ignored_on_request() {
        assert_eq!(find(true, "GET /LeaF"), Some("/leaf@get"));
    }
}
