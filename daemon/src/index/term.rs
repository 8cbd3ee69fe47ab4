//! What the index knows a field and its value by.

use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The low bits of a key, which number a block.
pub(super) const BLOCK_BITS: u32 = 6;
/// Each further bit would halve the blocks that are read in vain, and add a bit to every key.
const TERM_BITS: u32 = 21;

/// The hash of a field's name.
///
/// It is taken part by part between the dots. So `user.name` has the same hash whether it is one
/// field's name or a path into an object, and a member's hash follows from that of its parent.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct NameHash(u64);

impl NameHash {
    #[inline]
    pub(crate) fn of(name: &[u8]) -> Self {
        NameHash::default().member(name)
    }

    #[inline]
    pub(super) fn member(self, key: &[u8]) -> Self {
        let parts = key.split(|byte| *byte == b'.');
        NameHash(parts.fold(self.0, |parent, part| xxh3_64_with_seed(part, parent)))
    }

    /// Says that the field has this value.
    #[inline]
    pub(crate) fn with_value(self, value: &[u8]) -> Term {
        Term::of_hash(xxh3_64_with_seed(value, !self.0))
    }

    /// Says that the field is there, whatever its value.
    #[inline]
    pub(crate) fn present(self) -> Term {
        Term::of_hash(self.0)
    }
}

/// A short hash of something that is true of an event. When two things share it, a block is read
/// in vain, and nothing else happens.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Term(u32);

impl Term {
    /// Says that the field with this name has this value.
    #[inline]
    pub(crate) fn new(name: &[u8], value: &[u8]) -> Self {
        NameHash::of(name).with_value(value)
    }

    /// Says that the event has this priority, whichever field gives it.
    #[inline]
    pub(crate) fn priority(level: u8) -> Self {
        Term(level.into())
    }

    #[inline]
    fn of_hash(hash: u64) -> Self {
        Term((hash >> (u64::BITS - TERM_BITS)) as u32)
    }

    /// Says that the term occurs in this block of a run. Keys sort by term, then by block.
    #[inline]
    pub(super) fn key(self, block: usize) -> u32 {
        self.0 << BLOCK_BITS | block as u32
    }
}
