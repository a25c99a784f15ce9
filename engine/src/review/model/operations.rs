//! A set of operations that together represent every request to some runtimes.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use http::Method;

use crate::{
    policy::runtime::{Runtime, settings::Settings},
    request::{
        path::{decode_written, fold_case, is_under, segments},
        template::{Route, Segment},
    },
};

/// Templates that overlap in many ways multiply. Past this many paths, the set is given up as incomplete.
const MAX_PATHS: usize = 100_000;
/// Stands for a segment that no route spells.
const OTHER_SEGMENT: &str = "\0";

#[derive(Clone)]
pub(in crate::review) enum Operation<'r> {
    Http(Request),
    /// A CORS preflight to any path.
    Preflight,
    /// The messages that any MCP client may send.
    McpSession,
    /// `None` is any that no policy names.
    McpMethod(Option<&'r str>),
    Tool(Option<&'r str>),
}

/// The requests with one method and one shape of path.
#[derive(Clone)]
pub(in crate::review) struct Request {
    /// `None` is any that no route names here.
    pub(super) method: Option<Method>,
    /// A variable is any value that no route spells there.
    pub(super) segments: Vec<Segment>,
    tail: Tail,
    has_final_slash: bool,
    /// Whether a route names exactly these requests.
    pub(in crate::review) is_named: bool,
}

/// Whether further segments follow.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Tail {
    Never,
    Maybe,
    Always,
}

impl Request {
    pub(super) fn of(method: Option<Method>, segments: &[Segment]) -> Self {
        Self { method, segments: segments.to_vec(), tail: Tail::Never, has_final_slash: false, is_named: true }
    }

    /// An operation of a description. A segment that has a variable in it counts as one.
    pub(in crate::review) fn described(method: &str, path: &str) -> Self {
        let segment = |text: &str| match text.contains('{') {
            true => Segment::Variable(text.trim_start_matches('{').trim_end_matches('}').into()),
            false => Segment::Literal(decode_written(text).unwrap_or_else(|| text.into())),
        };
        let segments: Vec<_> = segments(path).map(segment).collect();
        Self { has_final_slash: path.ends_with('/'), ..Self::of(method.parse().ok(), &segments) }
    }

    /// The requests that carry an MCP operation. The server has every path under `mcp.path`.
    pub(super) fn to_mcp(settings: &Settings, operation: &Operation) -> Option<Self> {
        let method = match operation {
            Operation::Http(_) | Operation::Preflight => return None,
            Operation::Tool(_) | Operation::McpMethod(Some(_)) => Some(Method::POST),
            // A session also takes a GET and a DELETE, and `defaultDeny` decides any other HTTP method.
            Operation::McpSession | Operation::McpMethod(None) => None,
        };
        let path = &settings.mcp.as_ref()?.path;
        // A skip prefix minds case, so the server may still be checked under another spelling.
        let is_checked = |path: &String| !settings.skip_prefixes.iter().any(|prefix| is_under(path, prefix));
        let checked = respellings(path).find(is_checked).filter(|_| settings.ignore_case && !is_checked(path));
        Some(Self { tail: Tail::Maybe, ..Self::of(method, &literals(checked.as_ref().unwrap_or(path))) })
    }

    pub(in crate::review) fn has_tail(&self) -> bool {
        self.tail == Tail::Always
    }

    /// The same, with `count` more segments that no route spells.
    pub(in crate::review) fn longer_by(&self, count: usize) -> Self {
        let more = vec![Segment::Variable(String::new()); count];
        Self { segments: [&self.segments[..], &more].concat(), ..self.clone() }
    }

    pub(super) fn with_method(&self, method: Method) -> Self {
        Self { method: Some(method), ..self.clone() }
    }

    /// One of these requests, as the router takes it.
    pub(in crate::review) fn sample(&self) -> (Method, String) {
        let own = self.segments.iter().map(|segment| match segment {
            Segment::Literal(text) => &**text,
            Segment::Variable(_) => OTHER_SEGMENT,
        });
        let path = Vec::from_iter(own.chain(self.has_tail().then_some(OTHER_SEGMENT))).join("/");
        let other = || Method::from_bytes(b"OTHER").unwrap_or_default();
        (self.method.clone().unwrap_or_else(other), format!("/{path}"))
    }

    /// What every one of these paths starts with, up to a slash, and whether more follows.
    pub(super) fn literal_start(&self) -> (String, Tail) {
        let mut start = "/".to_owned();
        for segment in &self.segments {
            let Segment::Literal(text) = segment else { return (start, Tail::Always) };
            start.extend([text, "/"]);
        }
        (start, self.tail)
    }
}

