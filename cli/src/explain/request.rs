//! The request to explain, from the command line or from a case file.

use std::{
    collections::BTreeMap,
    fs, io,
    path::{Path, PathBuf},
};

use anyhow::{Context, anyhow, bail, ensure};
use http::{HeaderName, HeaderValue, Method, Uri};
use serde_json::{Value, value::RawValue};
use sluicegate_crds::{Object, PolicyTest, TestRequest, TestResponse};
use sluicegate_engine::Claims;
use sluicegate_manifest::{Diagnostic, Source};

#[derive(Debug, clap::Args)]
pub(super) struct RequestArgs {
    /// The request's method, such as GET
    #[arg(requires = "path")]
    method: Option<String>,
    /// The request's path, with its query if it has one
    path: Option<String>,
    /// The claims of a verified token, or @FILE. Left out, the caller has no credentials
    #[arg(long, value_name = "JSON", value_parser = claims)]
    pub(super) claims: Option<Claims>,
    /// A request header. May be repeated
    #[arg(short = 'H', long = "header", value_name = "NAME: VALUE", value_parser = header)]
    headers: Vec<(HeaderName, String)>,
    /// The request's body, or @FILE
    #[arg(short = 'd', long, alias = "data", value_name = "TEXT", value_parser = text_or_file)]
    body: Option<String>,
    /// A file with the body that the upstream answers, or - for standard input
    #[arg(long, value_name = "FILE")]
    response: Option<PathBuf>,
    /// The status that the upstream answers [default: 200]
    #[arg(long, value_parser = clap::value_parser!(i32).range(100..600))]
    status: Option<i32>,
    /// The rows that lookups find, as an object from path to row, or PATH=ROW. Either may be @FILE. May be repeated
    #[arg(long, value_name = "JSON", value_parser = stored)]
    stored: Vec<Object>,
    /// The verdict of a rule that needs the network or a mounted file. May be repeated
    #[arg(long, value_name = "RULE=true|false", value_parser = assumption)]
    assume: Vec<(String, bool)>,
    /// A file with one policy test, in place of the arguments above
    #[arg(long, value_name = "FILE")]
    #[arg(conflicts_with_all = ["method", "claims", "headers", "body", "response", "status", "stored", "assume"])]
    case: Option<PathBuf>,
}

pub(super) enum RequestError {
    Usage(anyhow::Error),
    Case(Vec<Diagnostic>),
}

impl RequestArgs {
    /// The request as a policy test. It lacks the claims of `--claims`, since a test would round a wide integer in
    /// them.
    ///
    /// If `-f` took the method and the path for two more files, they are removed from `files`.
    pub(super) fn into_test(self, files: &mut Vec<PathBuf>) -> Result<PolicyTest, RequestError> {
        match &self.case {
            Some(case) => {
                let source = Source::read(case).map_err(|error| RequestError::Usage(anyhow!("{error}")))?;
                sluicegate_manifest::read_test(&source).map_err(RequestError::Case)
            }
            None => self.into_typed_test(files).map_err(RequestError::Usage),
        }
    }

    fn into_typed_test(self, files: &mut Vec<PathBuf>) -> anyhow::Result<PolicyTest> {
        let Some((method, path)) = self.method.zip(self.path).or_else(|| take_request_line(files)) else {
            bail!("give a method and a path, such as `GET /offers`, or `--case FILE`");
        };
        ensure!(method.parse::<Method>().is_ok(), "`{method}` is no HTTP method");
        let is_absolute = path.parse::<Uri>().is_ok_and(|uri| uri.scheme().is_some());
        ensure!(path.starts_with('/') || path == "*" || is_absolute, "the path `{path}` must start with `/`");
        let mut headers = BTreeMap::<String, String>::new();
        for (name, value) in self.headers {
            let separator = if name == http::header::COOKIE { "; " } else { ", " };
            headers
                .entry(name.to_string())
                .and_modify(|earlier| *earlier += &format!("{separator}{value}"))
                .or_insert(value);
        }
        // A string is sent as it stands, so numbers keep their spelling.
        let body = self.response.as_deref().map(read_text).transpose()?.map(Value::String);
        let response = (body.is_some() || self.status.is_some()).then_some(TestResponse { status: self.status, body });
        let (method, body) = (Some(method.to_uppercase()), self.body.map(Value::String));
        let request = TestRequest { method, path, claims: None, headers, body };
        let (stored, assume) = (self.stored.into_iter().flatten().collect(), self.assume.into_iter().collect());
        Ok(PolicyTest { request, response, stored, assume, ..PolicyTest::default() })
    }
}

/// `-f` takes every word after it, so in `-f policy.yaml GET /offers` it has taken the request too.
fn take_request_line(files: &mut Vec<PathBuf>) -> Option<(String, String)> {
    let words: Vec<_> = files.iter().map(|file| file.to_string_lossy().into_owned()).collect();
    let is_method = |word: &str| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_alphabetic());
    let at = (1..words.len().saturating_sub(1)).rfind(|&at| is_method(&words[at]))?;
    files.drain(at..at + 2);
    Some((words[at].clone(), words[at + 1].clone()))
}

fn read_text(path: &Path) -> anyhow::Result<String> {
    let bytes = if path.as_os_str() == "-" { read_stdin() } else { fs::read(path) };
    let bytes = bytes.with_context(|| format!("cannot read {}", path.display()))?;
    sluicegate_engine::decode_text(&bytes).map_err(|fault| anyhow!("{}: {fault}", path.display()))
}

fn read_stdin() -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    io::copy(&mut io::stdin(), &mut bytes).map(|_| bytes)
}

fn text_or_file(argument: &str) -> anyhow::Result<String> {
    let file = argument.strip_prefix('@').map(Path::new);
    // clap shows an error without its causes.
    file.map_or_else(|| Ok(argument.to_owned()), read_text).map_err(|error| anyhow!("{error:#}"))
}

fn claims(argument: &str) -> anyhow::Result<Claims> {
    Claims::parse(text_or_file(argument)?.as_bytes()).map_err(|error| anyhow!("expected a JSON object: {error}"))
}

fn stored(argument: &str) -> anyhow::Result<Object> {
    if let Some((path, row)) = argument.split_once('=').filter(|_| argument.starts_with('/')) {
        // A string is served as it stands, so numbers keep their spelling.
        return Ok(Object::from_iter([(path.to_owned(), Value::String(text_or_file(row)?))]));
    }
    let text = if Path::new(argument).is_file() { read_text(Path::new(argument))? } else { text_or_file(argument)? };
    let rows: BTreeMap<String, Box<RawValue>> = serde_json::from_str(&text)
        .map_err(|error| anyhow!("expected PATH=ROW, or a JSON object from path to row: {error}"))?;
    Ok(rows.into_iter().map(|(path, row)| (path, row.get().into())).collect())
}

fn header(argument: &str) -> anyhow::Result<(HeaderName, String)> {
    let (name, value) = argument.split_once(':').context("expected `NAME: VALUE`")?;
    HeaderValue::from_bytes(value.as_bytes()).context("the value has a control character")?;
    Ok((name.parse().with_context(|| format!("`{name}` is no header name"))?, value.trim().to_owned()))
}

fn assumption(argument: &str) -> anyhow::Result<(String, bool)> {
    let parsed = argument.split_once('=').and_then(|(rule, verdict)| Some((rule.to_owned(), verdict.parse().ok()?)));
    parsed.context("expected `RULE=true` or `RULE=false`")
}
