//! The CustomResourceDefinitions, for Kubernetes 1.20 and later.
//!
//! The names come from `kube`'s derive. The schemas do not: its own let the API server drop unknown fields, and describe
//! an enum where they should describe the field.

use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::{
    CustomResourceColumnDefinition, CustomResourceDefinition, CustomResourceValidation,
};
use kube::{
    CustomResourceExt,
    core::{
        ApiResource,
        object::{HasSpec, HasStatus},
    },
};
use schemars::{JsonSchema, Schema, generate::SchemaSettings, transform::transform_subschemas};
use serde_json::{Value, json};

use crate::{
    acl_policy::AclPolicy, data_policy::DataPolicy, endpoint_rule::EndpointRule, kind::Kind,
    policy::AccessControlPolicy, rule_body::RuleBody,
};

/// A column of `kubectl get`: its name, its type and its JSONPath.
type Column = (&'static str, &'static str, &'static str);

const READY: Column = ("Ready", "string", r#".status.conditions[?(@.type=="Ready")].status"#);
const REASON: Column = ("Reason", "string", r#".status.conditions[?(@.type=="Ready")].reason"#);
const AGE: Column = ("Age", "date", ".metadata.creationTimestamp");
const MESSAGE: Column = ("Message", "string", r#".status.conditions[?(@.type=="Ready")].message"#);

impl Kind {
    /// Where the API server keeps resources of this kind.
    pub fn api_resource(self) -> ApiResource {
        match self {
            Self::AccessControlPolicy => AccessControlPolicy::api_resource(),
            Self::RuleBody => RuleBody::api_resource(),
            Self::EndpointRule => EndpointRule::api_resource(),
            Self::AclPolicy => AclPolicy::api_resource(),
            Self::DataPolicy => DataPolicy::api_resource(),
        }
    }

    /// The CustomResourceDefinition of this kind.
    pub fn definition(self) -> CustomResourceDefinition {
        match self {
            Self::AccessControlPolicy => definition::<AccessControlPolicy>(self),
            Self::RuleBody => definition::<RuleBody>(self),
            Self::EndpointRule => definition::<EndpointRule>(self),
            Self::AclPolicy => definition::<AclPolicy>(self),
            Self::DataPolicy => definition::<DataPolicy>(self),
        }
    }

    fn columns(self) -> Vec<CustomResourceColumnDefinition> {
        let facts: &[Column] = match self {
            Self::AccessControlPolicy => &[
                ("Revision", "string", ".status.revision"),
                ("Endpoints", "integer", ".status.endpointRules"),
                ("Gateways", "integer", ".status.gateways.total"),
                ("Current", "integer", ".status.gateways.current"),
            ],
            Self::RuleBody => {
                &[("Type", "string", ".spec.ruleType"), ("Language", "string", ".spec.conditionLanguage")]
            }
            Self::EndpointRule => &[
                ("Policy", "string", ".spec.policyRef.name"),
                ("Endpoint", "string", ".spec.endpoint"),
                ("Collection", "string", ".spec.collection"),
                ("Tool", "string", ".spec.tool"),
            ],
            Self::AclPolicy => &[("Default", "string", ".spec.defaultAction")],
            Self::DataPolicy => &[],
        };
        let columns = [READY, REASON].iter().chain(facts).chain(&[AGE, MESSAGE]);
        columns
            .map(|&column @ (name, type_, json_path)| CustomResourceColumnDefinition {
                name: name.into(),
                type_: type_.into(),
                json_path: json_path.into(),
                // Shown by `-o wide`.
                priority: (column == MESSAGE).then_some(1),
                ..CustomResourceColumnDefinition::default()
            })
            .collect()
    }
}

fn definition<K>(kind: Kind) -> CustomResourceDefinition
where
    K: CustomResourceExt + HasSpec<Spec: JsonSchema> + HasStatus<Status: JsonSchema>,
{
    let spec = schema::<K::Spec>();
    let mut status = schema::<K::Status>();
    // Flux takes a resource with no status for healthy, and one whose status lags its generation for in progress.
    status["default"] = json!({"observedGeneration": -1});
    let conditions = &mut status["properties"]["conditions"];
    conditions["x-kubernetes-list-type"] = json!("map");
    conditions["x-kubernetes-list-map-keys"] = json!(["type"]);
    let root = json!({"openAPIV3Schema": {
        "description": spec["description"],
        "type": "object",
        "required": ["spec"],
        "properties": {"spec": spec, "status": status},
    }});
    let validation: CustomResourceValidation = serde_json::from_value(root).expect("a structural schema");

    let mut definition = K::crd();
    for version in &mut definition.spec.versions {
        version.additional_printer_columns = Some(kind.columns());
        version.schema = Some(validation.clone());
    }
    definition
}

fn schema<T: JsonSchema>() -> Value {
    let mut settings = SchemaSettings::default();
    settings.inline_subschemas = true;
    settings.meta_schema = None;
    let mut schema = settings.into_generator().into_root_schema_for::<T>();
    make_structural(&mut schema);
    schema.to_value()
}

fn make_structural(schema: &mut Schema) {
    let fields = schema.ensure_object();
    // An `Option` is a field that may be left out. With `nullable`, OpenAPI v2 would lose its type and members.
    if let Some(Value::Array(mut options)) = fields.remove("anyOf")
        && let Value::Object(some) = options.swap_remove(0)
    {
        for (keyword, value) in some {
            fields.entry(keyword).or_insert(value);
        }
    }
    if let Some(Value::Array(types)) = fields.get("type") {
        fields["type"] = types[0].clone();
    }
    if let Some(Value::Array(variants)) = fields.remove("oneOf") {
        fields.insert("type".into(), json!("string"));
        fields.insert("enum".into(), variants.iter().map(|variant| variant["const"].clone()).collect());
    }
    if let Some(Value::String(description)) = fields.get_mut("description") {
        *description = description.replace('\n', " ");
    }
    // The API server drops a field that the schema lacks, and an AclPolicy whose `alow` was dropped admits anyone. So
    // it must keep the field, for the operator to refuse. `x-kubernetes-preserve-unknown-fields` would keep it too, but
    // hides the known fields from OpenAPI v2, and so from an older `kubectl explain`.
    if let Some(Value::Bool(keeps_unknown_fields)) = fields.get_mut("additionalProperties") {
        *keeps_unknown_fields = true;
    }
    // A stored spec equals its manifest.
    fields.remove("default");
    fields.remove("title");
    transform_subschemas(
        &mut |inner: &mut Schema| {
            if inner.as_bool().is_none() {
                make_structural(inner)
            }
        },
        schema,
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every schema within the definitions, with its path.
    fn schemas() -> Vec<(String, Value)> {
        fn collect(path: String, schema: &Value, found: &mut Vec<(String, Value)>) {
            for (name, property) in schema["properties"].as_object().into_iter().flatten() {
                collect(format!("{path}.{name}"), property, found);
            }
            for inner in [&schema["items"], &schema["additionalProperties"]].into_iter().filter(|it| it.is_object()) {
                collect(format!("{path}[]"), inner, found);
            }
            found.push((path, schema.clone()));
        }

        let mut found = Vec::new();
        for kind in Kind::ALL {
            collect(
                kind.to_string(),
                &json!(kind.definition())["spec"]["versions"][0]["schema"]["openAPIV3Schema"],
                &mut found,
            );
        }
        found
    }

    #[test]
    fn every_field_has_a_description() {
        for (path, schema) in schemas().iter().filter(|(path, _)| !path.ends_with("[]")) {
            assert!(schema["description"].as_str().is_some_and(|text| !text.is_empty()), "{path}");
        }
    }

    #[test]
    fn every_schema_is_structural_and_fits_kubernetes_1_20() {
        for (path, schema) in schemas() {
            assert!(schema["type"].is_string() || schema["x-kubernetes-preserve-unknown-fields"] == true, "{path}");
            for keyword in ["$ref", "allOf", "anyOf", "oneOf", "nullable", "x-kubernetes-validations"] {
                assert!(schema.get(keyword).is_none(), "{path} has {keyword}");
            }
        }
    }

    #[test]
    fn only_the_status_has_a_default() {
        let defaults: Vec<_> =
            schemas().into_iter().filter_map(|(path, schema)| Some((path, schema.get("default")?.clone()))).collect();
        assert_eq!(defaults, Kind::ALL.map(|kind| (format!("{kind}.status"), json!({"observedGeneration": -1}))));
    }

    #[test]
    fn no_part_of_a_spec_loses_an_unknown_field() {
        for (path, schema) in schemas().iter().filter(|(path, _)| path.contains(".spec")) {
            assert!(schema.get("properties").is_none() || schema["additionalProperties"] == true, "{path}");
        }
    }

    #[test]
    fn a_definition_fits_the_annotation_of_client_side_apply() {
        for kind in Kind::ALL {
            assert!(json!(kind.definition()).to_string().len() < 256 << 10, "{kind}");
        }
    }
}
