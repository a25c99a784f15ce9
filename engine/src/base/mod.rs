//! Small types and parsers that every layer uses.

pub(crate) mod failed_test;
pub(crate) mod finding;
pub(crate) mod format;
pub(crate) mod host;
pub(crate) mod json;
pub mod re2;
pub(crate) mod refusal;
pub(crate) mod text;
pub(crate) mod trace;
pub(crate) mod values;
