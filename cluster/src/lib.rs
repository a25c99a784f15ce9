//! Calls and watches of the Kubernetes API that never hang, and never go stale in silence.
//!
//! This crate serves sluicegate's other crates, and may change in any release.

pub mod api;
pub mod backoff;
pub mod watch;
