//! Pauses that grow while something keeps failing.

use std::time::Duration;

/// Doubles from `FIRST` to `LONGEST`.
#[derive(Debug, Default)]
pub(crate) struct Backoff {
    failures: u32,
}

impl Backoff {
    const FIRST: Duration = Duration::from_millis(20);
    /// Short, unlike kube's 30 s: after an outage, a revocation waits this long.
    const LONGEST: Duration = Duration::from_secs(5);

    /// Up to a quarter is taken off at random, so that replicas and watches do not all come back at once.
    pub(crate) fn pause(&mut self) -> Duration {
        let full = Self::FIRST.saturating_mul(2_u32.saturating_pow(self.failures)).min(Self::LONGEST);
        self.failures = self.failures.saturating_add(1);
        full.mul_f32(1.0 - fastrand::f32() / 4.0)
    }

    pub(crate) fn reset(&mut self) {
        self.failures = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_grow_to_a_limit_and_start_again() {
        let mut backoff = Backoff::default();
        let pauses: Vec<_> = (0..100).map(|_| backoff.pause()).collect();
        assert!(pauses[..8].is_sorted());
        assert!(pauses[8..].iter().all(|pause| (Backoff::LONGEST / 2..=Backoff::LONGEST).contains(pause)));
        backoff.reset();
        assert!(backoff.pause() < pauses[1]);
    }
}
