//! An EndpointRule's `data`, compiled: where the API keeps its rows, and what may pass around them.

use http::{HeaderName, HeaderValue, StatusCode};
use sluicegate_crds::{EndpointData, EndpointRuleSpec};

use super::{
    field::{Field, Tree},
    headers,
    query::QueryRules,
    view::View,
};
use crate::base::{finding::Findings, values};

const JSON: &str = "application/json";

#[derive(Debug)]
pub(crate) struct Layout {
    /// Only a collection has one.
    pub(crate) key: Option<Field>,
    /// The tokens of `rowsAt`. With `endpoint` or `tool`, `None` says that the answer is one row.
    pub(crate) rows_at: Option<Vec<String>>,
    pub(crate) row_at: Vec<String>,
    pub(super) body_at: Vec<String>,
    /// The members around the rows that are delivered: without the totals, and with them.
    pub(super) around: View,
    pub(super) around_covered: View,
    pub(super) keep_headers: Vec<HeaderName>,
    pub(super) total_headers: Vec<HeaderName>,
    pub(super) send_headers: Vec<HeaderName>,
    pub(crate) query: QueryRules,
    /// Each field of `references`, with the name of its collection.
    pub(crate) references: Vec<(Field, String)>,
    /// All but `omitOnWrite`.
    pub(super) written: View,
    pub(super) pass_errors: Vec<StatusCode>,
    pub(super) media_type: HeaderValue,
    pub(super) patch_type: HeaderValue,
    /// Every field of a row that `data` names.
    pub(super) named: Tree<()>,
}

impl Layout {
    /// `last_variable` is that of the collection's path, if this is a collection.
    pub(crate) fn compile(
        data: &EndpointData,
        rule: &EndpointRuleSpec,
        last_variable: Option<&str>,
        findings: &mut Findings,
    ) -> Self {
        check_fits_rule(data, rule, findings);
        let key = data.key.as_deref().or(last_variable).filter(|_| rule.collection.is_some());
        let key = key.and_then(|key| Field::parse(key, "spec.data.key", findings));
        let mut pointer = |text: &Option<String>, name| text.as_ref().map(|text| pointer(text, name, findings));
        let (rows_at, row_at) = (pointer(&data.rows_at, "rowsAt"), pointer(&data.row_at, "rowAt").unwrap_or_default());
        let body_at = pointer(&data.body_at, "bodyAt").unwrap_or_else(|| row_at.clone());

        let keep = Field::parse_all(&data.keep, "spec.data.keep", findings);
        let totals = Field::parse_all(&data.totals, "spec.data.totals", findings);
        let omitted = Field::parse_all(&data.omit_on_write, "spec.data.omitOnWrite", findings);
        let query = QueryRules::compile(&data.query.clone().unwrap_or_default(), findings);
        let references: Vec<_> = (data.references.iter())
            .filter_map(|(field, collection)| {
                Some((Field::parse(field, &format!("spec.data.references.{field}"), findings)?, collection.clone()))
            })
            .collect();
        let mut named = Tree::default();
        for field in key.iter().chain(&omitted).chain(query.fields()).chain(references.iter().map(|(field, _)| field)) {
            named.entry(field.keys());
        }
        let default_type = data.media_type.as_deref().unwrap_or(JSON);
        Self {
            key,
            rows_at,
            row_at,
            body_at,
            around: View::showing(&keep).without(&totals),
            around_covered: View::showing(keep.iter().chain(&totals)),
            keep_headers: header_names(&data.keep_headers, "keepHeaders", |_| false, findings),
            total_headers: header_names(&data.total_headers, "totalHeaders", |_| false, findings),
            send_headers: header_names(&data.send_headers, "sendHeaders", headers::is_set_by_gateway, findings),
            query,
            references,
            written: View::default().without(&omitted),
            pass_errors: error_statuses(&data.pass_errors, findings),
            media_type: media_type(default_type, "mediaType", findings),
            patch_type: match &data.patch_type {
                Some(text) => media_type(text, "patchType", findings),
                None => HeaderValue::from_str(default_type).unwrap_or(HeaderValue::from_static(JSON)),
            },
            named,
        }
    }
}

