//! The trait behind which every condition language sits.

pub mod casbin;
pub mod cedar;
pub(crate) mod cel;
mod hierarchy;
pub(crate) mod opa;
pub(crate) mod source;
#[cfg(test)]
mod testing;

use std::{
    any::Any,
    future::poll_fn,
    panic::{AssertUnwindSafe, catch_unwind},
    task::Poll,
};

use bytes::Bytes;
use http::{HeaderName, HeaderValue};

use crate::{base::host::BoxFuture, expression::Reads, request::call::Call};

/// A compiled condition.
///
/// An engine cannot return an error. What goes wrong is a [`Denial`], and so is a panic.
pub trait Engine: Send + Sync {
    /// Decides one request.
    fn evaluate<'a>(&'a self, call: &'a Call) -> Evaluation<'a>;

    /// What the condition reads. A request's body is buffered only if this asks for it.
    fn reads(&self) -> Reads {
        Reads::default()
    }

    /// Whether it needs the network or a mounted file. A policy test takes such a verdict from `assume`.
    fn is_external(&self) -> bool {
        false
    }

    /// Whether it ever decides [`Decision::Mutate`].
    #[doc(hidden)]
    fn may_mutate(&self) -> bool {
        true
    }

    /// Whether such a mutation ever redacts or replaces the body.
    #[doc(hidden)]
    fn may_change_body(&self) -> bool {
        self.may_mutate()
    }

    /// Whether it may read more of its EndpointRule than `action` and `resource`, such as `permission`.
    #[doc(hidden)]
    fn may_read_endpoint(&self) -> bool {
        true
    }

    /// Whether it only evaluates the rule's `expression` as CEL, so that a review can take that apart.
    #[doc(hidden)]
    fn is_cel_expression(&self) -> bool {
        false
    }

    /// Whether it can be asked about a tool call whose arguments are unknown, and fails if they would have mattered.
    #[doc(hidden)]
    fn evaluates_without_arguments(&self) -> bool {
        false
    }

    /// What a refused caller is told in place of the refusal's reason, which then goes only to the log.
    #[doc(hidden)]
    fn deny_message(&self) -> Option<&str> {
        None
    }
}

/// A decision, made or on its way.
pub enum Evaluation<'a> {
    /// Made on the spot, with nothing allocated.
    Ready(Decision),
    /// Waiting for the network.
    Pending(BoxFuture<'a, Decision>),
}

impl From<Decision> for Evaluation<'_> {
    fn from(decision: Decision) -> Self {
        Self::Ready(decision)
    }
}

/// What an engine makes of a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Decision {
    /// The condition holds.
    Allow,
    /// It does not, or nobody can tell.
    Deny(Denial),
    /// It holds, provided that the response is changed.
    Mutate(Mutation),
}

/// Why a condition does not hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Denial {
    /// The policy says no. The caller is told the rule's `denyMessage`, else this reason, else a default.
    Refusal(Option<String>),
    /// Evaluation went wrong. The reason goes to the log, and never to the caller.
    Failure(String),
    /// Something that the engine needs is away. The reason goes to the log, and the caller gets 503.
    Outage(String),
}

impl Decision {
    /// A plain no.
    pub fn refuse() -> Self {
        Self::Deny(Denial::Refusal(None))
    }

    /// A failure, whose reason is `engine_error:` and the cause.
    pub fn fail(cause: impl std::fmt::Display) -> Self {
        Self::Deny(Denial::Failure(format!("engine_error: {cause}")))
    }

    /// An outage.
    pub fn unavailable(cause: impl ToString) -> Self {
        Self::Deny(Denial::Outage(cause.to_string()))
    }
}

impl From<bool> for Decision {
    fn from(holds: bool) -> Self {
        if holds { Self::Allow } else { Self::refuse() }
    }
}

/// Changes to a response.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mutation {
    /// Headers to append.
    pub headers: Vec<(HeaderName, HeaderValue)>,
    /// Fields to remove, as a column filter would.
    pub redact: Vec<String>,
    /// What replaces the body.
    pub body: Option<Bytes>,
}

impl Mutation {
    pub(crate) fn changes_body(&self) -> bool {
        !self.redact.is_empty() || self.body.is_some()
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.headers.extend(other.headers);
        self.redact.extend(other.redact);
        self.body = self.body.take().or(other.body);
    }
}

/// Runs `engine`, and turns a panic into a failure.
pub(crate) async fn evaluate(engine: &dyn Engine, call: &Call) -> Decision {
    match catch_unwind(AssertUnwindSafe(|| engine.evaluate(call))) {
        Ok(Evaluation::Ready(decision)) => decision,
        Ok(Evaluation::Pending(mut future)) => {
            poll_fn(|context| {
                catch_unwind(AssertUnwindSafe(|| future.as_mut().poll(context)))
                    .unwrap_or_else(|panic| Poll::Ready(panicked(&*panic)))
            })
            .await
        }
        Err(panic) => panicked(&*panic),
    }
}

fn panicked(panic: &(dyn Any + Send)) -> Decision {
    let message = panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref().copied());
    Decision::fail(format_args!("the engine panicked: {}", message.unwrap_or("no message")))
}
