//! Where policies come from. Each source hands what it finds to the [`Loader`].

mod config_map;
mod files;

use std::{
    sync::{Arc, Weak},
    time::SystemTime,
};

use sluicegate_engine::{Bundle, Compiler, Runtime};

use crate::{
    base::error::StartError,
    config::Source,
    services::GatewayServices,
    state::{Reload, Shared, policy::Policy},
};

/// Enough to act on, and little enough for a status condition to quote.
const MAX_REPORTED_ERRORS: usize = 20;

/// Why what a source found is not served.
#[derive(Debug)]
struct Rejection {
    revision: Option<String>,
    errors: Vec<String>,
    /// Whether the source found nothing at all.
    is_missing: bool,
}

impl Rejection {
    fn new(errors: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { revision: None, errors: errors.into_iter().map(|error| error.to_string()).collect(), is_missing: false }
    }
}

/// Compiles what a source finds, and swaps it in or reports why not.
#[derive(Clone)]
pub(crate) struct Loader {
    /// Weak, so that a source ends with its gateway.
    pub(crate) shared: Weak<Shared>,
    pub(crate) compiler: Compiler,
    pub(crate) services: GatewayServices,
}

impl Loader {
    /// Starts following `source`. Invalid files fail the start, since there is no earlier policy to keep serving.
    pub(crate) fn follow(self, source: Source) -> Result<(), StartError> {
        match source {
            Source::Files { paths, policy } => files::follow_manifests(self, paths, policy),
            Source::Bundle(directory) => files::follow_bundle(self, directory, None),
            Source::BundleOf { policy, directory } => files::follow_bundle(self, directory, Some(policy)),
            Source::ConfigMap { policy, namespace } => config_map::follow(self, policy, namespace),
        }
    }

    fn compile_bundle(&self, bytes: &[u8], expected_policy: Option<&str>) -> Result<Arc<Runtime>, Rejection> {
        let served = self.shared.upgrade().and_then(|shared| shared.policy.load_full());
        let previous = served.as_ref().map(|policy| &*policy.runtime);
        let bundle =
            Bundle::decode_after(bytes, previous.map(Runtime::bundle)).map_err(|error| Rejection::new([error]))?;
        let revision = Some(bundle.revision().to_owned());
        if let Some(expected) = expected_policy.filter(|expected| *expected != bundle.policy()) {
            let error = format!("the bundle is that of the policy {}, not {expected}", bundle.policy());
            return Err(Rejection { revision, ..Rejection::new([error]) });
        }
        self.compiler.load_after(bundle, previous).map_err(|findings| Rejection {
            revision,
            ..Rejection::new(findings.iter().map(|finding| format!("{}: {finding}", finding.resource)))
        })
    }

    /// Serves `compiled`, or keeps the last good policy.
    fn offer(&self, compiled: Result<Arc<Runtime>, Rejection>) {
        let Some(shared) = self.shared.upgrade() else { return };
        let previous = shared.policy.load_full();
        let compiled = compiled.map(|runtime| Policy::new(runtime, previous.as_deref(), &self.services));
        let at = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
        let mut status = shared.source.lock();
        status.is_missing = compiled.as_ref().is_err_and(|rejection| rejection.is_missing);
        match compiled {
            Ok(policy) => {
                let revision = policy.runtime.bundle().revision().to_owned();
                let (name, fails_open) =
                    (policy.runtime.bundle().policy().to_owned(), policy.runtime.settings().fail_open);
                shared.metrics.prepare_for(&policy.runtime);
                shared.policy.store(Some(Arc::new(policy)));
                shared.metrics.count_reload(Some(&revision));
                tracing::info!(policy = name, revision, "serving");
                if fails_open {
                    tracing::warn!("`failOpen` is set: a response that cannot be filtered is delivered as it came");
                }
                status.last_reload = Some(Reload { ok: true, at, revision: Some(revision), errors: Vec::new() });
            }
            Err(Rejection { revision, mut errors, .. }) => {
                errors.truncate(MAX_REPORTED_ERRORS);
                shared.metrics.count_reload(None);
                tracing::error!(?errors, "the new policy is refused, and nothing changes");
                status.last_reload = Some(Reload { ok: false, at, revision, errors });
            }
        }
    }

    /// Keeps the last good policy, and says in `/status` that its source is gone.
    fn report_missing(&self, what: &str) {
        self.offer(Err(Rejection { is_missing: true, ..Rejection::new([format!("{what} does not exist")]) }));
    }

    fn is_wanted(&self) -> bool {
        self.shared.strong_count() > 0
    }
}
