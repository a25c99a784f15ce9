//! How a claim becomes a list of names, here and in the systems that policies are imported from.

use std::borrow::Cow;

use serde_json::Value;
use sluicegate_crds::{ClaimDialect, ClaimMappings};

use super::{
    claims::Claims,
    identity::{scalar_text, split_names},
};

/// The names that one claim holds.
pub(super) fn names(claim: &Value, mappings: &ClaimMappings) -> Vec<String> {
    let names = match (claim, mappings.separator.as_deref(), mappings.dialect) {
        (Value::String(text), Some(separator), _) => owned(text.split(separator).map(str::trim)),
        (Value::String(text), None, Some(ClaimDialect::CaddySecurity)) => owned(text.split(' ')),
        (Value::String(text), None, Some(ClaimDialect::Barbacane)) if text.contains(',') => vec![text.clone()],
        (Value::String(text), None, Some(ClaimDialect::Barbacane)) => owned(text.split_whitespace()),
        (_, None, Some(ClaimDialect::LightFabric)) => return light_fabric_names(claim),
        (Value::String(text), ..) => owned(split_names(text)),
        (Value::Array(items), ..) => items.iter().filter_map(scalar_text).map(Cow::into_owned).collect(),
        (other, ..) => scalar_text(other).map(Cow::into_owned).into_iter().collect(),
    };
    match mappings.dialect {
        // Barbacane hands the names to its ACL in one header, with commas between them.
        Some(ClaimDialect::Barbacane) => owned(names.iter().flat_map(|name| name.split(',')).map(str::trim)),
        _ => names,
    }
}

/// Adds and rewrites the claims that the other system derives before any of its rules runs.
pub(super) fn derive(claims: &mut Claims, dialect: ClaimDialect) {
    match dialect {
        ClaimDialect::LightFabric => {
            fall_back(claims, "uid", &["user_id", "sub"]);
            fall_back(claims, "client_id", &["cid"]);
        }
        ClaimDialect::CaddySecurity => {
            fall_back(claims, "email", &["mail"]);
            gather_words(claims, "scopes", &["scopes", "scope"]);
            gather_words(claims, "org", &["org"]);
            if let Some(name) = caddy_name(claims) {
                claims.insert("name", name.into());
            }
        }
        ClaimDialect::Barbacane => {}
    }
}

/// caddy-security joins a name that is a list, and takes the email address out of it.
fn caddy_name(claims: &Claims) -> Option<String> {
    let name = match claims.get("name")? {
        Value::Array(words) => Vec::from_iter(words.iter().filter_map(Value::as_str)).join(" "),
        other => other.as_str()?.to_owned(),
    };
    let email = claims.get("email").and_then(Value::as_str).filter(|email| !email.is_empty() && name.contains(email));
    Some(email.map(|email| name.replace(email, "").trim().to_owned()).unwrap_or(name))
}

/// Gives a claim that is missing the value of the first of `sources` that is there.
fn fall_back(claims: &mut Claims, name: &str, sources: &[&str]) {
    let found = sources.iter().find_map(|source| scalar_text(claims.get(*source)?)).map(Cow::into_owned);
    if let Some(text) = found.filter(|_| !claims.contains_key(name)) {
        claims.insert(name, text.into());
    }
}

/// Makes one list of `sources`, with each string split at its spaces.
fn gather_words(claims: &mut Claims, name: &str, sources: &[&str]) {
    let words = |claim: &Value| match claim {
        Value::String(text) => text.split(' ').map(Value::from).collect(),
        other => other.as_array().cloned().unwrap_or_default(),
    };
    let lists = Vec::from_iter(sources.iter().filter_map(|source| claims.get(*source)).map(words));
    if !lists.is_empty() {
        claims.insert(name, lists.concat().into());
    }
}

/// The names that Light-Fabric finds in a claim. Unlike ours, it also splits the elements of a list.
pub(crate) fn light_fabric_names(claim: &Value) -> Vec<String> {
    light_fabric_list(claim).iter().flat_map(|name| split_words(name)).collect()
}

/// A value as Light-Fabric reads a list. A string is a JSON list if it parses as one, and is split otherwise.
pub fn light_fabric_list(value: &Value) -> Vec<String> {
    let elements = |items: &[Value]| {
        let texts = items.iter().filter_map(any_text).map(|text| text.trim().to_owned());
        texts.filter(|text| !text.is_empty()).collect()
    };
    match value {
        Value::Array(items) => elements(items),
        other => {
            let text = any_text(other).unwrap_or_default();
            serde_json::from_str::<Vec<Value>>(text.trim())
                .map_or_else(|_| split_words(&text), |items| elements(&items))
        }
    }
}

fn split_words(text: &str) -> Vec<String> {
    owned(text.split([',', ' ', '\n', '\t']).map(str::trim))
}

fn owned<'n>(names: impl Iterator<Item = &'n str>) -> Vec<String> {
    names.filter(|name| !name.is_empty()).map(str::to_owned).collect()
}

/// A string as it is, and anything else but null as JSON.
pub(crate) fn any_text(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::Array(_) | Value::Object(_) => Some(value.to_string().into()),
        scalar => scalar_text(scalar),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_system_splits_a_claim_its_own_way() {
        let (light, caddy, barbacane) =
            (json!({"dialect": "light-fabric"}), json!({"dialect": "caddy-security"}), json!({"dialect": "barbacane"}));
        for (mappings, claim, expected) in [
            (&json!({}), json!("a b,c"), "a|b|c"),
            (&json!({}), json!(["a b", 1]), "a b|1"),
            (&json!({"separator": ";"}), json!("a b; c,d"), "a b|c,d"),
            (&light, json!(r#" ["a", "b c", null]"#), "a|b|c"),
            (&light, json!(["a,b", 1]), "a|b|1"),
            (&light, json!("a\tb\n[c"), "a|b|[c"),
            (&caddy, json!("a b,c"), "a|b,c"),
            (&barbacane, json!("a b, c"), "a b|c"),
            (&barbacane, json!("a\tb"), "a|b"),
            (&barbacane, json!(["a b,c"]), "a b|c"),
        ] {
            let found = names(&claim, &serde_json::from_value(mappings.clone()).unwrap());
            assert_eq!(found.join("|"), expected, "{claim} under {mappings}");
        }
    }
}
