//! The operator's metrics.

use std::time::Duration;

use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use sluicegate_cluster::api::ApiError;

type Labels<const N: usize, Value = &'static str> = [(&'static str, Value); N];

/// What was written.
#[derive(Clone, Copy)]
pub(crate) enum Written {
    ConfigMap,
    Status,
    Event,
}

pub(crate) struct Metrics {
    registry: Registry,
    leader: Gauge,
    ready: Family<Labels<2, String>, Gauge>,
    build_seconds: Histogram,
    writes: Family<Labels<2>, Counter>,
    watch_errors: Family<Labels<1>, Counter>,
    admissions: Family<Labels<1>, Counter>,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let mut metrics = Self {
            registry: Registry::with_prefix("sluicegate_operator"),
            leader: Gauge::default(),
            ready: Family::default(),
            build_seconds: Histogram::new(exponential_buckets(0.001, 4.0, 8)),
            writes: Family::default(),
            watch_errors: Family::default(),
            admissions: Family::default(),
        };
        let registry = &mut metrics.registry;
        registry.register("leader", "Whether this replica writes", metrics.leader.clone());
        registry.register("policy_ready", "Whether a policy is Ready, on the leader", metrics.ready.clone());
        registry.register("build_seconds", "Time to compile, test and encode a policy", metrics.build_seconds.clone());
        registry.register("writes", "Writes of ConfigMaps, statuses and Events", metrics.writes.clone());
        registry.register("watch_errors", "Lists and watches that failed", metrics.watch_errors.clone());
        registry.register("admissions", "Verdicts of the webhook", metrics.admissions.clone());
        // Prometheus's rates miss the event that creates a counter.
        for object in ["configmap", "status", "event"] {
            for result in ["ok", "conflict", "error"] {
                metrics.writes.get_or_create_owned(&[("object", object), ("result", result)]);
            }
        }
        for result in ["allowed", "refused"] {
            metrics.admissions.get_or_create_owned(&[("result", result)]);
        }
        metrics
    }

    /// `None` removes the policy's series.
    pub(crate) fn set_ready(&self, namespace: &str, policy: &str, is_ready: Option<bool>) {
        let labels = [("policy_namespace", namespace.to_owned()), ("policy", policy.to_owned())];
        match is_ready {
            Some(is_ready) => drop(self.ready.get_or_create(&labels).set(is_ready.into())),
            None => drop(self.ready.remove(&labels)),
        }
    }

    pub(crate) fn time_build(&self, time: Duration) {
        self.build_seconds.observe(time.as_secs_f64());
    }

    pub(crate) fn count_write<T>(&self, written: Written, result: &Result<T, ApiError>) {
        let object = match written {
            Written::ConfigMap => "configmap",
            Written::Status => "status",
            Written::Event => "event",
        };
        let result = match result {
            Ok(_) => "ok",
            Err(error) if error.is_race() => "conflict",
            Err(_) => "error",
        };
        self.writes.get_or_create(&[("object", object), ("result", result)]).inc();
    }

    pub(crate) fn watch_errors(&self, kind: &'static str) -> Counter {
        self.watch_errors.get_or_create_owned(&[("kind", kind)])
    }

    pub(crate) fn count_admission(&self, is_allowed: bool) {
        self.admissions.get_or_create(&[("result", if is_allowed { "allowed" } else { "refused" })]).inc();
    }

    pub(crate) fn render(&self, is_leader: bool) -> String {
        self.leader.set(is_leader.into());
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry).expect("a String takes every write");
        text
    }
}
