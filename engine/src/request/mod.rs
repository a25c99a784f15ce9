//! One request, from its head to the verdict on it.
//!
//! A [`Call`](call::Call) is the request as rules see it. A [`Decider`](decide::Decider) takes it through ACLs, guards
//! and rules, and the [`Verdict`](verdict::Verdict) says where it goes and what happens to its response.

pub(crate) mod body;
pub(crate) mod call;
pub(crate) mod decide;
pub mod headers;
pub(crate) mod identity;
pub(crate) mod path;
pub(crate) mod refusal;
pub(crate) mod verdict;
