//! A request: as rules see it, and as the upstream gets it.

pub(crate) mod body;
pub(crate) mod call;
pub(crate) mod claim_dialects;
pub(crate) mod claims;
pub(crate) mod endpoint;
pub mod headers;
pub(crate) mod hop;
pub(crate) mod identity;
pub(crate) mod link;
pub(crate) mod media_type;
pub(crate) mod path;
pub(crate) mod representation;
pub(crate) mod template;
pub(crate) mod trusted;
pub(crate) mod upstream;
