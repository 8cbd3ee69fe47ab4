//! What the index knows a field and its value by.

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// The low bits of a key, which number a block.
pub(super) const BLOCK_BITS: u32 = 9;

/// 23 bits of a hash. Two values that share them cost a block read in vain, and nothing else.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Term(u32);

impl Term {
    #[inline]
    pub(crate) fn new(name: &[u8], value: &[u8]) -> Self {
        Term(xxh3_64_with_seed(value, xxh3_64(name)) as u32 >> BLOCK_BITS)
    }

    /// Says that the term occurs in this block of a run. Keys sort by term, then by block.
    #[inline]
    pub(super) fn key(self, block: usize) -> u32 {
        self.0 << BLOCK_BITS | block as u32
    }
}
