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
    registry::Registry,
};
use sluicegate_engine::flow::Verdict;

type Labelled<const N: usize, M = Counter> = Family<[(&'static str, String); N], M>;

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
    const COUNT: usize = Self::Unavailable as usize + 1;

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
    requests: Labelled<2>,
    rows_dropped: Labelled<1>,
    lookups: Labelled<2>,
    engine_errors: Labelled<2>,
    acl_rule_hits: Labelled<2>,
    reloads: Labelled<1>,
    revision: Labelled<1, Gauge>,
    decision_seconds: Histogram,
    upstream_seconds: Histogram,
    buffered_bytes: Gauge,
    pub(crate) fail_open: Counter,
    pub(crate) decision_log_dropped: Counter,
}

/// The counters of one runtime's endpoints, each looked up once. The last is for requests that match none.
pub(crate) struct EndpointMetrics(Box<[OnceLock<Box<Counters>>]>);

#[derive(Default)]
struct Counters {
    requests: [OnceLock<Counter>; Outcome::COUNT],
    rows_dropped: OnceLock<Counter>,
}

impl EndpointMetrics {
    pub(crate) fn new(endpoints: usize) -> Self {
        Self((0..=endpoints).map(|_| OnceLock::new()).collect())
    }

    fn of(&self, verdict: &Verdict) -> &Counters {
        self.0[verdict.endpoint_index().unwrap_or(self.0.len() - 1)].get_or_init(Box::default)
    }
}

impl Metrics {
    pub(crate) fn new() -> Self {
        fn add<M: prometheus_client::registry::Metric + Clone>(
            registry: &mut Registry,
            name: &str,
            help: &str,
            metric: M,
        ) -> M {
            registry.register(name, help, metric.clone());
            metric
        }

        let mut registry = Registry::with_prefix("sluicegate");
        let r = &mut registry;
        let seconds = |shortest| Histogram::new(exponential_buckets(shortest, 4.0, 10));
        Self {
            requests: add(r, "requests", "Requests, by endpoint key and outcome", Family::default()),
            rows_dropped: add(r, "rows_dropped", "Rows that filters took out of responses", Family::default()),
            lookups: add(r, "lookups", "Rows that the gateway read for itself, by result", Family::default()),
            engine_errors: add(r, "engine_errors", "Rules that could not be evaluated", Family::default()),
            acl_rule_hits: add(r, "acl_rule_hits", "Matches of ACL rules that have `counter` set", Family::default()),
            reloads: add(r, "reloads", "Attempts to load a policy, by result", Family::default()),
            revision: add(r, "revision", "1 for the revision that is being served", Family::default()),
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
        }
    }

    pub(crate) fn encode(&self, buffered_bytes: usize) -> String {
        self.buffered_bytes.set(buffered_bytes as i64);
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
        self.requests
            .get_or_create_owned(&[label("endpoint", endpoint.unwrap_or_default()), label("outcome", outcome.label())])
    }

    pub(crate) fn count_dropped_rows(&self, endpoints: &EndpointMetrics, verdict: &Verdict, rows: usize) {
        let create = || {
            self.rows_dropped.get_or_create_owned(&[label("endpoint", verdict.call().endpoint().unwrap_or_default())])
        };
        endpoints.of(verdict).rows_dropped.get_or_init(create).inc_by(rows as u64);
    }

    pub(crate) fn count_verdict(&self, verdict: &Verdict, took: Duration) {
        self.decision_seconds.observe(took.as_secs_f64());
        for hit in verdict.acl_hits() {
            self.acl_rule_hits.get_or_create(&[label("acl", &hit.acl), label("rule", &hit.rule)]).inc();
        }
        for failure in verdict.failures() {
            self.count_engine_error(&failure.rule, &failure.language);
        }
    }

    pub(crate) fn count_engine_error(&self, rule: &str, language: &str) {
        self.engine_errors.get_or_create(&[label("rule", rule), label("language", language)]).inc();
    }

    /// `is_answered` is true whatever the status, so long as the whole answer came.
    pub(crate) fn count_lookup(&self, endpoint: Option<&str>, is_answered: bool) {
        let result = label("result", if is_answered { "ok" } else { "error" });
        self.lookups.get_or_create(&[label("endpoint", endpoint.unwrap_or_default()), result]).inc();
    }

    pub(crate) fn time_upstream(&self, took: Duration) {
        self.upstream_seconds.observe(took.as_secs_f64());
    }

    /// `served` is the new revision, or `None` if the reload failed.
    pub(crate) fn count_reload(&self, served: Option<&str>) {
        self.reloads.get_or_create(&[label("result", if served.is_some() { "ok" } else { "error" })]).inc();
        if let Some(revision) = served {
            self.revision.clear();
            self.revision.get_or_create(&[label("revision", revision)]).set(1);
        }
    }
}

fn label(name: &'static str, value: &str) -> (&'static str, String) {
    (name, value.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_stays_inside_its_quotes() {
        let metrics = Metrics::new();
        metrics.count_engine_error("a\"}\n\\", "cel");
        assert!(metrics.encode(0).contains(r#"sluicegate_engine_errors_total{rule="a\"}\n\\",language="cel"} 1"#));
    }
}
