//! Noticing that files have changed.
//!
//! Files are polled by name, through symlinks. That sees a write in place, a rename and the kubelet's symlink swap
//! alike, on any file system.

use std::{
    fs, io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::{Arc, Weak},
    thread,
    time::Duration,
};

use parking_lot::Mutex;

pub(crate) const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// The metadata of some files. It changes whenever their content may have changed.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fingerprint(Vec<(PathBuf, Option<[i64; 6]>)>);

impl Fingerprint {
    pub(crate) fn of(paths: impl IntoIterator<Item = PathBuf>) -> Self {
        let stamp = |path: &Path| {
            let file = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
            Some([
                file.ino() as i64,
                file.size() as i64,
                file.mtime(),
                file.mtime_nsec(),
                file.ctime(),
                file.ctime_nsec(),
            ])
        };
        Self(paths.into_iter().map(|path| (stamp(&path), path)).map(|(stamp, path)| (path, stamp)).collect())
    }
}

/// Reports a change only once it has stood for a whole interval, so that a file is not read half written.
#[derive(Debug)]
pub(crate) struct Settling {
    loaded: Fingerprint,
    seen: Fingerprint,
}

impl Settling {
    pub(crate) fn new(loaded: Fingerprint) -> Self {
        Self { seen: loaded.clone(), loaded }
    }

    pub(crate) fn has_changed(&mut self, now: &Fingerprint) -> bool {
        if *now != self.seen {
            self.seen = now.clone();
            return false;
        }
        let changed = *now != self.loaded;
        if changed {
            self.loaded = now.clone();
        }
        changed
    }
}

/// Checks some files once. Returns `false` when they need no more watching.
type Poll = Box<dyn FnMut() -> bool + Send>;

/// Watches secrets, certificates and Casbin policies, on a thread that ends with the last clone.
#[derive(Clone)]
pub(crate) struct FileWatcher(Arc<Mutex<Vec<Poll>>>);

impl FileWatcher {
    pub(crate) fn start() -> io::Result<Self> {
        let polls = Arc::<Mutex<Vec<Poll>>>::default();
        let shared = Arc::downgrade(&polls);
        thread::Builder::new().name("files".into()).spawn(move || {
            while shared.upgrade().map(|polls| polls.lock().retain_mut(|poll| poll())).is_some() {
                thread::sleep(POLL_INTERVAL);
            }
        })?;
        Ok(Self(polls))
    }

    /// Calls `load` now, and after each change to `paths` for as long as `owner` lives.
    pub(crate) fn watch<T: Send + Sync + ?Sized + 'static>(
        &self,
        paths: Vec<PathBuf>,
        owner: Weak<T>,
        load: impl Fn(&T) + Send + 'static,
    ) {
        let mut settling = Settling::new(Fingerprint::of(paths.clone()));
        owner.upgrade().inspect(|owner| load(owner));
        self.0.lock().push(Box::new(move || {
            let Some(owner) = owner.upgrade() else { return false };
            if settling.has_changed(&Fingerprint::of(paths.clone())) {
                load(&owner);
            }
            true
        }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_is_reported_once_it_has_settled() {
        let version = |number| Fingerprint(vec![("a".into(), Some([number; 6]))]);
        let mut settling = Settling::new(version(0));
        let reported = [0, 1, 2, 2, 2].map(|number| settling.has_changed(&version(number)));
        assert_eq!(reported, [false, false, false, true, false]);
    }
}
