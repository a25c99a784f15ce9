//! Casbin as an engine: where its policy comes from, and what it is told of a request.

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::RwLock;
use sluicegate_crds::{CasbinFormat, CasbinPolicy, CasbinSource};

use super::{
    Model, Policy,
    evaluate::enforce,
    formats::{format_of_content_type, format_of_file},
    functions::Function,
    syntax::Expr,
    value::{SUBJECT_MEMBERS, Value},
};
use crate::{
    base::{
        finding::Findings,
        host::{BoxError, Document, Follower, Host, Location},
        text::decode,
        values,
    },
    expression::{Expression, Scope},
    languages::{Decision, Engine, Evaluation},
    request::call::Call,
};

const MODEL: &str = "spec.casbin.model";
const POLICY: &str = "spec.casbin.policy";
const DEFAULT_REFRESH_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) struct Casbin {
    /// One for each field of `r`, or none for the subject, the path and the method.
    request: Vec<Expression>,
    keep_final_slash: bool,
    policy: Supply,
}

enum Supply {
    Inline(Box<Policy>),
    Followed(Arc<Followed>),
}

/// A policy in a file or at a URL.
struct Followed {
    model: Arc<Model>,
    /// `None` for a URL, whose every answer names its own.
    format: Option<CasbinFormat>,
    /// `None` until a version has loaded.
    current: RwLock<Option<Arc<Policy>>>,
}

impl Casbin {
    /// `request` is `source.request` compiled, or `None` if one of its expressions is invalid.
    pub(crate) fn compile(
        source: &CasbinSource,
        request: Option<Vec<Expression>>,
        keep_final_slash: bool,
        host: Option<&dyn Host>,
        findings: &mut Findings,
    ) -> Option<Self> {
        let location = locate(&source.policy, findings);
        let model = Arc::new(Model::parse(&source.model).map_err(|error| error.report(MODEL, findings)).ok()?);
        check_request(source, &model, findings);
        let policy = match &source.policy.inline {
            Some(text) => {
                let field = format!("{POLICY}.inline");
                let policy = Policy::parse(model, text, source.policy.format.unwrap_or_default());
                let mut policy = policy.map_err(|error| error.report(&field, findings)).ok()?;
                if let Some(doubt) = policy.doubt.take() {
                    doubt.warn(&field, findings);
                }
                Supply::Inline(Box::new(policy))
            }
            None => {
                let format = source.policy.file.as_deref().and_then(format_of_file);
                let followed = Arc::new(Followed { model, format, current: RwLock::default() });
                if let Some(host) = host.filter(|_| !findings.has_errors()) {
                    host.follow(location?, Arc::downgrade(&followed) as Weak<Followed>);
                }
                Supply::Followed(followed)
            }
        };
        Some(Self { request: request?, keep_final_slash, policy })
    }

    fn decide(&self, policy: &Policy, call: &Call) -> Decision {
        let decide = |request: &[Value<'_>]| enforce(policy, request).map_or_else(Decision::fail, Decision::from);
        if self.request.is_empty() {
            let path = if self.keep_final_slash { call.path_with_final_slash() } else { call.path().into() };
            return decide(&[Value::Subject(call), (&*path).into(), call.method().as_str().into()]);
        }
        let scope = Scope::request(call);
        let json: Result<Vec<_>, _> = self.request.iter().map(|field| field.to_json(&scope)).collect();
        json.map_or_else(Decision::fail, |json| decide(&Vec::from_iter(json.iter().map(Value::from))))
    }
}

impl Engine for Casbin {
    fn evaluate<'a>(&'a self, call: &'a Call) -> Evaluation<'a> {
        let decide = |policy: &Policy| self.decide(policy, call);
        match &self.policy {
            Supply::Inline(policy) => decide(policy).into(),
            Supply::Followed(followed) => {
                let current = followed.current.read().clone();
                current
                    .as_deref()
                    .map_or_else(|| Decision::unavailable("the Casbin policy has not loaded yet"), decide)
                    .into()
            }
        }
    }

    fn may_mutate(&self) -> bool {
        false
    }