fn check_fits_rule(data: &EndpointData, rule: &EndpointRuleSpec, findings: &mut Findings) {
    if data.policy.is_empty() {
        findings.error("spec.data.policy", "the name of a DataPolicy must not be empty");
    }
    if !rule.res_fil.is_empty() {
        findings
            .error("spec.resFil", "give `data` or `resFil`, not both")
            .help("the grants of the DataPolicy choose the rows and fields");
    }
    if rule.response.is_some() {
        findings.error("spec.response", "`response` is for `resFil`").help("use `data.rowsAt` and `data.keep`");
    }
    if rule.subpaths == Some(true) {
        findings.warning("spec.subpaths", "`subpaths` does nothing here: `data` always closes longer paths");
    }
    if (rule.endpoint.is_some() || rule.tool.is_some()) && data.rows_at.is_some() == data.row_at.is_some() {
        findings
            .error("spec.data", "with `endpoint` or `tool`, give exactly one of `rowsAt` and `rowAt`")
            .help("`rowsAt: \"\"` is a bare array, and `rowAt: \"\"` a bare object");
    }
    let for_collections = [
        ("key", data.key.is_some()),
        ("listSlash", data.list_slash.is_some()),
        ("bodyAt", data.body_at.is_some()),
        ("references", !data.references.is_empty()),
        ("omitOnWrite", !data.omit_on_write.is_empty()),
        ("patchType", data.patch_type.is_some()),
    ];
    for (field, _) in for_collections.into_iter().filter(|(_, is_given)| *is_given && rule.collection.is_none()) {
        findings.warning(format!("spec.data.{field}"), format!("`{field}` does nothing without `collection`"));
    }
}

fn pointer(text: &str, name: &str, findings: &mut Findings) -> Vec<String> {
    match jsonptr::Pointer::parse(text) {
        Ok(pointer) => pointer.tokens().map(|token| token.decoded().into_owned()).collect(),
        Err(_) => {
            findings
                .error(format!("spec.data.{name}"), format!("`{text}` is no JSON pointer"))
                .help("start it with `/`, as in `/results`, and write `~` as `~0`");
            Vec::new()
        }
    }
}

fn header_names(
    names: &[String],
    list: &str,
    is_refused: fn(&HeaderName) -> bool,
    findings: &mut Findings,
) -> Vec<HeaderName> {
    let parse = |(index, text): (usize, &String)| {
        let message = match HeaderName::try_from(text) {
            Ok(name) if !is_refused(&name) => return Some(name),
            Ok(_) => format!("the gateway sets `{text}` itself, or must keep it from the API"),
            Err(_) => format!("`{text}` is no name of a header"),
        };
        findings.error(format!("spec.data.{list}[{index}]"), message);
        None
    };
    names.iter().enumerate().filter_map(parse).collect()
}

fn error_statuses(numbers: &[i32], findings: &mut Findings) -> Vec<StatusCode> {
    let parse = |(index, number): (usize, &i32)| {
        let status = values::status_code(*number).filter(|status| status.as_u16() >= 300);
        if status.is_none() {
            findings.error(format!("spec.data.passErrors[{index}]"), format!("{number} is no status from 300 to 599"));
        }
        status
    };
    numbers.iter().enumerate().filter_map(parse).collect()
}

fn media_type(text: &str, name: &str, findings: &mut Findings) -> HeaderValue {
    let parsed = HeaderValue::from_str(text).ok().filter(headers::is_json);
    // A JSON Patch is a list of operations, and the gateway sends an object.
    parsed.filter(|_| !text.contains("json-patch+")).unwrap_or_else(|| {
        findings
            .error(format!("spec.data.{name}"), format!("`{text}` is no media type of a JSON object"))
            .help("give one such as `application/vnd.api+json`");
        HeaderValue::from_static(JSON)
    })
}
