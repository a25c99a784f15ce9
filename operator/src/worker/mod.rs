//! The worker of one namespace. Each turn it applies the updates, compiles, publishes, and then writes statuses.

mod compile;
mod publish;
mod statuses;

use std::{collections::BTreeMap, panic, sync::Arc};

use futures::future::OptionFuture;
use k8s_openapi::api::core::v1::{ConfigMap, Pod};
use kube::ResourceExt;
use sluicegate_cluster::watch::Change;
use sluicegate_engine::Runtime;
use tokio::{
    sync::mpsc::UnboundedReceiver,
    task::{JoinError, JoinSet},
    time::{Instant, sleep_until},
};

use self::statuses::StatusQueue;
use crate::{
    context::Context,
    gateways::{Answer, GatewayPod},
    missing_policy::MissingPolicies,
    policy::Policy,
    store::Store,
    watch::Update,
};

/// The updates that wait for one namespace. It is unbounded so that a slow namespace holds up no other.
pub(crate) struct Inbox {
    pub(crate) namespace: String,
    pub(crate) updates: UnboundedReceiver<Update>,
}

pub(crate) struct Worker {
    context: Arc<Context>,
    inbox: Inbox,
    store: Store,
    config_maps: BTreeMap<String, ConfigMap>,
    /// The running gateways, by pod name.
    pods: BTreeMap<String, GatewayPod>,
    policies: BTreeMap<String, Policy>,
    missing_policies: MissingPolicies,
    /// The gateways that are being asked, each with its policy.
    probes: JoinSet<(String, Answer)>,
    statuses: StatusQueue,
    /// Replaced runtimes. Freeing a large one takes milliseconds, so it waits until the new bundle is out.
    retired: Vec<Arc<Runtime>>,
}

impl Worker {
    pub(crate) fn new(context: Arc<Context>, inbox: Inbox) -> Self {
        Self {
            context,
            inbox,
            store: Store::default(),
            config_maps: BTreeMap::new(),
            pods: BTreeMap::new(),
            policies: BTreeMap::new(),
            missing_policies: MissingPolicies::new(),
            probes: JoinSet::new(),
            statuses: StatusQueue::default(),
            retired: Vec::new(),
        }
    }

    /// Runs until the namespace holds nothing of ours.
    pub(crate) async fn run(mut self) -> Inbox {
        let (mut leadership, mut received) = (self.context.leadership.clone(), None);
        let mut unreadable = self.context.unreadable.subscribe();
        loop {
            self.apply_updates(received.take());
            if self.store.is_empty() && self.config_maps.is_empty() && self.pods.is_empty() {
                return self.inbox;
            }
            let leads = leadership.is_held();
            if leads {
                self.publish().await;
                self.ask_gateways();
                self.review_statuses();
            } else {
                self.statuses.clear();
            }
            self.retired.clear();

            let timer = OptionFuture::from(self.next_deadline().filter(|_| leads).map(sleep_until));
            tokio::select! {
                biased;
                () = leadership.changed() => self.note_leadership(),
                Ok(()) = unreadable.changed() => self.statuses.add_unsettled(),
                Some(probe) = self.probes.join_next() => self.note_answer(unwind(probe)),
                Some(write) = self.statuses.writes.join_next() => self.note_write(unwind(write)),
                Some(update) = self.inbox.updates.recv() => received = Some(update),
                Some(()) = timer => {}
            }
        }
    }

    fn update_pods(&mut self, change: Change<Pod>) {
        let running = |pod: &Pod| Some((pod.name_any(), GatewayPod::running(pod)?));
        match change {
            Change::Applied(pod) => {
                self.pods.remove(&pod.name_any());
                self.pods.extend(running(&pod));
            }
            Change::Deleted(pod) => drop(self.pods.remove(&pod.name_any())),
            Change::Listed(pods) => self.pods = pods.iter().filter_map(running).collect(),
        }
    }

    fn ask_gateways(&mut self) {
        for (name, policy) in &mut self.policies {
            policy.rollout.follow(self.pods.iter().filter(|(_, pod)| pod.policy == *name));
            for probe in policy.rollout.due_probes() {
                let name = name.clone();
                self.probes.spawn(async move { (name, probe.ask().await) });
            }
            if policy.rollout.refresh() {
                self.statuses.add_unsettled();
            }
            if policy.is_published() && policy.rollout.summary().is_some_and(|it| it.current == it.total) {
                policy.former_members.clear();
            }
        }
    }

    fn note_answer(&mut self, (policy, answer): (String, Answer)) {
        if let Some(policy) = self.policies.get_mut(&policy) {
            policy.rollout.note(answer);
        }
    }

    /// Runs when the Lease is won or lost, since another replica may have written in between.
    fn note_leadership(&mut self) {
        for (name, policy) in &mut self.policies {
            policy.forget_publication();
            self.context.metrics.set_ready(&self.inbox.namespace, name, None);
        }
        self.probes = JoinSet::new();
        self.statuses.add(self.store.iter().map(|(id, _)| id.clone()));
    }

    fn next_deadline(&self) -> Option<Instant> {
        let of_policies = self.policies.values().flat_map(|policy| [policy.writer.due, policy.rollout.next_deadline()]);
        of_policies.chain([self.statuses.retry_at]).flatten().min()
    }
}

/// Passes on a task's panic. No other error is possible, since the worker aborts no task that it waits for.
fn unwind<T>(joined: Result<T, JoinError>) -> T {
    joined.unwrap_or_else(|failure| panic::resume_unwind(failure.into_panic()))
}
