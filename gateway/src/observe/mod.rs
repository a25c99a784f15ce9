//! What the gateway tells the people who run it.

mod counters;
pub(crate) mod decision_log;
pub(crate) mod metrics;
