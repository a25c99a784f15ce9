//! Holding bodies in memory, within one budget for all of them.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body as _, SizeHint};
use sluicegate_engine::{Code, Refusal};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};

use crate::base::{body::Body, error::with_causes};

/// What one permit stands for.
const UNIT_BYTES: usize = 1 << 10;
/// How long a body waits for memory. This also breaks the deadlock when two bodies each wait for what the other holds.
const BUDGET_WAIT: Duration = Duration::from_secs(5);
const MAX_SILENCE: Duration = Duration::from_secs(30);

/// The memory that all buffered bodies share.
#[derive(Clone, Debug)]
pub(crate) struct Budget {
    free: Arc<Semaphore>,
    units: usize,
}

/// A share of the budget, given back on drop.
#[derive(Debug)]
pub(crate) struct Reservation {
    budget: Budget,
    held: Option<OwnedSemaphorePermit>,
}

/// Marks a response that is streamed, and whose frames hold shares of the budget.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ReservedFrames;

#[derive(Debug)]
pub(crate) struct Overloaded;

impl Budget {
    pub(crate) fn new(bytes: usize) -> Self {
        let units = bytes.div_ceil(UNIT_BYTES).min(u32::MAX as usize);
        Self { free: Arc::new(Semaphore::new(units)), units }
    }

    /// How much to reserve for decoding a body. Its decoded size is unknown, so this is the limit, but at most half the
    /// budget. With more, two such bodies could each wait for what the other holds.
    pub(crate) fn share_for_decoding(&self, limit: usize) -> usize {
        limit.min(self.units * UNIT_BYTES / 2)
    }

    pub(crate) fn used_bytes(&self) -> usize {
        (self.units - self.free.available_permits()) * UNIT_BYTES
    }

    pub(crate) fn reservation(&self) -> Reservation {
        Reservation { budget: self.clone(), held: None }
    }

    /// Reserves a response's whole announced length at once. Two large bodies that grew bit by bit could each end up
    /// waiting for what the other holds.
    pub(crate) async fn reserve_announced(&self, size: SizeHint, limit: usize) -> Result<Reservation, Overloaded> {
        let announced = size.exact().and_then(|length| usize::try_from(length).ok());
        let mut reservation = self.reservation();
        reservation.grow_to(announced.filter(|length| *length <= limit).unwrap_or(0)).await?;
        Ok(reservation)
    }
}

impl Reservation {
    /// Grows to cover `bytes`, waiting a while for others to finish.
    pub(crate) async fn grow_to(&mut self, bytes: usize) -> Result<(), Overloaded> {
        let missing = self.missing_units(bytes)?;
        if missing == 0 {
            return Ok(());
        }
        let more = timeout(BUDGET_WAIT, self.budget.free.clone().acquire_many_owned(missing)).await;
        let more = more.ok().and_then(Result::ok).ok_or(Overloaded)?;
        match &mut self.held {
            Some(held) => held.merge(more),
            None => self.held = Some(more),
        }
        Ok(())
    }

    fn missing_units(&self, bytes: usize) -> Result<u32, Overloaded> {
        let wanted =
            Some(bytes.div_ceil(UNIT_BYTES)).filter(|wanted| *wanted <= self.budget.units).ok_or(Overloaded)?;
        Ok(wanted.saturating_sub(self.held.as_ref().map_or(0, OwnedSemaphorePermit::num_permits)) as u32)
    }

    /// Ties the reservation to `bytes`, so that it is given back once they have been sent. What they do not need is
    /// given back now.
    pub(crate) fn attach(mut self, bytes: Vec<u8>) -> Bytes {
        struct Reserved {
            bytes: Vec<u8>,
            _held: Option<OwnedSemaphorePermit>,
        }

        impl AsRef<[u8]> for Reserved {
            fn as_ref(&self) -> &[u8] {
                &self.bytes
            }
        }

        let needed = self.held.as_mut().and_then(|held| held.split(bytes.len().div_ceil(UNIT_BYTES)));
        Bytes::from_owner(Reserved { bytes, _held: needed.or(self.held) })
    }
}

/// Why a body was not buffered. A variant with a `Body` returns all of it, so that it can still be streamed.
pub(crate) enum Unread {
    TooLarge(Body),
    Unwanted(Body),
    Broken(Interruption),
    Overloaded,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Interruption {
    #[error("{0}")]
    Failed(String),
    #[error("nothing came for {MAX_SILENCE:?}")]
    Silent,
}

/// The refusal for a caller whose request body was interrupted.
impl From<Interruption> for Refusal {
    fn from(interruption: Interruption) -> Self {
        match interruption {
            Interruption::Failed(cause) => Self::new(Code::BadRequest, "The body was cut short").because(cause),
            Interruption::Silent => Self::new(Code::BodyTooLarge, format!("The body took too long: {interruption}")),
        }
    }
}

impl From<Overloaded> for Unread {
    fn from(_: Overloaded) -> Self {
        Self::Overloaded
    }
}

/// Reads a whole body into `reservation`. `wanted` sees what has come so far, and may give up on the rest.
pub(crate) async fn read(
    mut body: Body,
    limit: usize,
    mut reservation: Reservation,
    wanted: impl Fn(&[u8]) -> bool,
) -> Result<(Vec<u8>, Reservation), Unread> {
    let announced = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
    if announced > limit {
        return Err(Unread::TooLarge(body));
    }
    reservation.missing_units(announced)?;
    let mut bytes = Vec::with_capacity(announced);
    while !body.is_end_stream() {
        if !wanted(&bytes) {
            return Err(Unread::Unwanted(Body::Resumed(reservation.attach(bytes), Box::new(body))));
        }
        let frame = match timeout(MAX_SILENCE, body.frame()).await {
            Ok(Some(Ok(frame))) => frame,
            Ok(None) => break,
            Ok(Some(Err(error))) => return Err(Unread::Broken(Interruption::Failed(with_causes(&*error)))),
            Err(_) => return Err(Unread::Broken(Interruption::Silent)),
        };
        let Ok(data) = frame.into_data() else { continue };
        if bytes.len() + data.len() > limit {
            let rest = Body::Resumed(data, Box::new(body));
            return Err(Unread::TooLarge(Body::Resumed(reservation.attach(bytes), Box::new(rest))));
        }
        reservation.grow_to(bytes.len() + data.len()).await?;
        bytes.extend_from_slice(&data);
    }
    Ok((bytes, reservation))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_share_is_held_until_its_bytes_are_dropped() {
        let budget = Budget::new(8 << 10);
        let mut reservation = budget.reservation();
        reservation.grow_to(6 << 10).await.unwrap();
        assert!(budget.reservation().grow_to(9 << 10).await.is_err());
        let bytes = reservation.attach(vec![0; 2 << 10]);
        assert_eq!(budget.used_bytes(), 2 << 10);
        drop(bytes);
        assert_eq!(budget.used_bytes(), 0);
    }
}
