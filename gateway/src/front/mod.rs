//! The listeners, and the connections that they accept.

mod admin;
mod authz;
pub(crate) mod connection;
mod head_timer;
pub(crate) mod listener;
mod paced;
mod proxy;
mod socket;
pub(crate) mod tls;
mod unread;
