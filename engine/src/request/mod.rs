//! A request, as rules see it.

pub(crate) mod body;
pub(crate) mod call;
pub mod headers;
pub(crate) mod identity;
pub(crate) mod path;
pub(crate) mod template;
