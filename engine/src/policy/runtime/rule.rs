//! A compiled RuleBody.

use std::{collections::BTreeMap, sync::Arc};

use http::StatusCode;

use crate::{
    base::{finding::Finding, format::Format},
    expression::{Expression, FreeVariable},
    filter::FilterAction,
    languages::Engine,
};

pub(crate) struct Rule {
    pub(crate) name: Arc<str>,
    pub(crate) kind: RuleKind,
    /// The variables that an endpoint's `permission` must supply, each with the field that reads it.
    pub(crate) free_variables: Vec<(String, FreeVariable)>,
    pub(crate) warnings: Vec<Finding>,
    /// The oldest format whose gateways can compile it.
    pub(crate) format: Format,
}

pub(crate) enum RuleKind {
    Access(Arc<AccessRule>),
    Filter(Arc<FilterRule>),
}

/// A `req-acc` rule.
pub(crate) struct AccessRule {
    pub(crate) name: Arc<str>,
    pub(crate) language: Arc<str>,
    pub(crate) engine: Box<dyn Engine>,
    pub(crate) reads: RequestReads,
    /// Whether it has the `RoleBasedAccessControlAction`.
    pub(crate) checks_role: bool,
    pub(crate) deny_message: Option<String>,
    pub(crate) error_status: StatusCode,
    pub(crate) guard: Option<Guard>,
}

/// What a guard does when its condition holds.
pub(crate) enum Guard {
    Deny { status: StatusCode, code: String, message: String },
    SetContext(BTreeMap<String, String>),
}

/// A `res-fil` rule.
pub(crate) struct FilterRule {
    pub(crate) name: Arc<str>,
    pub(crate) condition: Expression,
    pub(crate) actions: Vec<FilterAction>,
    pub(crate) reads: RequestReads,
}

/// The parts of a request that cost something to provide.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RequestReads {
    pub(crate) body: bool,
    pub(crate) body_json: bool,
    pub(crate) tool_arguments: bool,
}
