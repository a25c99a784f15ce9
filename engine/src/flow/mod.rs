//! The steps of a request and of its response.

pub(crate) mod decide;
pub mod mcp;
pub(crate) mod verdict;
