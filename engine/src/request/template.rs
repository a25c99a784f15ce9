//! The two templates of an EndpointRule: its `endpoint` and its `resource`.

use std::ops::Range;

use http::Method;

use crate::request::path::{decode_written, fold_case, segments};

/// The router walks one level of recursion for each segment.
const MAX_SEGMENTS: usize = 64;
/// The methods that an endpoint may name. Any other word is more likely a typo than an extension method, and a typo
/// would leave the path to a parent's rules.
pub(crate) const METHODS: [&str; 18] = [
    "get",
    "head",
    "post",
    "put",
    "patch",
    "delete",
    "options",
    "trace",
    "connect",
    "query",
    "propfind",
    "proppatch",
    "mkcol",
    "copy",
    "move",
    "lock",
    "unlock",
    "report",
];

/// A parsed `{path}@{method}`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Route {
    pub(crate) segments: Vec<Segment>,
    /// `None` stands for `*`.
    pub(crate) method: Option<Method>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Segment {
    Literal(String),
    Variable(String),
}

/// What is wrong with a template, and where in it.
#[derive(Debug, PartialEq)]
pub(crate) struct TemplateError {
    pub(crate) message: String,
    pub(crate) bytes: Range<usize>,
}

fn error<T>(message: impl Into<String>, bytes: Range<usize>) -> Result<T, TemplateError> {
    Err(TemplateError { message: message.into(), bytes })
}

impl Route {
    pub(crate) fn parse(key: &str) -> Result<Self, TemplateError> {
        let Some((path, method)) = key.rsplit_once('@') else {
            return error("an endpoint is `{path}@{method}`, such as `/offers@get`", 0..key.len());
        };
        if !path.starts_with('/') {
            return error("the path must start with `/`", 0..path.len());
        }
        let Some(method) = parse_method(method) else {
            return error(format!("`{method}` is no HTTP method"), path.len() + 1..key.len());
        };
        let (mut parsed, mut start) = (Vec::new(), 0);
        for text in path.split('/') {
            let bytes = start..start + text.len();
            start = bytes.end + 1;
            if text.is_empty() {
                continue;
            }
            let segment = Segment::parse(text).or_else(|message| error(message, bytes.clone()))?;
            if matches!(segment, Segment::Variable(_)) && parsed.contains(&segment) {
                return error(format!("the variable `{text}` is used twice"), bytes);
            }
            if parsed.len() == MAX_SEGMENTS {
                return error(format!("a path has at most {MAX_SEGMENTS} segments"), bytes);
            }
            parsed.push(segment);
        }
        Ok(Self { segments: parsed, method })
    }

    /// The route that an invalid key was probably meant to guard. Where a part is unclear, the guess covers more.
    pub(crate) fn guess(key: &str) -> Self {
        let (path, method) = key.rsplit_once('@').unwrap_or((key, "*"));
        let path = path.split('?').next().unwrap_or_default();
        let segment = |text| Segment::parse(text).unwrap_or(Segment::Variable(String::new()));
        Self {
            segments: segments(path).take(MAX_SEGMENTS).map(segment).collect(),
            method: parse_method(method).flatten(),
        }
    }

    /// Equal for two routes that match the same requests.
    pub(crate) fn identity(&self, ignore_case: bool) -> (Vec<u8>, Option<Method>) {
        // No UTF-8 text has either of these bytes.
        const LITERAL: u8 = 0xff;
        const VARIABLE: u8 = 0xfe;
        let mut path = Vec::with_capacity(64);
        for segment in &self.segments {
            match segment {
                Segment::Literal(text) => {
                    path.push(LITERAL);
                    path.extend(if ignore_case { fold_case(text) } else { text.into() }.as_bytes());
                }
                Segment::Variable(_) => path.push(VARIABLE),
            }
        }
        (path, self.method.clone())
    }

    /// How many segments it has after `prefix`, or `None` if it can match a path that is not at or below `prefix`.
    pub(crate) fn depth_under(&self, prefix: &str, ignore_case: bool) -> Option<usize> {
        let mut own = self.segments.iter();
        let is_under = segments(prefix)
            .all(|wanted| matches!(own.next(), Some(Segment::Literal(text)) if is_same(text, wanted, ignore_case)));
        is_under.then_some(own.len())
    }

    /// The part of it that lies at or below `prefix`, whose segments fill its variables. `None` if no part does.
    pub(crate) fn narrowed_to(&self, prefix: &str, ignore_case: bool) -> Option<Self> {
        let mut narrowed = self.clone();
        for (index, wanted) in segments(prefix).enumerate() {
            match narrowed.segments.get_mut(index)? {
                Segment::Literal(text) if !is_same(text, wanted, ignore_case) => return None,
                segment => *segment = Segment::Literal(wanted.into()),
            }
        }
        Some(narrowed)
    }

    /// Its path, as a template.
    pub(crate) fn path(&self) -> String {
        let text = |segment: &Segment| match segment {
            Segment::Literal(text) => format!("/{text}"),
            Segment::Variable(name) => format!("/{{{name}}}"),
        };
        self.segments.iter().map(text).collect()
    }

