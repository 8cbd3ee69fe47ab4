//! The RFC 6962 Merkle tree whose entries are the commits' hashes.

use sha2::{Digest, Sha256};

use crate::Hash;

/// The tree's hash of one entry.
pub fn leaf(commit: &Hash) -> Hash {
    Hash(Sha256::new().chain_update([0]).chain_update(commit.0).finalize().into())
}

/// The tree's hash of two neighbouring subtrees.
pub fn node(left: &Hash, right: &Hash) -> Hash {
    let hasher = Sha256::new().chain_update([1]).chain_update(left.0).chain_update(right.0);
    Hash(hasher.finalize().into())
}

/// Enough of a tree to grow it and give its root: the roots of its full subtrees, largest first.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Frontier {
    size: u64,
    peaks: Vec<Hash>,
}

impl Frontier {
    /// `None` unless there is one peak for each set bit of `size`.
    pub fn from_peaks(size: u64, peaks: Vec<Hash>) -> Option<Self> {
        (peaks.len() == size.count_ones() as usize).then_some(Frontier { size, peaks })
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn peaks(&self) -> &[Hash] {
        &self.peaks
    }

    pub fn push(&mut self, commit: &Hash) {
        let kept = self.peaks.len() - self.size.trailing_ones() as usize;
        let peak = self.peaks.drain(kept..).rfold(leaf(commit), |right, left| node(&left, &right));
        self.peaks.push(peak);
        self.size = self.size.wrapping_add(1);
    }

    pub fn root(&self) -> Hash {
        let root = self.peaks.iter().rev().copied().reduce(|right, left| node(&left, &right));
        root.unwrap_or_else(|| Hash(Sha256::digest([]).into()))
    }
}