    fn may_read_endpoint(&self) -> bool {
        !self.request.is_empty()
    }

    fn is_external(&self) -> bool {
        matches!(self.policy, Supply::Followed(_))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the Content-Type `{0}` is none of CSV, JSON, YAML and XML")]
struct UnknownFormat(String);

impl Follower for Followed {
    fn update(&self, document: &Document) -> Result<(), BoxError> {
        let content_type = document.content_type.as_deref().unwrap_or_default();
        let format = (self.format.or_else(|| format_of_content_type(content_type)))
            .ok_or_else(|| UnknownFormat(content_type.into()))?;
        let policy = Policy::parse(self.model.clone(), &decode(&document.bytes)?, format)?;
        if let Some(doubt) = &policy.doubt {
            tracing::warn!(doubt = doubt.to_string(), "a Casbin policy may not say what was meant");
        }
        // Freeing a large policy takes a while, and must not happen under the lock.
        let before = self.current.write().replace(Arc::new(policy));
        drop(before);
        Ok(())
    }
}

/// Checks that the policy has one source, and gives its place unless it is inline.
fn locate(policy: &CasbinPolicy, findings: &mut Findings) -> Option<Location> {
    let CasbinPolicy { inline, format, file, url, refresh_interval } = policy;
    let field = |name: &str| format!("{POLICY}.{name}");
    if refresh_interval.is_some() && url.is_none() {
        findings.warning(field("refreshInterval"), "only a `url` is polled, so this is not read");
    }
    if format.is_some() && inline.is_none() {
        findings.warning(
            field("format"),
            "this is not read: a `file` has the format of its extension, and a `url` that of its Content-Type",
        );
    }
    let interval =
        values::duration(refresh_interval.as_deref(), DEFAULT_REFRESH_INTERVAL, &field("refreshInterval"), findings);
    match (inline, file, url) {
        (Some(_), None, None) => None,
        (None, Some(path), None) => {
            values::mounted_path(path, &field("file"), findings);
            if format_of_file(path).is_none() {
                findings.error(field("file"), format!("`{path}` must end in .csv, .json, .yaml, .yml or .xml"));
            }
            Some(Location::File(path.clone()))
        }
        (None, None, Some(url)) => Some(Location::Url(values::url(url, &field("url"), findings)?, interval)),
        _ => {
            findings.error(POLICY, "give exactly one of `inline`, `file` and `url`");
            None
        }
    }
}

/// Checks that what the model expects of a request is what it will get.
fn check_request(source: &CasbinSource, model: &Model, findings: &mut Findings) {
    let (fields, given) = (model.request_fields(), source.request.len());
    let wanted = format!("`r` has {} fields ({})", fields.len(), fields.join(", "));
    if given != 0 {
        if given != fields.len() {
            findings.error("spec.casbin.request", format!("{wanted}, and `request` has {given} expressions"));
        }
    } else if fields.len() != 3 {
        findings
            .error(MODEL, format!("{wanted}, and without `request` it gets 3"))
            .help("give `request`, with a CEL expression for each");
    } else if let Some(misuse) = misuse_of_subject(model) {
        findings
            .warning(MODEL, misuse)
            .help("to pass the caller's name, set `request: [principal, request.path, request.method]`");
    }
}

fn misuse_of_subject(model: &Model) -> Option<String> {
    let is_whole = |part: &Expr| matches!(part, Expr::Request(0, members) if members.is_empty());
    let is_misused = model.matcher.walk().any(|part| match part {
        Expr::Request(0, members) => members.first().is_some_and(|member| !SUBJECT_MEMBERS.contains(&member.as_str())),
        Expr::Call(Function::Plain(function), _) if function.takes_map() => false,
        Expr::Call(_, arguments) => arguments.iter().any(is_whole),
        Expr::Chain(first, rest) => is_whole(first) || rest.iter().any(|(_, operand)| is_whole(operand)),
        _ => false,
    });
    let (subject, members) = (&model.request_fields()[0], SUBJECT_MEMBERS.join(", "));
    is_misused.then(|| {
        format!("without `request`, `r.{subject}` is a map of {members}, and the matcher takes it for something else")
    })
}
