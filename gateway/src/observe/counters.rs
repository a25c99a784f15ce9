//! Labelled counters that exist before their first event.
//!
//! Prometheus computes a rate from two samples, so it misses the event that creates a counter.

use std::collections::HashSet;

use parking_lot::Mutex;
use prometheus_client::metrics::{counter::Counter, family::Family};

pub(super) type Labels<const N: usize> = [(&'static str, String); N];

pub(super) struct Counters<const N: usize> {
    names: [&'static str; N],
    family: Family<Labels<N>, Counter>,
    expected: Mutex<HashSet<Labels<N>>>,
}

impl<const N: usize> Counters<N> {
    pub(super) fn new(names: [&'static str; N], family: Family<Labels<N>, Counter>) -> Self {
        Self { names, family, expected: Mutex::default() }
    }

    pub(super) fn get(&self, values: [&str; N]) -> Counter {
        self.family.get_or_create_owned(&self.labels(values))
    }

    /// Creates these counters, and drops those of the last call that are no longer wanted and never counted.
    pub(super) fn expect<'v>(&self, values: impl IntoIterator<Item = [&'v str; N]>) {
        let wanted: HashSet<_> = values.into_iter().map(|values| self.labels(values)).collect();
        let mut expected = self.expected.lock();
        for labels in expected.symmetric_difference(&wanted) {
            if self.family.get_or_create_owned(labels).get() == 0 && !wanted.contains(labels) {
                self.family.remove(labels);
            }
        }
        *expected = wanted;
    }

    fn labels(&self, values: [&str; N]) -> Labels<N> {
        std::array::from_fn(|index| (self.names[index], values[index].to_owned()))
    }
}
