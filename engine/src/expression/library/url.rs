//! `url`, as in Kubernetes. It parses as Go does, which unlike a browser repairs and normalises nothing.

use std::{any::Any, borrow::Cow, collections::BTreeMap, sync::Arc};

use cel::{
    DeclarationError, Env, ExecutionError,
    common::{
        types::{Kind, STRING_TYPE, Type},
        value::{CowVal, StaticVal, Val},
    },
};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

use super::{add_globals, add_methods, string, text_of};
use crate::expression::{
    budget::{self, OutOfBudget},
    convert,
    metered::{Outcome, truth},
};

const URL_TYPE: Type = Type::simple_type(Kind::Opaque, "kubernetes.URL");
/// Parsing looks at each byte several times.
const BYTES_PARSED_PER_STEP: u64 = 4;
const STEPS_PER_PARAMETER: u64 = 8;

/// What may stand beside letters and digits in each part.
const IN_HOST: &str = "-._~!$&'()*+,;=:[]<>\"%";
const IN_USER: &str = "-._~!$&'()*+,;=:@%";
const IN_PATH: &str = "-._~!$&'()*+,;=:@[]/%";
const ESCAPED_IN_PATH: &AsciiSet = &{
    let (mut set, mut kept) = (NON_ALPHANUMERIC.union(AsciiSet::EMPTY), b"-._~$&+,/:;=@".as_slice());
    while let [byte, rest @ ..] = kept {
        (set, kept) = (set.remove(*byte), rest);
    }
    set
};

/// It is shared, so that a copy costs the same however long the URL is.
#[derive(Clone, Debug, Default, PartialEq)]
struct Url(Arc<Parts>);

#[derive(Debug, Default, PartialEq)]
struct Parts {
    scheme: String,
    user: String,
    /// With its port.
    host: String,
    escaped_path: String,
    /// What follows a scheme that no slash follows, as in `mailto:ada@example.com`.
    opaque: String,
    query: String,
    fragment: String,
}

impl Parts {
    fn bytes(&self) -> u64 {
        let Self { scheme, user, host, escaped_path, opaque, query, fragment } = self;
        [scheme, user, host, escaped_path, opaque, query, fragment].iter().map(|part| part.len() as u64).sum()
    }
}

pub(super) fn extension(env: &mut Env) -> Result<(), DeclarationError> {
    add_globals(
        env,
        &[STRING_TYPE],
        &[
            ("isURL", |args| Ok(truth(parse(text_of(&*args[0]))?.is_some()))),
            ("url", |args| {
                let unfit = || ExecutionError::function_error("url", "the text is neither an absolute URL nor a path");
                Ok(CowVal::owned(Url(parse(text_of(&*args[0]))?.ok_or_else(unfit)?.into())))
            }),
        ],
    )?;
    add_methods(
        env,
        &[URL_TYPE],
        &[
            ("getScheme", |args| part(&*args[0], |url| &url.scheme)),
            ("getHost", |args| part(&*args[0], |url| &url.host)),
            ("getHostname", |args| part(&*args[0], |url| without_brackets(split_port(&url.host).0))),
            ("getPort", |args| part(&*args[0], |url| split_port(&url.host).1)),
            ("getEscapedPath", |args| part(&*args[0], |url| &url.escaped_path)),
            ("getQuery", |args| parameters(&parts(&*args[0])?.query)),
        ],
    )
}

fn parts(url: &dyn Val) -> Result<Arc<Parts>, OutOfBudget> {
    let Url(parts) = url.downcast_ref().cloned().unwrap_or_default();
    budget::charge(parts.bytes() / BYTES_PARSED_PER_STEP).map(|()| parts)
}

fn part<'b, 'v>(url: &dyn Val, pick: fn(&Parts) -> &str) -> Outcome<'b, 'v> {
    Ok(string(pick(&*parts(url)?)))
}

/// Go leaves out a parameter that has a semicolon or a broken escape.
fn parameters<'b, 'v>(query: &str) -> Outcome<'b, 'v> {
    let mut by_name = BTreeMap::<_, Vec<_>>::new();
    let usable = query.split('&').filter(|pair| !pair.contains(';') && has_whole_escapes(pair));
    for (name, value) in usable.flat_map(|pair| form_urlencoded::parse(pair.as_bytes())) {
        budget::charge(STEPS_PER_PARAMETER)?;
        by_name.entry(name.into_owned()).or_default().push(value.into_owned());
    }
    let list = |values: Vec<String>| convert::list(values.into_iter().map(|value| Ok(convert::text(value.into()))));
    Ok(CowVal::Owned(convert::map(by_name.into_iter().map(|(name, values)| (name.into(), list(values))))?))
}

