//! Finds out whether the running gateways of a policy enforce its published revision.

mod pod;
mod probe;

use std::{collections::BTreeMap, mem, time::Duration};

use sluicegate_cluster::backoff::Backoff;
use tokio::time::Instant;

use self::probe::GatewayState;
pub(crate) use self::{
    pod::{GatewayPod, POLICY_LABEL},
    probe::{Answer, Probe},
};

/// How often a gateway that is up to date is asked again.
const SLOW_POLL: Duration = Duration::from_secs(10);
/// How long a rollout runs before it is reported as `Pending`. Most end sooner, which saves a write of each status.
const PENDING_AFTER: Duration = Duration::from_millis(250);

/// Which gateways of a policy have its published revision.
#[derive(Default)]
pub(crate) struct Rollout {
    revision: Option<String>,
    gateways: BTreeMap<String, Gateway>,
    /// Until then, an unfinished rollout has no summary.
    quiet_until: Option<Instant>,
    summary: Option<Summary>,
    /// Probes are numbered, so that an answer from before a publication or a restart can be ignored.
    probes_sent: u64,
}

struct Gateway {
    pod: GatewayPod,
    /// `None` until it has first been asked.
    state: Option<GatewayState>,
    missing_keys: Option<String>,
    schedule: Schedule,
    backoff: Backoff,
}

#[derive(PartialEq)]
enum Schedule {
    AskAt(Instant),
    Awaiting(u64),
}

/// Where the gateways of a policy stand.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Summary {
    pub(crate) total: usize,
    pub(crate) current: usize,
    /// A gateway that refused the revision, and why.
    pub(crate) rejection: Option<String>,
    /// A gateway that lacks the revision, and what it has.
    pub(crate) behind: Option<String>,
    /// A gateway that has no keys for an issuer, and why.
    pub(crate) missing_keys: Option<String>,
}

impl Rollout {
    /// `None` while it is too early to say.
    pub(crate) fn summary(&self) -> Option<&Summary> {
        self.summary.as_ref()
    }

    /// Notes what the ConfigMap holds.
    pub(crate) fn expect(&mut self, revision: Option<&str>) {
        if self.revision.as_deref() == revision {
            return;
        }
        self.revision = revision.map(str::to_owned);
        // Only a finished rollout starts the quiet time, or a stream of edits would keep the statuses back for ever.
        if self.summary.take().is_some_and(|summary| summary.current == summary.total) {
            self.quiet_until = Some(Instant::now() + PENDING_AFTER);
        }
        for gateway in self.gateways.values_mut() {
            gateway.state = gateway.state.take().map(GatewayState::after_publication);
            gateway.backoff.reset();
            gateway.schedule = Schedule::AskAt(Instant::now() + gateway.backoff.pause());
        }
    }

