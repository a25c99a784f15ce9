//! Rules out most keys of a row without comparing them to anything.

/// A set of keys that may err towards yes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct KeyFilter(u64);

impl KeyFilter {
    #[inline]
    pub(crate) fn of(key: &[u8]) -> Self {
        let hash = key.len() * 11 + key.first().map_or(0, |&byte| usize::from(byte));
        Self(1 << (hash % 64))
    }

    #[inline]
    pub(crate) fn may_have(self, key: &[u8]) -> bool {
        self.0 & Self::of(key).0 != 0
    }

    pub(crate) fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
