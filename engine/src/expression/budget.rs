//! The steps that one evaluation may take.
//!
//! A step stands for about 25 ns of work or 32 bytes of memory, so one number bounds both. The count is in a
//! thread-local because the `cel` crate passes no state to the functions that it calls.

use std::cell::Cell;

use cel::{
    ExecutionError,
    common::{
        types::{CelBytes, CelList, CelMap, CelOptional, CelString},
        value::Val,
    },
};

pub(super) const STEPS: u64 = 2_500_000;
pub(super) const BYTES_COPIED_PER_STEP: u64 = 32;
/// Searching and comparing allocate nothing, and run on whole words.
pub(super) const BYTES_SCANNED_PER_STEP: u64 = 128;
/// Even the smallest hash table takes a few hundred bytes.
pub(super) const STEPS_PER_MAP: u64 = 4;

thread_local! {
    /// `None` once the budget is exhausted, which nothing undoes.
    static LEFT: Cell<Option<u64>> = const { Cell::new(None) };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the expression ran out of its budget of steps")]
pub(crate) struct OutOfBudget;

impl From<OutOfBudget> for ExecutionError {
    fn from(out: OutOfBudget) -> Self {
        Self::InternalError(out.to_string())
    }
}

/// Runs `work` on a budget, and gives its result with the steps that it took.
///
/// CEL lets `error || true` be true. The result of work that ran out is therefore discarded here, outside CEL.
pub(super) fn within<T>(steps: u64, work: impl FnOnce() -> T) -> Result<(T, u64), OutOfBudget> {
    LEFT.set(Some(steps));
    let result = work();
    LEFT.take().map(|left| (result, steps - left)).ok_or(OutOfBudget)
}

pub(super) fn charge(steps: u64) -> Result<(), OutOfBudget> {
    let left = LEFT.get().and_then(|left| left.checked_sub(steps));
    LEFT.set(left);
    left.map(drop).ok_or(OutOfBudget)
}

/// Charges for one copy of `value`, and says how much that was. It charges as it walks, so it stops with the budget.
pub(super) fn weigh(value: &dyn Val) -> Result<u64, OutOfBudget> {
    let own = |steps| charge(steps).map(|()| steps);
    if let Some(length) = byte_length(value) {
        own(2 + length / BYTES_COPIED_PER_STEP)
    } else if let Some(list) = value.downcast_ref::<CelList>() {
        list.iter().try_fold(own(2)?, |sum, item| Ok(sum + weigh(item.as_ref())?))
    } else if let Some(map) = value.downcast_ref::<CelMap>() {
        map.iter()
            .try_fold(own(STEPS_PER_MAP)?, |sum, (key, item)| Ok(sum + weigh(key.inner())? + weigh(item.as_ref())?))
    } else if let Some(inner) = value.downcast_ref::<CelOptional>().and_then(CelOptional::option) {
        Ok(own(1)? + weigh(inner)?)
    } else {
        own(1)
    }
}

/// The length of a string or of bytes.
pub(super) fn byte_length(value: &dyn Val) -> Option<u64> {
    let text = value.downcast_ref::<CelString>().map(|text| text.inner().len());
    text.or_else(|| value.downcast_ref::<CelBytes>().map(|bytes| bytes.inner().len())).map(|length| length as u64)
}
