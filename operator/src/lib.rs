//! The Kubernetes operator of sluicegate: resources in, bundles and statuses out.
//!
//! ```text
//! watch ──▶ controller ──▶ one worker for each namespace:
//!                            store ──▶ compile ──▶ publish ──▶ ask the gateways ──▶ status
//! ```
//!
//! References never leave a namespace, so a worker owns all that it needs and shares no lock. It sees every edit in
//! order, and builds only the policies that an edit touches. All replicas watch and compile; the Lease's holder writes.
//! Only the engine's `Compiler` decides whether a spec is valid, and what is served.

mod admin;
mod config;
mod config_map;
mod context;
mod controller;
mod gateways;
mod lease;
mod manager;
mod metrics;
mod missing_policy;
mod object;
mod policy;
mod policy_name;
mod readiness;
mod run;
mod server;
mod status;
mod store;
mod unreadable;
mod validate;
mod watch;
mod webhook;
mod worker;

pub use self::{
    config::{Config, LeaseConfig, WebhookConfig},
    run::{Error, run},
};