    /// Notes which gateways run.
    pub(crate) fn follow<'p>(&mut self, pods: impl Iterator<Item = (&'p String, &'p GatewayPod)>) {
        let mut known = mem::take(&mut self.gateways);
        for (name, pod) in pods {
            let gateway = known.remove(name).filter(|gateway| gateway.pod == *pod).unwrap_or_else(|| {
                let schedule = Schedule::AskAt(Instant::now());
                Gateway { pod: pod.clone(), state: None, missing_keys: None, schedule, backoff: Backoff::default() }
            });
            self.gateways.insert(name.clone(), gateway);
        }
    }

    pub(crate) fn due_probes(&mut self) -> Vec<Probe> {
        let (now, mut probes) = (Instant::now(), Vec::new());
        for (name, gateway) in &mut self.gateways {
            if matches!(gateway.schedule, Schedule::AskAt(due) if due <= now) {
                self.probes_sent += 1;
                gateway.schedule = Schedule::Awaiting(self.probes_sent);
                let (pod, revision) = (name.clone(), self.revision.clone());
                probes.push(Probe { number: self.probes_sent, pod, address: gateway.pod.admin, revision });
            }
        }
        probes
    }

    pub(crate) fn note(&mut self, Answer { number, pod, state, missing_keys }: Answer) {
        if let Some(gateway) = self.gateways.get_mut(&pod).filter(|it| it.schedule == Schedule::Awaiting(number)) {
            let pause = if state == GatewayState::Current { SLOW_POLL } else { gateway.backoff.pause() };
            gateway.schedule = Schedule::AskAt(Instant::now() + pause);
            gateway.state = Some(state);
            gateway.missing_keys = missing_keys;
        }
    }

    /// Brings the summary up to date, and says whether it changed.
    pub(crate) fn refresh(&mut self) -> bool {
        self.quiet_until.take_if(|until| *until <= Instant::now());
        let summary = self.summarise().filter(|it| it.current == it.total || self.quiet_until.is_none());
        mem::replace(&mut self.summary, summary) != self.summary
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        let probes = self.gateways.values().filter_map(|gateway| match gateway.schedule {
            Schedule::AskAt(due) => Some(due),
            Schedule::Awaiting(_) => None,
        });
        probes.chain(self.quiet_until).min()
    }

    fn summarise(&self) -> Option<Summary> {
        let mut summary = Summary::default();
        for (name, gateway) in &self.gateways {
            match gateway.state.as_ref()? {
                // A pod that is draining still serves. One that no longer answers has finished.
                GatewayState::Silent(_) if gateway.pod.is_terminating => continue,
                GatewayState::Current => summary.current += 1,
                GatewayState::Rejected(why) => {
                    summary.rejection.get_or_insert_with(|| format!("pod {name} {why}"));
                }
                GatewayState::Behind(why) | GatewayState::Silent(why) => {
                    summary.behind.get_or_insert_with(|| format!("pod {name} {why}"));
                }
            }
            if let Some(issuers) = &gateway.missing_keys {
                summary.missing_keys.get_or_insert_with(|| format!("Pod {name} {issuers}"));
            }
            summary.total += 1;
        }
        Some(summary)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rollout(is_terminating: bool) -> Rollout {
        let pod = GatewayPod { policy: "p".into(), admin: None, process: (None, 0), is_terminating };
        let mut rollout = Rollout::default();
        rollout.expect(Some("a"));
        rollout.follow(BTreeMap::from([("g".to_owned(), pod)]).iter());
        rollout
    }

    fn counts(rollout: &Rollout) -> Option<(usize, usize)> {
        rollout.summarise().map(|summary| (summary.current, summary.total))
    }

    fn answer(probe: Probe, state: GatewayState) -> Answer {
        Answer { number: probe.number, pod: probe.pod, state, missing_keys: None }
    }

    #[test]
    fn a_gateway_counts_by_its_answer() {
        let rows = [
            (false, GatewayState::Current, (1, 1)),
            (false, GatewayState::Behind(String::new()), (0, 1)),
            (false, GatewayState::Silent(String::new()), (0, 1)),
            (true, GatewayState::Behind(String::new()), (0, 1)),
            (true, GatewayState::Silent(String::new()), (0, 0)),
        ];
        for (is_terminating, state, expected) in rows {
            let mut rollout = rollout(is_terminating);
            let probe = rollout.due_probes().remove(0);
            assert_eq!(counts(&rollout), None);
            rollout.note(answer(probe, state));
            assert_eq!(counts(&rollout), Some(expected));
        }
    }

    #[test]
    fn an_answer_from_before_a_publication_says_nothing_of_it() {
        let mut rollout = rollout(false);
        let probe = rollout.due_probes().remove(0);
        rollout.expect(Some("b"));
        rollout.note(answer(probe, GatewayState::Current));
        assert_eq!(counts(&rollout), None);
    }

    #[test]
    fn a_publication_leaves_no_gateway_current() {
        let mut rollout = rollout(false);
        let probe = rollout.due_probes().remove(0);
        rollout.note(answer(probe, GatewayState::Current));
        rollout.expect(Some("b"));
        assert_eq!(counts(&rollout), Some((0, 1)));
    }
}