impl fmt::Display for Operation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let request = match self {
            Self::Http(request) => request,
            Self::Preflight => return f.write_str("OPTIONS /** (preflight)"),
            Self::McpSession => return f.write_str("MCP session"),
            Self::McpMethod(name) => return write!(f, "MCP {}", name.unwrap_or("*")),
            Self::Tool(name) => return write!(f, "tool {}", name.unwrap_or("*")),
        };
        write!(f, "{} ", request.method.as_ref().map_or("*", Method::as_str))?;
        for segment in &request.segments {
            match segment {
                Segment::Literal(text) => write!(f, "/{text}"),
                Segment::Variable(name) => write!(f, "/{{{name}}}"),
            }?;
        }
        match request.has_tail() {
            true => f.write_str("/**"),
            false => f.write_str(if request.has_final_slash || request.segments.is_empty() { "/" } else { "" }),
        }
    }
}

/// The operations, and whether they stand for every request.
///
/// Those that a route names come first. Of the rest, many are decided just as an earlier one is.
pub(in crate::review) fn operations<'r>(runtimes: &[&'r Runtime]) -> (Vec<Operation<'r>>, bool) {
    let mut routes = Vec::new();
    for runtime in runtimes {
        for endpoint in &runtime.endpoints {
            let written = endpoint.spec.collection.as_deref().or(endpoint.key.rsplit_once('@').map(|(path, _)| path));
            let has_final_slash = written.is_some_and(|path| path.ends_with('/'));
            let own = endpoint
                .collection
                .as_ref()
                .map_or_else(|| Vec::from_iter(endpoint.route.clone()), |it| it.routes().collect());
            routes.extend(own.into_iter().map(|route| match &endpoint.collection {
                Some(it) if route.segments.len() < it.row.segments.len() => (route, it.list_has_final_slash),
                _ => (route, has_final_slash),
            }));
        }
        let prefixes = runtime.settings.skip_prefixes.iter().chain(runtime.settings.mcp.iter().map(|mcp| &mcp.path));
        routes.extend(prefixes.map(|prefix| (Route { segments: literals(prefix), method: None }, false)));
    }
    let mut methods = vec![Method::GET, Method::HEAD, Method::POST, Method::PUT, Method::PATCH, Method::DELETE];
    for method in routes.iter().flat_map(|(route, _)| &route.method) {
        methods.extend((!methods.contains(method)).then(|| method.clone()));
    }
    let ignore_case = runtimes.iter().any(|runtime| runtime.settings.ignore_case);
    let mut walk =
        Walk { runtimes, methods, ignore_case, named: Vec::new(), others: Vec::new(), respelt: Vec::new(), paths: 0 };
    walk.visit(&mut Vec::new(), &Vec::from_iter(&routes));
    // The first of those that are decided alike is shown. That is the one with `/**`, unless it is a route respelt.
    let is_respelt = |request: &Request| walk.respelt.iter().any(|start| request.segments.starts_with(start));
    walk.others.sort_by_key(|request| (request.segments.len(), request.has_tail() == is_respelt(request)));

    let mut all: Vec<_> = walk.named.into_iter().map(Operation::Http).collect();
    all.extend(runtimes.iter().any(|runtime| runtime.settings.allow_cors_preflight).then_some(Operation::Preflight));
    let servers: Vec<_> =
        runtimes.iter().filter_map(|runtime| Some((runtime, runtime.settings.mcp.as_ref()?))).collect();
    if !servers.is_empty() {
        let tools: BTreeSet<_> = servers.iter().flat_map(|(runtime, _)| runtime.tools.keys()).collect();
        let methods: BTreeSet<_> = servers.iter().flat_map(|(_, mcp)| &mcp.allow_methods).collect();
        all.extend(tools.into_iter().map(|name| Some(&**name)).chain([None]).map(Operation::Tool));
        all.push(Operation::McpSession);
        all.extend(methods.into_iter().map(|name| Some(&**name)).chain([None]).map(Operation::McpMethod));
    }
    all.extend(walk.others.into_iter().map(Operation::Http));
    (all, walk.paths <= MAX_PATHS)
}

fn literals(path: &str) -> Vec<Segment> {
    segments(path).map(|text| Segment::Literal(text.into())).collect()
}

