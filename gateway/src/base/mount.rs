//! The Secrets and other files that are mounted for a policy.

use std::{
    path::{Path, PathBuf},
    sync::{Arc, Weak},
};

use super::{error::BoxError, file, watch::FileWatcher};

/// The mount directory.
#[derive(Clone)]
pub(crate) struct Mount {
    pub(crate) directory: PathBuf,
    pub(crate) watcher: FileWatcher,
}

impl Mount {
    /// Gives `load` the file's content now and after each change, or `None` while it cannot be read.
    pub(crate) fn follow<T: Send + Sync + ?Sized + 'static>(
        &self,
        relative: impl AsRef<Path>,
        owner: Weak<T>,
        load: impl Fn(&T, Option<Vec<u8>>) -> Result<(), BoxError> + Send + 'static,
    ) {
        let path = self.directory.join(relative);
        self.watcher.watch(vec![path.clone()], owner, move |owner| {
            let content =
                file::read(&path).inspect_err(|error| tracing::warn!(?path, %error, "a mounted file cannot be read"));
            if let Err(error) = load(owner, content.ok()) {
                tracing::error!(?path, error = ?error.to_string(), "a mounted file cannot be used");
            }
        });
    }

    /// Like [`follow`](Self::follow), for a Secret's key. One final newline is removed.
    pub(crate) fn follow_secret<T: Send + Sync + 'static>(
        &self,
        secret: &sluicegate_crds::SecretRef,
        owner: &Arc<T>,
        load: impl Fn(&T, Option<&[u8]>) -> Result<(), BoxError> + Send + 'static,
    ) {
        self.follow(Path::new(&secret.name).join(&secret.key), Arc::downgrade(owner), move |owner, content| {
            let trimmed = content
                .as_deref()
                .map(|bytes| bytes.strip_suffix(b"\r\n").or(bytes.strip_suffix(b"\n")).unwrap_or(bytes));
            load(owner, trimmed)
        });
    }
}
