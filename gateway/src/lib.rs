//! The authorizing, response-filtering proxy of sluicegate.
//!
//! Each worker thread has its own event loop and its own upstream connections. One more thread accepts connections,
//! answers the admin endpoints and fetches keys. A `source` compiles each new policy off the request path, and swaps
//! one `Arc`.
//!
//! ```no_run
//! use sluicegate_gateway::{Config, Gateway, Source};
//!
//! let source = Source::Files { paths: vec!["policy.yaml".into()], policy: None };
//! let gateway = Gateway::start(Config::new(source))?;
//! println!("listening on {}", gateway.address());
//! # Ok::<(), sluicegate_gateway::StartError>(())
//! ```

mod auth;
mod body;
mod buffer;
mod config;
mod host;
mod mcp;
mod observe;
mod policy;
mod proxy;
mod server;
mod source;
mod upstream;
mod watch;

pub use self::{
    config::{Config, DecisionLogLevel, Source, TlsFiles},
    server::{Gateway, StartError},
};

type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// An error with all its causes, since hyper and kube keep the telling part in the last one.
fn with_causes(error: &(dyn std::error::Error + 'static)) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()).map(ToString::to_string) {
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}
