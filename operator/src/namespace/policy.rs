//! What a worker knows of one AccessControlPolicy: what it compiles to, what is published, and who enforces it.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    sync::Arc,
};

use sluicegate_engine::{Build, Bundle, Finding, ResourceId, Runtime, StoredBundle};
use tokio::time::Instant;

use crate::{backoff::Backoff, gateways::Rollout};

/// What the API server lets a ConfigMap hold.
const MAX_STORED_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct Policy {
    /// The EndpointRules that name it, and all that they and it name.
    pub(crate) members: BTreeSet<ResourceId>,
    /// Former members that a gateway may still enforce.
    pub(crate) departed: BTreeSet<ResourceId>,
    /// The errors of the last build.
    pub(crate) faults: BTreeMap<ResourceId, Vec<Finding>>,
    /// Why the last build may not be published.
    pub(crate) hold: Option<Hold>,
    /// What the ConfigMap should hold: the last build, or while that is held, the last that was published.
    pub(super) wanted: Option<Arc<Release>>,
    /// What the ConfigMap was last seen to hold.
    pub(crate) published: Option<Arc<Release>>,
    /// Why the last attempt to write the ConfigMap failed.
    pub(crate) obstacle: Option<Obstacle>,
    pub(crate) rollout: Rollout,
    pub(super) writer: WriterState,
    /// While it lives, the compiler does not compile its rules again.
    runtime: Option<Arc<Runtime>>,
}

/// Where publishing stands.
#[derive(Default)]
pub(super) struct WriterState {
    /// When to look at the ConfigMap next. `None` while it is as it should be.
    pub(super) due: Option<Instant>,
    pub(super) backoff: Backoff,
    /// A version of the ConfigMap whose input is known to be no newer than ours. 0 stands for its absence.
    pub(super) may_replace: Option<u64>,
}

/// A bundle, ready for the ConfigMap.
pub(crate) struct Release {
    pub(crate) revision: String,
    pub(crate) rule_bodies: usize,
    pub(crate) endpoint_rules: usize,
    pub(crate) fail_open: bool,
    pub(super) stored: StoredBundle,
}

/// Why a build is not published.
pub(crate) enum Hold {
    NeverValid,
    CompilerFailed,
    TestsFailed(Vec<Finding>),
    TooLarge { bytes: usize },
}

/// Why the ConfigMap is not written.
#[derive(PartialEq)]
pub(crate) enum Obstacle {
    /// A ConfigMap of that name is someone else's.
    Occupied,
    WriteFailed {
        why: String,
        needs_a_person: bool,
    },
}

impl Policy {
    /// Gives the runtime that `build` replaces, for the caller to drop when nothing waits for it.
    pub(super) fn take_build(&mut self, build: Build) -> Option<Arc<Runtime>> {
        let former = mem::replace(&mut self.members, build.members);
        self.departed.extend(former.difference(&self.members).cloned());
        self.faults = super::errors_by_resource(build.findings);

        let failed = build.failed_tests.into_iter().filter(|test| test.holds_back);
        match self.release(build.runtime.as_deref(), failed.map(|it| it.finding).collect()) {
            Ok(release) => (self.wanted, self.hold, self.writer.due) = (Some(release), None, Some(Instant::now())),
            Err(hold) => self.hold_back(hold),
        }
        mem::replace(&mut self.runtime, build.runtime)
    }

    pub(super) fn hold_back(&mut self, hold: Hold) {
        (self.wanted, self.hold, self.writer.due) = (self.published.clone(), Some(hold), Some(Instant::now()));
    }

    /// Whether an EndpointRule is a member that has won its key, and has all that it names.
    pub(super) fn gives_key_to(&self, id: &ResourceId) -> bool {
        let is_built = !matches!(self.hold, Some(Hold::NeverValid | Hold::CompilerFailed));
        is_built && self.members.contains(id) && !self.faults.contains_key(id)
    }

    /// Whether the ConfigMap holds the last build.
    pub(super) fn is_published(&self) -> bool {
        self.hold.is_none() && self.writer.due.is_none() && self.published.is_some()
    }

    /// Whether the ConfigMap is about to be compared or written, with no known reason why that should fail.
    pub(crate) fn is_being_written(&self) -> bool {
        self.writer.due.is_some() && self.obstacle.is_none()
    }

    /// Forgets what another replica may have changed while it led.
    pub(super) fn forget_publication(&mut self) {
        self.wanted.take_if(|_| self.hold.is_some());
        (self.published, self.obstacle, self.rollout) = (None, None, Rollout::default());
        self.writer = WriterState { due: Some(Instant::now()), ..WriterState::default() };
    }

    fn release(&self, runtime: Option<&Runtime>, failed_tests: Vec<Finding>) -> Result<Arc<Release>, Hold> {
        let bundle = runtime.ok_or(Hold::NeverValid)?.bundle();
        if !failed_tests.is_empty() {
            return Err(Hold::TestsFailed(failed_tests));
        }
        let unchanged = self.wanted.clone().filter(|release| release.revision == bundle.revision());
        let release = unchanged.unwrap_or_else(|| Release::new(bundle, bundle.encode()));
        match release.stored.bytes.len() {
            bytes if bytes > MAX_STORED_BYTES => Err(Hold::TooLarge { bytes }),
            _ => Ok(release),
        }
    }
}

impl Release {
    pub(super) fn new(bundle: &Bundle, stored: StoredBundle) -> Arc<Self> {
        Arc::new(Self {
            revision: bundle.revision().into(),
            rule_bodies: bundle.rule_bodies(),
            endpoint_rules: bundle.endpoint_rules(),
            fail_open: bundle.fail_open(),
            stored,
        })
    }
}