    /// Each variable's name, with its value in a path that this route matches.
    pub(crate) fn captures<'a>(&'a self, path: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.segments.iter().zip(segments(path)).filter_map(|(segment, value)| Some((segment.variable()?, value)))
    }
}

fn is_same(text: &str, wanted: &str, ignore_case: bool) -> bool {
    text == wanted || (ignore_case && fold_case(text) == fold_case(wanted))
}

fn parse_method(text: &str) -> Option<Option<Method>> {
    if text == "*" {
        return Some(None);
    }
    let known = METHODS.iter().find(|method| method.eq_ignore_ascii_case(text))?;
    known.to_ascii_uppercase().parse().ok().map(Some)
}

impl Segment {
    fn parse(text: &str) -> Result<Self, &'static str> {
        if text.contains(['{', '}']) {
            let name = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
            let name = name.filter(|name| is_variable_name(name));
            return name.map(|name| Self::Variable(name.into())).ok_or("a variable is a whole segment, such as `{id}`");
        }
        if text.contains('*') {
            return Err(
                "a path has no wildcards: use `{name}` for one segment, and leave out a tail, which is covered",
            );
        }
        if text.contains(['?', '#', ';', '\\']) || text.contains(char::is_control) || matches!(text, "." | "..") {
            return Err("no request can match this segment, since paths are normalised and the query is left out");
        }
        decode_written(text).map(Self::Literal).ok_or("the escapes here are not UTF-8")
    }

    pub(crate) fn variable(&self) -> Option<&str> {
        match self {
            Self::Variable(name) => Some(name),
            Self::Literal(_) => None,
        }
    }
}

fn is_variable_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-' | '.'))
}

/// A parsed `resource`, such as `offers/{id}`.
#[derive(Clone, Debug)]
pub(crate) struct ResourceTemplate(Vec<Segment>);

impl ResourceTemplate {
    /// `supplied` says whether a request can fill a variable of that name.
    pub(crate) fn parse(text: &str, supplied: impl Fn(&str) -> bool) -> Result<Self, TemplateError> {
        let (mut parts, mut done) = (Vec::new(), 0);
        while let Some(open) = text[done..].find(['{', '}']).map(|offset| done + offset) {
            let name = text[open..].strip_prefix('{').and_then(|rest| rest.split_once('}')).map(|(name, _)| name);
            let Some(name) = name.filter(|name| is_variable_name(name)) else {
                return error("a variable is written `{name}`", open..open + 1);
            };
            let end = open + name.len() + 2;
            if !supplied(name) {
                return error(format!("the endpoint has no variable `{name}`"), open..end);
            }
            parts.extend([Segment::Literal(text[done..open].into()), Segment::Variable(name.into())]);
            done = end;
        }
        parts.push(Segment::Literal(text[done..].into()));
        Ok(Self(parts))
    }

    pub(crate) fn fill(&self, value_of: impl Fn(&str) -> Option<String>) -> Result<String, MissingValue> {
        let part = |part: &Segment| match part {
            Segment::Literal(text) => Ok(text.clone()),
            Segment::Variable(name) => value_of(name).ok_or_else(|| MissingValue(name.to_string())),
        };
        self.0.iter().map(part).collect()
    }
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("the request has no `{0}` for `resource`")]
pub(crate) struct MissingValue(String);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_that_match_the_same_requests_have_one_identity() {
        let identity = |key, ignore_case| Route::parse(key).unwrap().identity(ignore_case);
        assert_eq!(identity("/a/{id}@get", false), identity("/%61/{name}/@GET", false));
        assert_eq!(identity("/A@get", true), identity("/a@get", true));
        assert_ne!(identity("/A@get", false), identity("/a@get", false));
        assert_ne!(identity("/a@*", false), identity("/a@get", false));
    }

    #[test]
    fn a_bad_key_is_refused_at_its_fault() {
        for (key, fault) in [
            ("/a", "/a"),
            ("a@get", "a"),
            ("/a@gte", "gte"),
            ("/a/{id@get", "{id"),
            ("/a/{id}.json@get", "{id}.json"),
            ("/a/*@get", "*"),
            ("/a/../b@get", ".."),
            ("/a?b=1@get", "a?b=1"),
            ("/{x}/{x}@get", "{x}"),
        ] {
            assert_eq!(&key[Route::parse(key).unwrap_err().bytes], fault, "{key}");
        }
    }

    #[test]
    fn a_guess_covers_what_was_meant() {
        let meant = Route::parse("/a/{id}@*").unwrap().identity(false);
        assert_eq!(Route::guess("a/{id@gte").identity(false), meant);
    }

    #[test]
    fn a_resource_is_filled_once() {
        let template = ResourceTemplate::parse("posts/{a}/{b}", |_| true).unwrap();
        assert_eq!(template.fill(|_| Some("{b}".into())).unwrap(), "posts/{b}/{b}");
        assert!(template.fill(|_| None).is_err());
        assert_eq!(ResourceTemplate::parse("posts/{a}", |_| false).unwrap_err().bytes, 6..9);
    }
}
