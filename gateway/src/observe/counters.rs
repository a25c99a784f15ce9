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
    declared: Mutex<Vec<Labels<N>>>,
}

impl<const N: usize> Counters<N> {
    pub(super) fn new(names: [&'static str; N], family: Family<Labels<N>, Counter>) -> Self {
        Self { names, family, declared: Mutex::default() }
    }

    pub(super) fn get(&self, values: [&str; N]) -> Counter {
        self.family.get_or_create_owned(&self.labels(values))
    }

    /// Creates these counters at zero. Those of the previous call are removed if they are left out now and still zero.
    pub(super) fn declare<'v>(&self, values: impl IntoIterator<Item = [&'v str; N]>) {
        let (values, mut declared) = (Vec::from_iter(values), self.declared.lock());
        // Most edits change no label. A policy can have thousands of counters, and this runs before it is swapped in.
        if declared.iter().map(|labels| labels.each_ref().map(|(_, value)| value.as_str())).eq(values.iter().copied()) {
            return;
        }
        let next: Vec<_> = values.into_iter().map(|values| self.labels(values)).collect();
        let (last, wanted): (HashSet<_>, HashSet<_>) = (declared.iter().collect(), next.iter().collect());
        for &labels in last.symmetric_difference(&wanted) {
            if self.family.get_or_create_owned(labels).get() == 0 && !wanted.contains(labels) {
                self.family.remove(labels);
            }
        }
        *declared = next;
    }

    fn labels(&self, values: [&str; N]) -> Labels<N> {
        std::array::from_fn(|index| (self.names[index], values[index].to_owned()))
    }
}
