//! Whether the operator is ready.

use std::{collections::BTreeSet, sync::Arc};

use parking_lot::Mutex;

/// What the operator still waits for. A follower is ready too, since it serves the webhook.
#[derive(Clone, Default)]
pub(crate) struct Readiness(Arc<Mutex<BTreeSet<&'static str>>>);

/// Keeps the operator unready until it is dropped.
pub(crate) struct ReadinessGuard(Readiness, &'static str);

impl Readiness {
    pub(crate) fn block(&self, awaited: &'static str) -> ReadinessGuard {
        self.0.lock().insert(awaited);
        ReadinessGuard(self.clone(), awaited)
    }

    pub(crate) fn awaited(&self) -> Vec<&'static str> {
        self.0.lock().iter().copied().collect()
    }
}

impl Drop for ReadinessGuard {
    fn drop(&mut self) {
        let Self(Readiness(awaited), name) = self;
        awaited.lock().remove(name);
    }
}
