//! Reads the operations of a description. What does not bear on a policy is passed over, and may be malformed.

use std::{path::Path, sync::Arc};

use sluicegate_engine::json_media_type;
use sluicegate_manifest::{Content, Diagnostic, Node, Source};

use crate::{
    description::{Body, Description, JSON, Operation, Parameter},
    references::{Reading, References},
    schema::SchemaReader,
    template::path_of,
};

/// The largest public descriptions have about 12 MB, and twice that in UTF-16.
const MAX_MIB: usize = 64;
const METHODS: [&str; 9] = ["get", "post", "put", "patch", "delete", "head", "options", "trace", "query"];

impl Description {
    /// Reads a file, or standard input for `-`.
    pub fn read(path: &Path) -> Reading<Self> {
        Self::parse(&Source::read_up_to(path, MAX_MIB)?)
    }

    /// Reads text that is already in memory.
    pub fn parse(source: &Arc<Source>) -> Reading<Self> {
        let empty = || Diagnostic::error(source.place(0..0), "the description is empty");
        let root = source.documents().next().ok_or_else(empty)??;
        check_version(source, &root)?;
        let mut reader = Reader { references: References::new(source, &root)?, schemas: SchemaReader::default() };
        let mut operations = Vec::new();
        let paths = root.get("paths").into_iter().flat_map(Node::members);
        for (path, _, item) in paths.filter(|(path, ..)| !path.starts_with("x-")) {
            let item = reader.references.follow(item)?;
            for (method, key, node) in item.members().filter(|(method, ..)| METHODS.contains(method)) {
                let mut operation = Operation {
                    method: method.to_ascii_uppercase(),
                    base: [node, item, &root].into_iter().find_map(server_path).unwrap_or_default(),
                    path: format!("/{}", path.trim_start_matches('/')),
                    place: source.place(key.bytes()),
                    query: Vec::new(),
                    required_headers: Vec::new(),
                    request: Body::None,
                    response: Body::None,
                    response_headers: Vec::new(),
                };
                reader.parameters(&mut operation, [node, item])?;
                reader.bodies(&mut operation, node)?;
                operations.push(operation);
            }
        }
        if operations.is_empty() {
            let place = source.place(root.member("paths").map_or(0..0, |(key, _)| key.bytes()));
            return Err(Diagnostic::error(place, "the description has no operation under `paths`").into());
        }
        let title = root.get("info").and_then(|info| info.get("title")?.as_str()).map(str::to_owned);
        Ok(Self { title, operations, schemas: reader.schemas.finish(&mut reader.references)? })
    }
}

fn check_version(source: &Arc<Source>, root: &Node) -> Reading<()> {
    let (place, message, help) = match (root.get("openapi"), root.get("swagger")) {
        (Some(version), _) if source.text()[version.bytes()].trim_start_matches(['"', '\'']).starts_with("3.") => {
            return Ok(());
        }
        (Some(version), _) => (version.bytes(), "this version of OpenAPI is not read", "give OpenAPI 3.0 or 3.1"),
        (None, Some(version)) => (
            version.bytes(),
            "this is Swagger 2.0, and only OpenAPI 3.0 and 3.1 are read",
            "convert it first, with a tool such as `swagger2openapi`",
        ),
        (None, None) => (
            0..0,
            "this is no OpenAPI description, since it has no `openapi` at its top",
            "give the JSON or YAML that the API describes itself with, not the page that shows it",
        ),
    };
    Err(Diagnostic::error(source.place(place), message).help(help).into())
}

/// The path of an object's first server, with each variable at its default.
fn server_path(object: &Node) -> Option<String> {
    let server = object.get("servers")?.items().first()?;
    let mut url = server.get("url")?.as_str()?.to_owned();
    for (name, _, variable) in server.get("variables").into_iter().flat_map(Node::members) {
        // Ignore a default that has variables of its own, or each substitution could double the URL.
        let default = variable.get("default").and_then(Node::as_str).filter(|default| !default.contains('{'));
        url = url.replacen(&format!("{{{name}}}"), default.unwrap_or_default(), 1);
    }
    Some(path_of(&url).to_owned())
}

/// A key of `content` without its parameters, if a row may come as JSON under it. It may have wildcards.
fn json_range(key: &str) -> Option<String> {
    let range = key.split(';').next()?.trim().to_ascii_lowercase();
    match &*range {
        "*/*" | "application/*" => Some(range),
        // A JSON Patch is a list of steps, not a row.
        _ => json_media_type(&range).filter(|range| !range.contains("json-patch+")),
    }
}

struct Reader<'n> {
    references: References<'n>,
    schemas: SchemaReader<'n>,
}

impl<'n> Reader<'n> {
    /// An operation's own parameters come first, and override those of its path.
    fn parameters(&mut self, operation: &mut Operation, owners: [&'n Node; 2]) -> Reading<()> {
        let mut seen = foldhash::HashSet::default();
        for parameter in owners.into_iter().filter_map(|owner| owner.get("parameters")).flat_map(Node::items) {
            let parameter = self.references.follow(parameter)?;
            let text = |member: &str| parameter.get(member).and_then(Node::as_str).unwrap_or_default();
            let is_required = parameter.get("required").is_some_and(|it| matches!(it.content, Content::Bool(true)));
            match (text("in"), text("name")) {
                key if key.1.is_empty() || !seen.insert(key) => {}
                ("query", name) => {
                    let schema = parameter.get("schema").map(|schema| self.schemas.add(schema));
                    operation.query.push(Parameter { name: name.into(), schema });
                }
                ("header", name) if is_required => operation.required_headers.push(name.into()),
                _ => {}
            }
        }
        Ok(())
    }

    fn bodies(&mut self, operation: &mut Operation, node: &'n Node) -> Reading<()> {
        if let Some(request) = node.get("requestBody") {
            let request = self.references.follow(request)?;
            operation.request = self.body(request);
        }
        let responses = node.get("responses").into_iter().flat_map(Node::members);
        let mut successes: Vec<_> = responses.filter(|(status, ..)| status.starts_with('2')).collect();
        successes.sort_by_key(|(status, ..)| *status);
        let successes = successes.into_iter().map(|(.., response)| response).collect::<Vec<_>>();
        let fallback = node.get("responses").and_then(|responses| responses.get("default"));
        for response in successes.iter().copied().chain(fallback.filter(|_| successes.is_empty())) {
            let response = self.references.follow(response)?;
            if !matches!(operation.response, Body::Json { .. }) {
                operation.response = self.body(response);
                let headers = response.get("headers").into_iter().flat_map(Node::members);
                operation.response_headers = headers.map(|(name, ..)| name.to_owned()).collect();
            }
        }
        Ok(())
    }

    fn body(&mut self, owner: &'n Node) -> Body {
        let offered = || owner.get("content").into_iter().flat_map(Node::members);
        let json = offered().filter_map(|(name, _, media)| Some((json_range(name)?, media)));
        // Plain JSON is best, and a wildcard is the last resort.
        match json.min_by_key(|(range, _)| (range != JSON, range.contains('*'))) {
            Some((range, media)) => Body::Json {
                media_type: if range.contains('*') { JSON.into() } else { range },
                schema: media.get("schema").map(|schema| self.schemas.add(schema)),
            },
            None if offered().next().is_some() => Body::NotJson,
            None => Body::None,
        }
    }
}
