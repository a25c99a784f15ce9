//! The built-in variables, and where each comes from.

use std::{borrow::Cow, collections::BTreeMap, sync::LazyLock};

use cel::common::types::{CelInt, CelTimestamp};
use serde_json::Value;
use sluicegate_crds::{Dialect, Object};

use super::{
    Options, Reads, Scope,
    functions::Shape::{self, Any, List, Map, Number, Text, Time},
    input::{Node, PathError},
    light_fabric,
};

/// The keys of `permission` that the built-in actions read. They are variables whether or not an endpoint has them.
pub(super) const KNOWN_PERMISSIONS: [&str; 3] = ["roles", "row", "col"];

pub(super) static EMPTY: LazyLock<Object> = LazyLock::new(Object::new);

type Read = for<'a> fn(Scope<'a>) -> Result<Node<'a>, PathError>;

#[derive(Debug)]
pub(super) struct Variable {
    /// Its full name, with dots.
    pub(super) name: &'static str,
    pub(super) shape: Shape,
    pub(super) source: Source,
    read: Read,
}

impl Variable {
    pub(super) fn holds_claims(&self) -> bool {
        matches!(self.name, "request.claims" | "auditInfo.subject_claims.ClaimsMap")
    }

    pub(super) fn read<'a>(&self, scope: Scope<'a>) -> Result<Node<'a>, PathError> {
        let holds_arguments = matches!(
            self.source,
            Source::ToolArguments | Source::BodyText | Source::BodyJson | Source::ArgumentsOrBody
        );
        if holds_arguments && scope.call.unknown.is_some() {
            return Err(PathError::Other("it is not known until the tool is called".into()));
        }
        (self.read)(scope)
    }
}

impl PartialEq for Variable {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

/// What must be at hand for a variable to be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    Head,
    Headers,
    BodyText,
    BodyJson,
    ToolArguments,
    ArgumentsOrBody,
    Status,
    ResponseBody,
    /// The variable gives the text of the response, and a path is read from its JSON.
    ResponseJson,
}

impl Source {
    pub(super) fn note_in(self, reads: &mut Reads) {
        reads.body |= matches!(self, Self::BodyText | Self::BodyJson | Self::ArgumentsOrBody);
        reads.body_json |= self == Self::BodyJson;
        reads.tool_arguments |= matches!(self, Self::ToolArguments | Self::ArgumentsOrBody);
        reads.response_body |= matches!(self, Self::ResponseBody | Self::ResponseJson);
    }
}

pub(super) const fn head(name: &'static str, shape: Shape, read: Read) -> Variable {
    from(Source::Head, name, shape, read)
}

pub(super) const fn from(source: Source, name: &'static str, shape: Shape, read: Read) -> Variable {
    Variable { name, shape, source, read }
}

static VARIABLES: &[Variable] = &[
    head("auditInfo.subject_claims.ClaimsMap", Map, claims),
    head("auditInfo.correlation_id", Text, |s| text(s.call.correlation_id())),
    head("correlationId", Text, |s| text(s.call.correlation_id())),
    from(Source::Headers, "headers", Map, |s| Ok(Node::Headers(s.call))),
    head("endpoint", Text, |s| text(s.call.endpoint().unwrap_or_default())),
    head("permission", Map, |s| Ok(Node::Object(s.permission().unwrap_or(&EMPTY)))),
    head("requestMethod", Text, |s| text(s.call.method().as_str())),
    head("requestPath", Text, |s| text(s.call.path())),
    head("queryParameters", Map, query_parameters),
    head("pathParameters", Map, |s| texts(s.path_parameters())),
    from(Source::BodyJson, "requestBody", Any, |s| Ok(Node::Json(s.call.body().json().unwrap_or(&Value::Null)))),
    from(Source::BodyText, "requestBodyText", Text, |s| lossy(s.call.body().bytes())),
    head("toolName", Text, |s| text(s.call.tool().map_or("", |tool| &tool.name))),
    from(Source::ToolArguments, "toolArguments", Map, |s| {
        Ok(Node::Object(s.call.tool().map_or(&EMPTY, |tool| &tool.arguments)))
    }),
    from(Source::Status, "statusCode", Number, |s| Ok(Node::Scalar(Box::new(CelInt::from(i64::from(response(s)?.0)))))),
    from(Source::ResponseBody, "responseBody", Text, |s| lossy(response(s)?.1)),
    head("request.method", Text, |s| text(s.call.method().as_str())),
    head("request.path", Text, |s| text(s.call.path())),
    head("request.query", Text, |s| text(s.call.query())),
    from(Source::Headers, "request.headers", Map, |s| Ok(Node::Headers(s.call))),
    from(Source::BodyText, "request.body", Text, |s| lossy(s.call.body().bytes())),
    from(Source::BodyJson, "request.body_json", Any, |s| {
        Ok(s.call.body().typed_json().map_or(Node::Object(&EMPTY), Node::Json))
    }),
    head("request.client_ip", Text, |s| {
        text(s.call.client().map(|ip| ip.to_canonical().to_string()).unwrap_or_default())
    }),
    head("request.path_params", Map, |s| texts(s.path_parameters())),
    head("request.consumer", Text, consumer),
    head("request.claims", Map, claims),
    head("principal", Text, consumer),
    head("action", Text, |s| text(s.call.action())),
    head("resource", Text, |s| text(s.call.resource().map_err(PathError::Other)?)),
    head("attributes", Map, |s| texts(s.call.attributes())),
    head("identity.roles", List, |s| Ok(Node::Names(s.call.identity().roles().into()))),
    head("identity.groups", List, |s| Ok(Node::Names(s.call.identity().groups().into()))),
    head("identity.positions", List, |s| Ok(Node::Names(s.call.identity().positions().into()))),
    head("identity.attributes", List, |s| Ok(Node::Names(s.call.identity().attributes().into()))),
    head("identity.user", Text, |s| text(s.call.identity().user().unwrap_or_default())),
    head("context", Map, |s| texts(s.call.context().iter().map(|(key, value)| (key.as_str(), value)))),
    head("now", Time, |_| Ok(Node::Scalar(Box::new(CelTimestamp::from(chrono::Utc::now().fixed_offset()))))),
];

