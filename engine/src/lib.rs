//! The policy compiler, evaluator and response filter of sluicegate. It knows no Kubernetes client and opens no socket.
//!
//! Resources go through the [`Compiler`] to an immutable runtime, which decides requests and filters their responses.
//!
//! The documented items are what it takes to add a condition language: implement [`Engine`], and register it with
//! [`Compiler::with_language`]. The hidden ones serve sluicegate's other crates, and may change in any release.

mod base;
mod data;
mod expression;
mod filter;
#[doc(hidden)]
pub mod flow;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod languages;
mod offline;
mod policy;
mod request;
#[doc(hidden)]
pub mod review;

pub use self::{
    base::host::BoxFuture,
    expression::Reads,
    languages::{Decision, Denial, Engine, Evaluation, Mutation},
    policy::compile::Compiler,
    request::{
        body::RequestBody,
        call::{Call, ToolCall},
        identity::Identity,
    },
};
#[doc(hidden)]
pub use self::{
    base::{
        failed_test::{Difference, FailedTest},
        finding::{Finding, Reason, ResourceId, Severity, Span, closest},
        host::{BoxError, Document, Follower, Host, Location},
        re2,
        refusal::{Code, DEFAULT_ACL_MESSAGE, DEFAULT_DENY_MESSAGE, Refusal},
        text::{TextError, decode as decode_text},
        trace::{DataStep, Outcome, Removal, Step, Trace},
        values::{UrlError, parse_url},
    },
    data::Notes,
    filter::Withheld,
    languages::{casbin, cedar, opa::DENY_MESSAGE as DEFAULT_OPA_MESSAGE, source::SourceError},
    offline::{
        check::Report,
        simulate::{MatchKind, MatchedEndpoint, Simulation},
    },
    policy::{
        bundle::{Bundle, BundleError, StoredBundle},
        compile::Build,
        resources::{Resources, parse_spec},
        runtime::{
            Runtime,
            acl::AclHit,
            settings::{Settings, UpstreamTarget},
        },
    },
    request::{
        claim_dialects::light_fabric_list,
        claims::Claims,
        headers,
        hop::{Peer, clean_response},
        media_type::json_media_type,
        upstream::UpstreamRequest,
    },
};