/// Kubernetes checks the text as the target of a request, and then parses it as a reference, which may have a fragment.
fn parse(text: &str) -> Result<Option<Parts>, OutOfBudget> {
    budget::charge(16 + text.len() as u64 / BYTES_PARSED_PER_STEP)?;
    let (reference, fragment) = text.split_once('#').unwrap_or((text, ""));
    let parts = split(text, true).filter(|_| has_whole_escapes(fragment)).and_then(|_| split(reference, false));
    Ok(parts.map(|parts| Parts { fragment: fragment.into(), ..parts }))
}

fn split(text: &str, is_request: bool) -> Option<Parts> {
    if text.contains(|c: char| c.is_ascii_control()) {
        return None;
    }
    let is_scheme = |name: &str| name.starts_with(|c: char| c.is_ascii_alphabetic()) && is_made_of(name, "+-.");
    let (scheme, rest) = text.split_once(':').filter(|(name, _)| is_scheme(name)).unwrap_or(("", text));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let mut parts = Parts { scheme: scheme.to_ascii_lowercase(), query: query.into(), ..Parts::default() };
    if !rest.starts_with('/') {
        return (!scheme.is_empty()).then(|| Parts { opaque: rest.into(), ..parts });
    }
    let mut path = rest;
    if let Some(rest) =
        rest.strip_prefix("//").filter(|rest| !scheme.is_empty() || !(is_request || rest.starts_with('/')))
    {
        let authority;
        (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let (user, host) = authority.rsplit_once('@').unwrap_or(("", authority));
        parts.user = (is_made_of(user, IN_USER) && has_whole_escapes(user)).then(|| user.into())?;
        parts.host = decoded_host(host)?.into_owned();
    }
    parts.escaped_path = match has_whole_escapes(path).then(|| is_made_of(path, IN_PATH))? {
        true => path.into(),
        false => percent_encode(&Cow::from(percent_decode_str(path)), ESCAPED_IN_PATH).collect(),
    };
    Some(parts)
}

/// Only a byte beyond ASCII may be escaped in a host, and the `%` before the zone of an IPv6 address.
fn decoded_host(host: &str) -> Option<Cow<'_, str>> {
    let (name, _) = split_port(host);
    let has_valid_port = if name.starts_with('[') { name.ends_with(']') } else { !name.contains(':') };
    let is_needed = |escape: &str| escape.starts_with("25") || !escape.starts_with(|c: char| c.is_digit(8));
    let is_valid = has_valid_port
        && is_made_of(&host.replace(|c: char| !c.is_ascii(), ""), IN_HOST)
        && has_whole_escapes(host)
        && host.split('%').skip(1).all(is_needed);
    percent_decode_str(host).decode_utf8().ok().filter(|_| is_valid)
}

fn split_port(host: &str) -> (&str, &str) {
    host.rsplit_once(':').filter(|(_, port)| port.bytes().all(|byte| byte.is_ascii_digit())).unwrap_or((host, ""))
}

fn without_brackets(name: &str) -> &str {
    name.strip_prefix('[').and_then(|name| name.strip_suffix(']')).unwrap_or(name)
}

fn is_made_of(text: &str, symbols: &str) -> bool {
    text.chars().all(|c| c.is_ascii_alphanumeric() || symbols.contains(c))
}

fn has_whole_escapes(text: &str) -> bool {
    text.split('%').skip(1).all(|rest| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2)
}

impl Val for Url {
    fn get_type(&self) -> &Type {
        Self::cel_type()
    }

    fn cel_type() -> &'static Type {
        static TYPE: Type = URL_TYPE;
        &TYPE
    }

    /// The budget cannot fail a comparison from here, but it fails the whole evaluation once it has run out.
    fn equals(&self, other: &dyn Val) -> bool {
        budget::charge(self.0.bytes() / budget::BYTES_SCANNED_PER_STEP).is_ok() && other.downcast_ref() == Some(self)
    }

    fn clone_as_boxed<'v>(&self) -> Box<dyn Val + 'v> {
        Box::new(self.clone())
    }

    fn as_any(&self) -> Option<&dyn Any> {
        Some(self)
    }
}

impl StaticVal for Url {}
