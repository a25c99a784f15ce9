//! Drives the engine's flow over real connections: it reads bodies, sends requests, and reports what came of them.

mod coding;
mod driver;
mod events;
mod relay;
mod report;
pub(crate) mod tunnel;
mod whole_body;

use std::{sync::Arc, time::Instant};

use http::{Response, request::Parts};
use sluicegate_engine::{
    Code, Peer, Refusal,
    flow::{self, Abilities, Decided},
};

use self::driver::GatewayDriver;
use crate::{
    base::body::Body,
    state::{Shared, policy::Policy},
};

/// One request, and the policy that it keeps to the end.
pub(crate) struct Exchange<'c> {
    shared: &'c Arc<Shared>,
    pub(crate) peer: &'c Peer,
    pub(crate) policy: Arc<Policy>,
    /// When the request's head came. Once there is a verdict, when that was made.
    since: Instant,
}

impl<'c> Exchange<'c> {
    /// `None` until a policy is loaded.
    pub(crate) fn begin(shared: &'c Arc<Shared>, peer: &'c Peer) -> Option<Self> {
        Some(Self { shared, peer, policy: shared.policy.load_full()?, since: Instant::now() })
    }

    /// Runs the flow. If that reads `body`, a copy is left in its place.
    pub(crate) async fn decide(
        &mut self,
        abilities: Abilities,
        head: &mut Parts,
        body: &mut Body,
    ) -> Result<Decided, Refusal> {
        let runtime = &self.policy.runtime;
        let decided = flow::run(&mut GatewayDriver { exchange: self, abilities, body }, runtime, head).await?;
        let asked = std::mem::replace(&mut self.since, Instant::now());
        self.shared.report_verdict(&decided.verdict, self.since - asked);
        Ok(decided)
    }

    /// Refuses a request that is too malformed to be decided.
    pub(crate) fn refuse_undecided(&self, head: &Parts, refusal: &Refusal) -> Response<Body> {
        self.shared.refuse_undecided(Some(&self.policy.runtime), head, refusal)
    }
}

/// Refuses a request that came before any policy did.
pub(crate) fn refuse_unready(shared: &Shared, head: &Parts) -> Response<Body> {
    shared.refuse_undecided(None, head, &Refusal::new(Code::NotReady, "No policy is loaded yet"))
}