static WITH_FINAL_SLASH: &[Variable] = &[
    head("request.path", Text, |s| text(s.call.path_with_final_slash())),
    head("requestPath", Text, |s| text(s.call.path_with_final_slash())),
];

/// The variable that `options` add, or put in the place of the usual one.
pub(super) fn find_special(name: &str, options: Options) -> Option<&'static Variable> {
    let of_dialect = options.dialect.map_or(&[][..], |Dialect::LightFabric| light_fabric::VARIABLES);
    let of_path = if options.keep_final_slash { WITH_FINAL_SLASH } else { &[] };
    of_dialect.iter().chain(of_path).find(|variable| variable.name == name)
}

pub(super) fn find(name: &str) -> Option<&'static Variable> {
    VARIABLES.iter().find(|variable| variable.name == name)
}

/// The variables under `group`, each with the next segment of its name.
pub(super) fn under(group: &str) -> impl Iterator<Item = (&'static str, &'static Variable)> {
    VARIABLES.iter().filter_map(move |variable| {
        let rest = variable.name.strip_prefix(group)?.strip_prefix('.')?;
        Some((rest.split('.').next()?, variable))
    })
}

pub(super) fn roots<'n>() -> impl Iterator<Item = &'n str> {
    VARIABLES.iter().filter_map(|variable| variable.name.split('.').next()).chain(KNOWN_PERMISSIONS)
}

pub(super) fn read_group<'a>(group: &str, scope: Scope<'a>) -> Result<Node<'a>, PathError> {
    let member = |(key, _): (&'static str, _)| {
        let name = format!("{group}.{key}");
        Ok((key.into(), find(&name).map_or_else(|| read_group(&name, scope), |variable| variable.read(scope))?))
    };
    under(group).map(member).collect::<Result<_, _>>().map(Node::Map)
}

pub(super) fn text<'a>(text: impl Into<Cow<'a, str>>) -> Result<Node<'a>, PathError> {
    Ok(Node::Text(text.into()))
}

pub(super) fn texts<'a>(
    members: impl IntoIterator<Item = (&'a str, impl Into<Cow<'a, str>>)>,
) -> Result<Node<'a>, PathError> {
    Ok(Node::Map(members.into_iter().map(|(key, value)| (key.into(), Node::Text(value.into()))).collect()))
}

pub(super) fn lossy(bytes: &[u8]) -> Result<Node<'_>, PathError> {
    text(simdutf8::basic::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::from))
}

fn claims(scope: Scope<'_>) -> Result<Node<'_>, PathError> {
    Ok(Node::Object(scope.call.identity().claims()))
}

fn consumer(scope: Scope<'_>) -> Result<Node<'_>, PathError> {
    text(scope.call.identity().consumer().unwrap_or_default())
}

pub(super) fn response(scope: Scope<'_>) -> Result<(u16, &[u8]), PathError> {
    scope.response.ok_or_else(|| PathError::Other("there is no response yet".into()))
}

fn query_parameters(scope: Scope<'_>) -> Result<Node<'_>, PathError> {
    let mut parameters = BTreeMap::new();
    for (name, value) in form_urlencoded::parse(scope.call.query().as_bytes()) {
        let node = match parameters.remove(&name) {
            Some(Node::Text(first)) => Node::Names(vec![first.into_owned(), value.into_owned()].into()),
            Some(Node::Names(mut values)) => {
                values.to_mut().push(value.into_owned());
                Node::Names(values)
            }
            _ => Node::Text(value),
        };
        parameters.insert(name, node);
    }
    Ok(Node::Map(parameters))
}
