//! The proof file, as docs/reference/format.md lays it out.
//!
//! It is the checkpoint's tree, written from the root down, with one hash in place of each subtree
//! that holds no chosen event. Within a commit the same is done with the tree by which BLAKE3 hashes
//! the leaves, so that a large commit makes no large proof.

pub(super) mod read;
#[cfg(test)]
mod tests;
mod write;

use std::ops::Range;

use blake3::hazmat::{ChainingValue, HasherExt};
pub use write::{Shown, put_commit, put_hidden, put_open, put_start};

use crate::hash::LEAVES;

const MAGIC: [u8; 8] = *b"INKWALPF";
const VERSION: u32 = 1;

/// A hash stands for this subtree or leaf.
const HIDDEN: u8 = 0;
/// Its content follows.
const OPEN: u8 = 1;
/// An event follows whose sender is that of the event shown before it in this commit.
const SAME_SENDER: u8 = 2;

const CHUNK_LEAVES: u64 = (blake3::CHUNK_LEN / 32) as u64;

/// Parts two entries or more as RFC 6962 does: the left half is the largest power of two that
/// leaves something over. BLAKE3 parts its chunks by the same rule.
pub fn halves(range: &Range<u64>) -> [Range<u64>; 2] {
    let middle = range.start + (1 << (range.end - range.start - 1).ilog2());
    [range.start..middle, middle..range.end]
}

/// BLAKE3's value for the subtree of a commit's leaves that starts with leaf `first`.
fn chaining_value(first: u64, leaves: &[[u8; 32]]) -> ChainingValue {
    let mut hasher = blake3::Hasher::new_keyed(&LEAVES);
    hasher.set_input_offset(first * 32).update(leaves.as_flattened()).finalize_non_root()
}
