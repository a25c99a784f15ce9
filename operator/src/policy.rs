//! What a worker knows of one AccessControlPolicy: what it compiles to, what is published, and who enforces it.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    sync::Arc,
};

use sluicegate_cluster::backoff::Backoff;
use sluicegate_engine::{Build, Bundle, Finding, ResourceId, Runtime, StoredBundle};
use tokio::time::Instant;

use crate::{gateways::Rollout, object::Generations, validate::errors_by_resource};

/// What the API server lets a ConfigMap hold.
const MAX_STORED_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct Policy {
    /// Its EndpointRules, and every resource that they or the policy refer to.
    pub(crate) members: BTreeSet<ResourceId>,
    /// Former members that a gateway may still enforce.
    pub(crate) former_members: BTreeSet<ResourceId>,
    /// The errors of the last build.
    pub(crate) errors: BTreeMap<ResourceId, Vec<Finding>>,
    /// Why the last build may not be published.
    pub(crate) build_blocker: Option<BuildBlocker>,
    /// What the ConfigMap should hold: the last build. While that is blocked, it is the last published one.
    pub(crate) wanted: Option<Arc<Publication>>,
    /// What the ConfigMap was last seen to hold.
    pub(crate) published: Option<Arc<Publication>>,
    /// Why the last attempt to write the ConfigMap failed.
    pub(crate) write_blocker: Option<WriteBlocker>,
    pub(crate) rollout: Rollout,
    pub(crate) writer: WriterState,
    /// Kept only so that the next build can take over what is unchanged.
    pub(crate) runtime: Option<Arc<Runtime>>,
}

/// Where publishing stands.
#[derive(Default)]
pub(crate) struct WriterState {
    /// When to look at the ConfigMap next. `None` while it is as it should be.
    pub(crate) due: Option<Instant>,
    pub(crate) backoff: Backoff,
    /// The ConfigMap version that we may overwrite, because we have seen every edit that went into it. 0 means that
    /// there is no ConfigMap.
    pub(crate) may_replace: Option<u64>,
    /// Whether the API server refused to make the policy the owner of its ConfigMap.
    pub(crate) owner_refused: bool,
}

/// A bundle, ready for the ConfigMap.
pub(crate) struct Publication {
    pub(crate) revision: String,
    pub(crate) rule_bodies: usize,
    pub(crate) endpoint_rules: usize,
    pub(crate) fail_open: bool,
    pub(crate) stored: StoredBundle,
    /// The generations in the bundle that no status has recorded yet.
    pub(crate) unrecorded: Generations,
}

/// Why a build is not published.
pub(crate) enum BuildBlocker {
    NeverValid,
    CompilerFailed,
    NameTooLong(String),
    TestsFailed(Vec<Finding>),
    TooLarge { bytes: usize },
}

/// Why the ConfigMap is not written.
#[derive(PartialEq)]
pub(crate) enum WriteBlocker {
    /// A ConfigMap of that name is someone else's.
    Occupied,
    WriteFailed {
        why: String,
        needs_a_person: bool,
    },
}

impl Policy {
    /// Returns the previous runtime, so that the caller can drop it after publishing.
    pub(crate) fn take_build(&mut self, build: Build, unrecorded: Generations) -> Option<Arc<Runtime>> {
        let former = mem::replace(&mut self.members, build.members);
        self.former_members.extend(former.difference(&self.members).cloned());
        self.errors = errors_by_resource(build.findings);

        let failed = build.failed_tests.into_iter().filter(|test| test.holds_back);
        match self.publication(build.runtime.as_deref(), failed.map(|it| it.finding).collect(), unrecorded) {
            Ok(publication) => {
                (self.wanted, self.build_blocker, self.writer.due) = (Some(publication), None, Some(Instant::now()))
            }
            Err(blocker) => self.block(blocker),
        }
        mem::replace(&mut self.runtime, build.runtime)
    }

    pub(crate) fn block(&mut self, blocker: BuildBlocker) {
        (self.wanted, self.build_blocker, self.writer.due) =
            (self.published.clone(), Some(blocker), Some(Instant::now()));
    }

    /// Whether an EndpointRule is a member that built without errors: it won its key, and its references resolve.
    pub(crate) fn gives_key_to(&self, id: &ResourceId) -> bool {
        let is_built = !matches!(self.build_blocker, Some(BuildBlocker::NeverValid | BuildBlocker::CompilerFailed));
        is_built && self.members.contains(id) && !self.errors.contains_key(id)
    }

    /// Whether the ConfigMap holds the last build.
    pub(crate) fn is_published(&self) -> bool {
        self.build_blocker.is_none() && self.writer.due.is_none() && self.published.is_some()
    }

    /// Whether the ConfigMap is about to be compared or written, with no known reason why that should fail.
    pub(crate) fn is_being_written(&self) -> bool {
        self.writer.due.is_some() && self.write_blocker.is_none()
    }

    /// Forgets what another replica may have changed while it led.
    pub(crate) fn forget_publication(&mut self) {
        self.wanted.take_if(|_| self.build_blocker.is_some());
        (self.published, self.write_blocker, self.rollout) = (None, None, Rollout::default());
        self.writer = WriterState { due: Some(Instant::now()), ..WriterState::default() };
    }

    fn publication(
        &self,
        runtime: Option<&Runtime>,
        failed_tests: Vec<Finding>,
        unrecorded: Generations,
    ) -> Result<Arc<Publication>, BuildBlocker> {
        let bundle = runtime.ok_or(BuildBlocker::NeverValid)?.bundle();
        if !failed_tests.is_empty() {
            return Err(BuildBlocker::TestsFailed(failed_tests));
        }
        let unchanged = self.wanted.as_ref().filter(|publication| publication.revision == bundle.revision());
        let publication =
            Publication::new(bundle, unchanged.map_or_else(|| bundle.encode(), |it| it.stored.clone()), unrecorded);
        match publication.stored.bytes.len() {
            bytes if bytes > MAX_STORED_BYTES => Err(BuildBlocker::TooLarge { bytes }),
            _ => Ok(publication),
        }
    }
}

impl Publication {
    pub(crate) fn new(bundle: &Bundle, stored: StoredBundle, unrecorded: Generations) -> Arc<Self> {
        Arc::new(Self {
            revision: bundle.revision().into(),
            rule_bodies: bundle.rule_bodies(),
            endpoint_rules: bundle.endpoint_rules(),
            fail_open: bundle.fail_open(),
            stored,
            unrecorded,
        })
    }
}
