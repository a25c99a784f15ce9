use std::sync::Arc;

use serde_json::json;
use sluicegate_crds::{CasbinFormat, Kind};

use super::{build, exercise};
use crate::languages::{
    casbin::{Model, Policy},
    source::SourceError,
};

/// The input is a model, a line `---`, and a policy, which is tried in every format.
pub fn casbin(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else { return };
    let (model_text, policy) = text.split_once("\n---\n").unwrap_or((text, ""));
    let model = match Model::parse(model_text) {
        Ok(model) => Arc::new(model),
        Err(error) => return assert_located(&error, model_text),
    };
    for format in [CasbinFormat::Csv, CasbinFormat::Json, CasbinFormat::Yaml, CasbinFormat::Xml] {
        if let Err(error) = Policy::parse(model.clone(), policy, format) {
            assert_located(&error, policy);
            continue;
        }
        let source = json!({"model": model_text, "policy": {"inline": policy, "format": format}});
        exercise(&build([
            (Kind::AccessControlPolicy, "p", json!({"upstreams": [{"name": "u", "url": "http://u"}]})),
            (Kind::RuleBody, "r", json!({"conditionLanguage": "casbin", "casbin": source})),
            (Kind::EndpointRule, "e", json!({"policyRef": {"name": "p"}, "endpoint": "/@*", "reqAcc": ["r"]})),
        ]));
    }
}

fn assert_located(error: &SourceError, text: &str) {
    assert!(text.get(error.span.bytes.clone()).is_some(), "{error}");
}
