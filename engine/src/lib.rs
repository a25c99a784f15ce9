//! Resources → bundle → immutable runtime; decisions; response filters.

pub mod manifest;
