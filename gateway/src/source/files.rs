//! Policies from disk: manifests, or a mounted bundle.

use std::{path::PathBuf, sync::Arc, thread};

use sluicegate_engine::{Bundle, Reason, Runtime};

use super::{Loader, Rejection};
use crate::base::{
    error::StartError,
    file,
    watch::{Fingerprint, POLL_INTERVAL, Settling},
};

/// What a look at the files found. `None` means that they are not there.
type Found = Option<Result<Arc<Runtime>, Rejection>>;

pub(super) fn follow_manifests(loader: Loader, paths: Vec<PathBuf>, policy: Option<String>) -> Result<(), StartError> {
    let mut reader = sluicegate_manifest::Reader::new(paths.clone());
    let fingerprint = move || Fingerprint::of(sluicegate_manifest::list_files(&paths).unwrap_or_default());
    follow(loader, "the manifests".into(), fingerprint, move |loader| {
        Some(reader.read().compile(&loader.compiler, policy.as_deref()).map_err(Rejection::new).map(|compiled| {
            // `check` fails on these. Its other warnings are only advice to an author.
            for warning in compiled.warnings.iter().filter(|warning| warning.reason == Reason::Tolerated) {
                tracing::warn!("{warning}");
            }
            compiled.runtime
        }))
    })
}

pub(super) fn follow_bundle(loader: Loader, directory: PathBuf, policy: Option<String>) -> Result<(), StartError> {
    let paths = [Bundle::KEY, Bundle::GZIP_KEY].map(|key| directory.join(key));
    let watched = paths.clone();
    follow(
        loader,
        paths[0].display().to_string(),
        move || Fingerprint::of(watched.clone()),
        move |loader| {
            // Both files can be there while one replaces the other. The newer one counts.
            let dated = paths.iter().filter_map(|path| Some((path.metadata().ok()?.modified().ok(), path)));
            let (_, path) = dated.max()?;
            let bytes = file::read(path).map_err(|error| Rejection::new([format!("{}: {error}", path.display())]));
            Some(bytes.and_then(|bytes| loader.compile_bundle(&bytes, policy.as_deref())))
        },
    )
}

fn follow(
    loader: Loader,
    what: String,
    fingerprint: impl Fn() -> Fingerprint + Send + 'static,
    mut look: impl FnMut(&Loader) -> Found + Send + 'static,
) -> Result<(), StartError> {
    let mut settling = Settling::new(fingerprint());
    match look(&loader) {
        Some(Err(rejection)) => return Err(StartError::Invalid(rejection.errors)),
        Some(compiled) => loader.offer(compiled),
        None => loader.report_missing(&what),
    }
    let reload = move || {
        while loader.is_wanted() {
            thread::sleep(POLL_INTERVAL);
            let before = fingerprint();
            if !settling.has_changed(&before) {
                continue;
            }
            match look(&loader) {
                // What was read may be a mix of two versions. The next polls get the later one whole.
                _ if fingerprint() != before => {}
                Some(compiled) => loader.offer(compiled),
                None => loader.report_missing(&what),
            }
        }
    };
    thread::Builder::new().name("reload".into()).spawn(reload).map(drop).map_err(StartError::Thread)
}
