//! What a description says of an API's operations.

use sluicegate_manifest::Place;

use crate::{
    schema::{SchemaId, Schemas},
    shape::Shape,
    template::path_of,
};

pub(crate) const JSON: &str = "application/json";

/// An API, as its OpenAPI description has it.
#[derive(Debug)]
pub struct Description {
    pub(crate) title: Option<String>,
    pub(crate) operations: Vec<Operation>,
    pub(crate) schemas: Schemas,
}

/// One method of one path.
#[derive(Debug)]
pub(crate) struct Operation {
    /// In upper case.
    pub(crate) method: String,
    /// The path of its server's URL.
    pub(crate) base: String,
    pub(crate) path: String,
    pub(crate) place: Place,
    pub(crate) query: Vec<Parameter>,
    pub(crate) required_headers: Vec<String>,
    pub(crate) request: Body,
    /// The first response of status 2xx that has a JSON body.
    pub(crate) response: Body,
    pub(crate) response_headers: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct Parameter {
    pub(crate) name: String,
    pub(crate) schema: Option<SchemaId>,
}

#[derive(Debug, Default)]
pub(crate) enum Body {
    #[default]
    None,
    Json {
        media_type: String,
        schema: Option<SchemaId>,
    },
    NotJson,
}

impl Description {
    /// The shape of a body that is JSON.
    pub(crate) fn shape(&self, body: &Body) -> Option<Shape<'_>> {
        let Body::Json { schema, .. } = body else { return None };
        Some(self.schemas.shape(*schema))
    }
}

impl Operation {
    /// The path that a caller asks the gateway for. The gateway prepends the path of `upstream`, so that is left out.
    pub(crate) fn path_behind(&self, upstream: &str) -> String {
        let whole = format!("{}{}", self.base, self.path);
        whole.strip_prefix(path_of(upstream)).filter(|rest| rest.starts_with('/')).unwrap_or(&whole).to_owned()
    }

    pub(crate) fn parameter(&self, name: &str) -> Option<&Parameter> {
        self.query.iter().find(|parameter| parameter.name == name)
    }
}
