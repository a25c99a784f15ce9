//! Two deadlines where hyper has one: a long one for an idle connection, and a short one once a head has begun.
//!
//! With the short one alone, a load balancer in front would keep sending requests into connections that we are closing.

use std::{
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll},
    time::{Duration, Instant},
};

use hyper::rt::{Sleep, Timer};

use super::socket::Socket;

/// From a request's first byte to the end of its head.
pub(super) const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// Above the 60 s after which most load balancers close an idle connection themselves.
pub(super) const IDLE_TIMEOUT: Duration = Duration::from_secs(75);

/// The timer for hyper's `header_read_timeout`, which should be [`IDLE_TIMEOUT`].
pub(super) struct HeadTimer {
    has_read: Arc<AtomicBool>,
}

/// hyper polls this only while it lacks a whole head.
struct Deadline {
    sleep: Pin<Box<tokio::time::Sleep>>,
    has_read: Arc<AtomicBool>,
}

impl HeadTimer {
    pub(super) fn watching<S>(stream: S) -> (Self, Socket<S>) {
        let has_read = Arc::<AtomicBool>::default();
        (Self { has_read: has_read.clone() }, Socket { stream, has_read })
    }
}

impl Timer for HeadTimer {
    fn sleep(&self, duration: Duration) -> Pin<Box<dyn Sleep>> {
        self.sleep_until(Instant::now() + duration)
    }

    fn sleep_until(&self, deadline: Instant) -> Pin<Box<dyn Sleep>> {
        Box::pin(Deadline {
            sleep: Box::pin(tokio::time::sleep_until(deadline.into())),
            has_read: self.has_read.clone(),
        })
    }

    fn reset(&self, sleep: &mut Pin<Box<dyn Sleep>>, deadline: Instant) {
        self.has_read.store(false, Relaxed);
        if let Some(mut ours) = sleep.as_mut().downcast_mut_pin::<Deadline>() {
            ours.sleep.as_mut().reset(deadline.into());
        }
    }
}

impl Sleep for Deadline {}

impl Future for Deadline {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        if self.has_read.load(Relaxed) {
            let deadline = self.sleep.deadline().min((Instant::now() + HEAD_TIMEOUT).into());
            self.sleep.as_mut().reset(deadline);
        }
        self.sleep.as_mut().poll(context)
    }
}
