//! The policy compiler, evaluator and response filter of sluicegate. It knows no Kubernetes client and opens no socket.
//!
//! Resources go through the [`Compiler`] to an immutable runtime, which decides requests and filters their responses.
//!
//! The documented items are what it takes to add a condition language: implement [`Engine`], and register it with
//! [`Compiler::with_language`]. The hidden ones serve sluicegate's other crates, and may change in any release.

mod bundle;
mod compile;
mod engines;
mod expression;
mod filter;
mod finding;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod host;
mod json;
#[doc(hidden)]
pub mod manifest;
#[doc(hidden)]
pub mod mcp;
mod offline;
mod request;
mod resources;
mod runtime;

#[doc(hidden)]
pub use self::{
    bundle::{Bundle, BundleError, StoredBundle},
    compile::{Build, Report, values::parse_url},
    engines::{casbin, cedar, source::SourceError},
    filter::{Filtered, Withheld},
    finding::{Finding, Reason, ResourceId, Severity, Span, closest},
    host::{Document, Follower, Host, Location},
    offline::{
        policy_tests::{Difference, FailedTest},
        simulate::{MatchKind, MatchedEndpoint, Simulation},
        trace::{Outcome, Removal, Step, Trace},
    },
    request::{
        decide::Decider,
        headers,
        refusal::{Code, Refusal},
        verdict::{RuleFailure, Verdict},
    },
    resources::{Resources, parse_spec},
    runtime::{
        Runtime,
        acl::AclHit,
        settings::{Settings, UpstreamTarget},
    },
};
pub use self::{
    compile::Compiler,
    engines::{Decision, Denial, Engine, Evaluation, Mutation},
    expression::Reads,
    host::BoxFuture,
    request::{
        body::RequestBody,
        call::{Call, ToolCall},
        identity::Identity,
    },
};
