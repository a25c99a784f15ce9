//! One event loop to a thread. A request never changes thread, so it shares no scheduler and no connection pool.

use std::{cell::Cell, io, thread};

use tokio::{
    runtime::{Builder, Handle},
    sync::oneshot,
};

/// For name look-ups, and for filtering large bodies while the loop serves small ones.
const MAX_BLOCKING_THREADS: usize = 8;

thread_local! {
    static INDEX: Cell<usize> = const { Cell::new(0) };
}

/// 0 on the background thread, and from 1 on the workers.
pub(crate) fn current_index() -> usize {
    INDEX.get()
}

/// A thread that runs tasks until this is dropped.
pub(crate) struct EventLoop {
    handle: Handle,
    _stop: oneshot::Sender<()>,
}

impl EventLoop {
    pub(crate) fn start(index: usize) -> io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().max_blocking_threads(MAX_BLOCKING_THREADS).build()?;
        let (handle, (stop, stopped)) = (runtime.handle().clone(), oneshot::channel());
        let name = if index == 0 { "background".into() } else { format!("worker-{index}") };
        thread::Builder::new().name(name).spawn(move || {
            INDEX.set(index);
            runtime.block_on(stopped).ok();
        })?;
        Ok(Self { handle, _stop: stop })
    }

    pub(crate) fn handle(&self) -> &Handle {
        &self.handle
    }
}

/// Whether filtering this much takes under a millisecond.
pub(crate) fn is_quick(bytes: usize) -> bool {
    bytes <= 512 << 10
}

/// Runs `work` on this thread if `bytes` is small. Otherwise it runs on another, so that it delays no other request.
pub(crate) async fn run_blocking<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    if is_quick(bytes) { Some(work()) } else { tokio::task::spawn_blocking(work).await.ok() }
}
