//! Tells connections to finish, and waits until they have.

use tokio::sync::watch;

#[derive(Default)]
pub(crate) struct Drain(watch::Sender<bool>);

/// Holds up the drain until it is dropped.
pub(crate) struct DrainWatcher(watch::Receiver<bool>);

impl Drain {
    pub(crate) fn watcher(&self) -> DrainWatcher {
        DrainWatcher(self.0.subscribe())
    }

    pub(crate) async fn finish(&self) {
        self.0.send_replace(true);
        self.0.closed().await;
    }
}

impl DrainWatcher {
    pub(crate) async fn signalled(&mut self) {
        self.0.wait_for(|draining| *draining).await.ok();
    }
}
