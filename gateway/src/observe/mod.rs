//! What the gateway tells the people who run it.

pub(crate) mod decision_log;
pub(crate) mod metrics;
