//! The listeners, and the connections that they accept.

mod admin;
pub(crate) mod connection;
mod head_timer;
pub(crate) mod listener;
mod socket;
pub(crate) mod tls;
