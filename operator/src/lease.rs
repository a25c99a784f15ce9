//! Leader election on a Lease, with client-go's timings. Only local clocks are compared, so skew does no harm.

use std::{convert::Infallible, time::Duration};

use k8s_openapi::{
    api::coordination::v1::{Lease, LeaseSpec},
    apimachinery::pkg::apis::meta::v1::{MicroTime, ObjectMeta},
    jiff::Timestamp,
};
use kube::{Api, Client};
use sluicegate_cluster::api::{self, ApiError};
use tokio::{
    sync::watch,
    time::{Instant, sleep, timeout},
};

use crate::{manager, readiness::Readiness};

/// How long the others wait after the last renewal that they saw.
const LEASE_SECONDS: i32 = 15;
/// How long the holder goes on writing after a renewal began. The gap to `LEASE_SECONDS` is for writes in flight.
const TRUSTED_FOR: Duration = Duration::from_secs(10);
const RENEW_EVERY: Duration = Duration::from_secs(2);
const CHALLENGE_EVERY: Duration = Duration::from_secs(1);
/// How long shutdown waits for the API server to release the Lease.
const RESIGN_WITHIN: Duration = Duration::from_secs(2);

/// Whether this replica may write.
#[derive(Clone)]
pub(crate) struct Leadership {
    /// Until when it may. `None` when there is no Lease.
    held_until: Option<watch::Receiver<Option<Instant>>>,
}

impl Leadership {
    pub(crate) fn unopposed() -> Self {
        Self { held_until: None }
    }

    /// This reads the clock, so a process that was paused knows at once that it no longer leads.
    pub(crate) fn is_held(&self) -> bool {
        self.held_until.as_ref().is_none_or(|until| is_ahead(*until.borrow()))
    }

    /// Completes when a term begins or ends.
    pub(crate) async fn changed(&mut self) {
        if let Some(until) = &mut self.held_until
            && until.changed().await.is_ok()
        {
            return;
        }
        std::future::pending().await
    }
}

#[derive(Debug, thiserror::Error)]
enum ClaimError {
    #[error("the namespace {0} does not exist")]
    NoNamespace(String),
    #[error(transparent)]
    Api(#[from] ApiError),
}

impl ClaimError {
    fn needs_a_person(&self) -> bool {
        match self {
            Self::NoNamespace(_) => true,
            Self::Api(error) => error.needs_a_person(),
        }
    }
}

pub(crate) struct Elector {
    api: Api<Lease>,
    namespace: String,
    name: String,
    identity: String,
    held_until: watch::Sender<Option<Instant>>,
    /// The Lease's spec as it was last read, and when we first saw that version of it.
    seen: Option<(LeaseSpec, Instant)>,
}

impl Elector {
    pub(crate) fn new(client: Client, namespace: &str, name: String, identity: String) -> Self {
        Self {
            api: Api::namespaced(client, namespace),
            namespace: namespace.to_owned(),
            name,
            identity,
            held_until: watch::Sender::new(None),
            seen: None,
        }
    }

    pub(crate) fn leadership(&self) -> Leadership {
        Leadership { held_until: Some(self.held_until.subscribe()) }
    }

    /// A replica that can never lead is unready, so that a rollout with a wrong flag or role stops.
    pub(crate) async fn run(&mut self, readiness: &Readiness) -> Infallible {
        let mut unready = None;
        loop {
            let started = Instant::now();
            let claimed = self.claim().await;
            if claimed.as_ref().is_err_and(ClaimError::needs_a_person) {
                unready.get_or_insert_with(|| readiness.block("a Lease that it can claim: see the log"));
            } else if claimed.is_ok() {
                unready = None;
            }
            let until = match claimed {
                Ok(is_ours) => is_ours.then_some(started + TRUSTED_FOR),
                Err(error) => {
                    if !matches!(&error, ClaimError::Api(error) if error.is_race()) {
                        tracing::warn!(lease = self.name, %error, "cannot claim the Lease");
                    }
                    self.held_until.borrow().filter(|until| is_ahead(Some(*until)))
                }
            };
            self.hold(until);
            sleep(if until.is_some() { RENEW_EVERY } else { CHALLENGE_EVERY }).await;
        }
    }

    /// Gives the Lease up, so that the next replica need not wait for it to run out.
    pub(crate) async fn resign(self) {
        self.hold(None);
        let release = async {
            let mut lease = api::call(self.api.get(&self.name)).await?;
            let spec = lease.spec.get_or_insert_default();
            if spec.holder_identity.take_if(|holder| *holder == self.identity).is_some() {
                api::call(self.api.replace(&self.name, &manager::post_params(), &lease)).await?;
            }
            Ok::<_, ApiError>(())
        };
        if !matches!(timeout(RESIGN_WITHIN, release).await, Ok(Ok(()))) {
            tracing::warn!(lease = self.name, "cannot give up the Lease, so it must run out");
        }
    }

    /// Wakes the workers only when a term begins or ends, and not for a renewal.
    fn hold(&self, until: Option<Instant>) {
        self.held_until.send_if_modified(|held| {
            let is_new_term = if until.is_some() { !is_ahead(*held) } else { held.is_some() };
            if is_new_term {
                tracing::info!(lease = self.name, leading = until.is_some(), "leadership has changed");
            }
            *held = until;
            is_new_term
        });
    }

    /// Takes or renews the Lease, unless another holds it.
    async fn claim(&mut self) -> Result<bool, ClaimError> {
        let existing = api::call(self.api.get_opt(&self.name)).await?;
        let mut spec = existing.as_ref().and_then(|lease| lease.spec.clone()).unwrap_or_default();
        let now = MicroTime(Timestamp::now());
        if spec.holder_identity.as_ref() != Some(&self.identity) {
            if self.is_taken(&spec) {
                return Ok(false);
            }
            spec.lease_transitions = Some(spec.lease_transitions.map_or(0, |count| count.saturating_add(1)));
            (spec.holder_identity, spec.acquire_time) = (Some(self.identity.clone()), Some(now.clone()));
        }
        let spec = Some(LeaseSpec { renew_time: Some(now), lease_duration_seconds: Some(LEASE_SECONDS), ..spec });
        let params = manager::post_params();
        match existing {
            Some(lease) => api::call(self.api.replace(&self.name, &params, &Lease { spec, ..lease })).await?,
            None => {
                let metadata = ObjectMeta { name: Some(self.name.clone()), ..ObjectMeta::default() };
                match api::call(self.api.create(&params, &Lease { metadata, spec })).await {
                    Err(error) if error.is_not_found() => return Err(ClaimError::NoNamespace(self.namespace.clone())),
                    created => created?,
                }
            }
        };
        Ok(true)
    }

    fn is_taken(&mut self, spec: &LeaseSpec) -> bool {
        self.seen.take_if(|(seen, _)| seen != spec);
        let (_, since) = self.seen.get_or_insert_with(|| (spec.clone(), Instant::now()));
        let seconds = spec.lease_duration_seconds.unwrap_or(LEASE_SECONDS).unsigned_abs();
        spec.holder_identity.as_ref().is_some_and(|holder| !holder.is_empty())
            && since.elapsed() < Duration::from_secs(seconds.into())
    }
}

fn is_ahead(until: Option<Instant>) -> bool {
    until.is_some_and(|until| Instant::now() < until)
}
