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
mod base;
mod config;
mod front;
mod observe;
mod pipeline;
mod server;
mod services;
mod source;
mod state;
mod upstream;

pub use self::{
    base::error::StartError,
    config::{Config, DecisionLogLevel, Source, TlsFiles},
    server::Gateway,
};
