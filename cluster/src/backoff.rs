//! Pauses that grow while something keeps failing.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};

const FIRST: Duration = Duration::from_millis(10);
/// Jitter can double this. A revocation made during an outage waits out one pause, so kube's 30 s is too long.
const LONGEST: Duration = Duration::from_millis(2500);

/// Pauses that double, up to five seconds. Jitter keeps replicas and watches from all coming back at once.
#[derive(Debug)]
pub struct Backoff(ExponentialBackoff);

impl Default for Backoff {
    fn default() -> Self {
        let builder = ExponentialBuilder::new().with_min_delay(FIRST).with_max_delay(LONGEST);
        Self(builder.with_jitter().without_max_times().build())
    }
}

impl Backoff {
    /// How long to wait before the next attempt.
    pub fn pause(&mut self) -> Duration {
        self.0.next().unwrap_or(LONGEST)
    }

    /// Starts again from the shortest pause.
    pub fn reset(&mut self) {
        *self = Self::default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_grow_to_a_limit_and_start_again() {
        let mut backoff = Backoff::default();
        let pauses: Vec<_> = (0..100).map(|_| backoff.pause()).collect();
        assert!(pauses[0] < pauses[2] && pauses[2] < pauses[4]);
        assert!(pauses[8..].iter().all(|pause| (LONGEST..=2 * LONGEST).contains(pause)));
        backoff.reset();
        assert!(backoff.pause() < pauses[2]);
    }
}
