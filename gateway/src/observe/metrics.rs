//! The gateway's metrics. Every label comes from the policy or from an enum, and none from a request.

use std::{sync::OnceLock, time::Duration};

use prometheus_client::{
    encoding::text::encode,
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::{Metric, Registry},
};
use sluicegate_engine::{Runtime, flow::Verdict};

use super::counters::{Counters, Labels};

/// Each endpoint has a series for every outcome. Beyond this many, an endpoint's series appear when they first count.
const MAX_PREPARED_ENDPOINTS: usize = 500;

/// How a request ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Allowed,
    Skipped,
    Audited,
    Denied,
    Unauthenticated,
    BadRequest,
    Withheld,
    UpstreamError,
    Unavailable,
}

impl Outcome {
    const ALL: [Self; Self::Unavailable as usize + 1] = [
        Self::Allowed,
        Self::Skipped,
        Self::Audited,
        Self::Denied,
        Self::Unauthenticated,
        Self::BadRequest,
        Self::Withheld,
        Self::UpstreamError,
        Self::Unavailable,
    ];

    fn label(self) -> &'static str {
        match self {
            Self::Allowed => "allowed",
            Self::Skipped => "skipped",
            Self::Audited => "audited",
            Self::Denied => "denied",
            Self::Unauthenticated => "unauthenticated",
            Self::BadRequest => "bad_request",
            Self::Withheld => "withheld",
            Self::UpstreamError => "upstream_error",
            Self::Unavailable => "unavailable",
        }
    }
}

pub(crate) struct Metrics {
    registry: Registry,
    requests: Counters<2>,
    rows_dropped: Counters<1>,
    lookups: Counters<2>,
    engine_errors: Counters<2>,
    acl_rule_hits: Counters<2>,
    reloads: Counters<1>,
    revision: Family<Labels<1>, Gauge>,
    issuer_keys: Family<Labels<1>, Gauge>,
    decision_seconds: Histogram,
    upstream_seconds: Histogram,
    buffered_bytes: Gauge,
    pub(crate) fail_open: Counter,
    pub(crate) decision_log_dropped: Counter,
}

/// The counters of one runtime's endpoints, each looked up once. The last is for requests that match none.
pub(crate) struct EndpointMetrics(Box<[OnceLock<Box<EndpointCounters>>]>);

#[derive(Default)]
struct EndpointCounters {
    requests: [OnceLock<Counter>; Outcome::ALL.len()],
    rows_dropped: OnceLock<Counter>,
}

impl EndpointMetrics {
    pub(crate) fn new(endpoints: usize) -> Self {
        Self((0..=endpoints).map(|_| OnceLock::new()).collect())
    }

    fn of(&self, verdict: &Verdict) -> &EndpointCounters {
        self.0[verdict.endpoint_index().unwrap_or(self.0.len() - 1)].get_or_init(Box::default)
    }
}

impl Metrics {
    pub(crate) fn new() -> Self {
        fn add<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
            registry.register(name, help, metric.clone());
            metric
        }
        fn counters<const N: usize>(
            registry: &mut Registry,
            name: &str,
            labels: [&'static str; N],
            help: &str,
        ) -> Counters<N> {
            Counters::new(labels, add(registry, name, help, Family::default()))
        }

        let mut registry = Registry::with_prefix("sluicegate");
        let r = &mut registry;
        let seconds = |shortest| Histogram::new(exponential_buckets(shortest, 4.0, 10));
        let metrics = Self {
            requests: counters(r, "requests", ["endpoint", "outcome"], "Requests, by endpoint key and outcome"),
            rows_dropped: counters(r, "rows_dropped", ["endpoint"], "Rows that filters took out of responses"),
            lookups: counters(r, "lookups", ["endpoint", "result"], "Rows that the gateway read for itself, by result"),
            engine_errors: counters(r, "engine_errors", ["rule", "language"], "Rules that could not be evaluated"),
            acl_rule_hits: counters(
                r,
                "acl_rule_hits",
                ["acl", "rule"],
                "Matches of ACL rules that have `counter` set",
            ),
            reloads: counters(r, "reloads", ["result"], "Attempts to load a policy, by result"),
            revision: add(r, "revision", "1 for the revision that is being served", Family::default()),
            issuer_keys: add(r, "issuer_keys", "Keys that can verify an issuer's tokens", Family::default()),
            decision_seconds: add(r, "decision_seconds", "Time from a request's head to its verdict", seconds(10e-6)),
            upstream_seconds: add(
                r,
                "upstream_seconds",
                "Time from a verdict to the upstream's response head",
                seconds(250e-6),
            ),
            buffered_bytes: add(r, "buffered_bytes", "Bytes of bodies that are held in memory", Gauge::default()),
            fail_open: add(r, "fail_open", "Responses that `failOpen` let through unfiltered", Counter::default()),
            decision_log_dropped: add(r, "decision_log_dropped", "Lines that stdout did not take", Counter::default()),
            registry,
        };
        metrics.reloads.declare([["ok"], ["error"]]);
        metrics.requests.declare(with_each_outcome(""));
        metrics
    }

