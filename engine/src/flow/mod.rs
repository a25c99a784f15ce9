//! The steps of a request and of its response, written once for every front. Nothing here does I/O.
//!
//! [`run`] takes a request as far as an [`Action`], and asks its [`Driver`] for what it cannot do itself: to verify
//! credentials, to read the body, and to look something up. The driver then answers, or forwards the request and puts
//! the response through the [`ResponsePlan`].

mod answer;
mod cors;
mod data;
mod decide;
mod driver;
mod filtering;
pub mod mcp;
mod outgoing;
mod report;
mod response;
mod steps;
#[cfg(any(test, fuzzing))]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod verdict;

pub use self::{
    answer::answer_undecided,
    driver::{Abilities, BodyError, Driver, Rehearsal},
    report::{Report, RowCount},
    response::{Delivery, Next, PendingResponse, ResponsePlan, Unreadable},
    steps::{Action, Decided, run},
    verdict::{RuleFailure, Verdict},
};
