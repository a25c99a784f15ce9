mod expressions;
mod models;
mod sources;

use std::sync::Arc;

use serde_json::Value as Json;
use sluicegate_crds::CasbinFormat;

use super::{Model, Policy, error::MatcherError, evaluate::enforce, value::Value};

const ALLOW: &str = "some(where (p.eft == allow))";

/// A model with `r = sub, obj, act`, plain roles `g` and roles in domains `g2`. The matcher is on line 11.
fn model(fields: &str, effect: &str, matcher: &str) -> String {
    format!(
        "[request_definition]\nr = sub, obj, act\n[policy_definition]\np = {fields}\n\
         [role_definition]\ng = _, _\ng2 = _, _, _\n[policy_effect]\ne = {effect}\n[matchers]\nm = {matcher}\n"
    )
}

fn load(model: &str, csv: &str) -> Result<Policy, String> {
    let model = Arc::new(Model::parse(model).map_err(|error| error.to_string())?);
    Policy::parse(model, csv, CasbinFormat::Csv).map_err(|error| error.to_string())
}

/// Decides a request that is given as a list of its values.
fn decide(policy: &Policy, request: &Json) -> Result<bool, MatcherError> {
    enforce(policy, &Value::from(request).elements().collect::<Vec<_>>())
}