    /// Creates at zero the counters that this runtime's requests may add to.
    pub(crate) fn prepare_for(&self, runtime: &Runtime) {
        let endpoints = || runtime.endpoint_keys().take(MAX_PREPARED_ENDPOINTS);
        self.requests.declare(endpoints().map(|(key, _)| key).chain([""]).flat_map(with_each_outcome));
        self.rows_dropped.declare(endpoints().filter(|(_, filters)| *filters).map(|(key, _)| [key]));
        let with_lookups = runtime.endpoints_with_lookups().take(MAX_PREPARED_ENDPOINTS);
        self.lookups.declare(with_lookups.flat_map(|key| [[key, "ok"], [key, "error"]]));
        self.engine_errors.declare(runtime.rule_languages().map(|(rule, language)| [rule, language]));
        let acl_rules: Vec<_> = runtime.counted_acl_rules().collect();
        self.acl_rule_hits.declare(acl_rules.iter().map(|hit| [&*hit.acl, &*hit.rule]));
    }

    /// `issuer_keys` gives each issuer with the number of its usable keys.
    pub(crate) fn encode<'i>(
        &self,
        buffered_bytes: usize,
        issuer_keys: impl Iterator<Item = (&'i str, usize)>,
    ) -> String {
        self.buffered_bytes.set(buffered_bytes as i64);
        self.issuer_keys.clear();
        for (issuer, keys) in issuer_keys {
            self.issuer_keys.get_or_create(&[("issuer", issuer.into())]).inc_by(keys as i64);
        }
        let mut text = String::new();
        encode(&mut text, &self.registry).expect("a String takes every write");
        text
    }

    pub(crate) fn count_request(&self, endpoints: &EndpointMetrics, verdict: &Verdict, outcome: Outcome) {
        let counter = endpoints.of(verdict).requests[outcome as usize]
            .get_or_init(|| self.request_counter(verdict.call().endpoint(), outcome));
        counter.inc();
    }

    pub(crate) fn request_counter(&self, endpoint: Option<&str>, outcome: Outcome) -> Counter {
        self.requests.get([endpoint.unwrap_or_default(), outcome.label()])
    }

    pub(crate) fn count_dropped_rows(&self, endpoints: &EndpointMetrics, verdict: &Verdict, rows: usize) {
        let create = || self.rows_dropped.get([verdict.call().endpoint().unwrap_or_default()]);
        endpoints.of(verdict).rows_dropped.get_or_init(create).inc_by(rows as u64);
    }

    pub(crate) fn count_verdict(&self, verdict: &Verdict, took: Duration) {
        self.decision_seconds.observe(took.as_secs_f64());
        for hit in verdict.acl_hits() {
            self.acl_rule_hits.get([&hit.acl, &hit.rule]).inc();
        }
        for failure in verdict.failures() {
            self.count_engine_error(&failure.rule, &failure.language);
        }
    }

    pub(crate) fn count_engine_error(&self, rule: &str, language: &str) {
        self.engine_errors.get([rule, language]).inc();
    }

    /// `is_answered` is true whatever the status, so long as the whole answer came.
    pub(crate) fn count_lookup(&self, endpoint: Option<&str>, is_answered: bool) {
        self.lookups.get([endpoint.unwrap_or_default(), if is_answered { "ok" } else { "error" }]).inc();
    }

    pub(crate) fn time_upstream(&self, took: Duration) {
        self.upstream_seconds.observe(took.as_secs_f64());
    }

    /// `served` is the new revision, or `None` if the reload failed.
    pub(crate) fn count_reload(&self, served: Option<&str>) {
        self.reloads.get([if served.is_some() { "ok" } else { "error" }]).inc();
        if let Some(revision) = served {
            self.revision.clear();
            self.revision.get_or_create(&[("revision", revision.into())]).set(1);
        }
    }
}

fn with_each_outcome(endpoint: &str) -> [[&str; 2]; Outcome::ALL.len()] {
    Outcome::ALL.map(|outcome| [endpoint, outcome.label()])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_stays_inside_its_quotes() {
        let metrics = Metrics::new();
        metrics.count_engine_error("a\"}\n\\", "cel");
        assert!(
            metrics
                .encode(0, [].into_iter())
                .contains(r#"sluicegate_engine_errors_total{rule="a\"}\n\\",language="cel"} 1"#)
        );
    }
}
