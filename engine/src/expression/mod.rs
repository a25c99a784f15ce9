//! CEL expressions. Until the evaluator is here, none compiles.

use crate::{Call, Span, finding::Findings};

/// What a condition reads.
#[derive(Clone, Debug, Default)]
pub struct Reads {
    /// The request's body.
    pub body: bool,
    /// The JSON of the request's body.
    pub body_json: bool,
    /// An MCP tool's arguments.
    pub tool_arguments: bool,
    pub(crate) free_variables: Vec<FreeVariable>,
}

#[derive(Clone, Debug)]
pub(crate) struct FreeVariable {
    pub(crate) name: String,
    pub(crate) span: Span,
}

pub(crate) enum Phase {
    Request,
    Response,
    Row,
}

pub(crate) struct Options {
    pub(crate) phase: Phase,
    pub(crate) strict: bool,
    pub(crate) boolean: bool,
}

pub(crate) struct Expression(Reads);

pub(crate) struct Scope<'a>(&'a Call);

impl<'a> Scope<'a> {
    pub(crate) fn request(call: &'a Call) -> Self {
        Self(call)
    }
}

impl Expression {
    pub(crate) fn compile(_: &str, _: Options, field: &str, findings: &mut Findings) -> Option<Self> {
        findings.error(field, "CEL is not built yet");
        None
    }

    pub(crate) fn reads(&self) -> &Reads {
        &self.0
    }

    pub(crate) fn test(&self, _: &Scope) -> Result<bool, String> {
        Err("CEL is not built yet".into())
    }
}

pub(crate) fn variable_names<'n>() -> impl Iterator<Item = &'n str> {
    [].into_iter()
}
