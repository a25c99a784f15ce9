//! Reads resources from files.