/// Some ways to write `text` that differ from it at most in case.
fn respellings(text: &str) -> impl Iterator<Item = String> {
    let cases = [str::to_uppercase, str::to_lowercase];
    let from = move |(at, _)| cases.map(|case| format!("{}{}", &text[..at], case(&text[at..])));
    text.char_indices().flat_map(from).filter(move |it| fold_case(it) == fold_case(text))
}

/// Goes down every path at which the routes can be told apart.
struct Walk<'w> {
    runtimes: &'w [&'w Runtime],
    methods: Vec<Method>,
    ignore_case: bool,
    named: Vec<Request>,
    others: Vec<Request>,
    /// The starts of the paths that differ from a skip prefix only in case.
    respelt: Vec<Vec<Segment>>,
    paths: usize,
}

impl Walk<'_> {
    /// `routes` are those that match `path` as far as it goes, each with whether it is written with a final slash.
    fn visit(&mut self, path: &mut Vec<Segment>, routes: &[&(Route, bool)]) {
        self.paths += 1;
        if self.paths > MAX_PATHS {
            return;
        }
        let depth = path.len();
        let (ending, longer): (Vec<_>, Vec<_>) = routes.iter().copied().partition(|(it, _)| it.segments.len() == depth);
        let is_this_path = |route: &Route| {
            route.segments.iter().zip(&*path).all(|(own, it)| own == it || own.variable().and(it.variable()).is_some())
        };
        let own: Vec<_> = ending.into_iter().filter(|(route, _)| is_this_path(route)).collect();
        let has_final_slash = own.last().is_some_and(|(_, has_final_slash)| *has_final_slash);
        self.add(&Request { has_final_slash, is_named: false, ..Request::of(None, path) }, &own);

        let (mut literals, mut variables) = (BTreeMap::<_, (BTreeSet<_>, Vec<_>)>::new(), Vec::new());
        for route in longer {
            match &route.0.segments[depth] {
                Segment::Variable(_) => variables.push(route),
                Segment::Literal(text) => {
                    let (spellings, routes) =
                        literals.entry(if self.ignore_case { fold_case(text) } else { text.into() }).or_default();
                    spellings.insert(text);
                    routes.push(route);
                }
            }
        }
        for (spellings, routes) in literals.values() {
            // A skip prefix minds case, so the routes also get spellings that it does not take.
            let mut skipped = spellings.iter().filter(|text| self.ignore_case && self.leads_to_skip_prefix(path, text));
            let other = skipped.find_map(|text| respellings(text).find(|it| !spellings.contains(it)));
            self.respelt.extend(other.iter().map(|text| [path, &[Segment::Literal(text.clone())][..]].concat()));
            for text in spellings.iter().copied().chain(&other) {
                path.push(Segment::Literal(text.clone()));
                self.visit(path, &[&routes[..], &variables].concat());
                path.pop();
            }
        }
        match variables.last() {
            Some((route, _)) => {
                path.push(route.segments[depth].clone());
                self.visit(path, &variables);
                path.pop();
            }
            None => self.add(&Request { tail: Tail::Always, is_named: false, ..Request::of(None, path) }, &[]),
        }
    }

    /// Whether some skip prefix starts with `path` and then `next`.
    fn leads_to_skip_prefix(&self, path: &[Segment], next: &str) -> bool {
        let start = [path, &[Segment::Literal(next.into())]].concat();
        let mut prefixes = self.runtimes.iter().flat_map(|runtime| &runtime.settings.skip_prefixes);
        prefixes.any(|prefix| literals(prefix).starts_with(&start))
    }

    /// Adds a path once for each method that a route names for it, or that some router treats unlike other methods.
    fn add(&mut self, path: &Request, routes: &[&(Route, bool)]) {
        let (other, sample) = path.sample();
        let found = |method: &Method| Vec::from_iter(self.runtimes.iter().map(|it| it.router.find(method, &sample)));
        let (for_others, mut unnamed) = (found(&other), Vec::new());
        for method in self.methods.iter().map(Some).chain([None]) {
            let request = |path: &Request| Request { method: method.cloned(), ..path.clone() };
            match routes.iter().rfind(|(route, _)| route.method.as_ref() == method) {
                Some((route, has_final_slash)) => self.named.push(Request {
                    has_final_slash: *has_final_slash,
                    ..request(&Request::of(None, &route.segments))
                }),
                None if method.is_none() => unnamed.insert(0, request(path)),
                None if method.is_some_and(|method| found(method) != for_others) => unnamed.push(request(path)),
                None => {}
            }
        }
        self.others.extend(unnamed);
    }
}
