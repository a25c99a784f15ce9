//! Bodies, memory, threads and files.

pub(crate) mod body;
pub(crate) mod buffer;
pub(crate) mod crypto;
pub(crate) mod drain;
pub(crate) mod error;
pub(crate) mod file;
pub(crate) mod mount;
pub(crate) mod threads;
pub(crate) mod watch;
