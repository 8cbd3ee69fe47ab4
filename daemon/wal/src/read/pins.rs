//! Ties a read to the very bytes that a verification saw.
//!
//! Whoever can write a journal's files can change them between a verification and the read that
//! relies on it. So the verification notes a digest of each chunk as it reads it, and any later
//! read of that chunk must give the same digest.

use std::collections::HashMap;
use std::sync::Mutex;

use crate::mutex::lock;

/// A digest takes about 1/2,000 of this in memory.
pub(super) const CHUNK_BYTES: u64 = 128 << 10;

/// The digests of one segment's chunks.
#[derive(Debug)]
pub(crate) struct Pins {
    /// Where the signed commits end. A running daemon may still change what follows.
    pub(super) end: u64,
    /// By the offset at which each chunk starts.
    digests: Mutex<HashMap<u64, blake3::Hash>>,
}

impl Pins {
    pub(crate) fn new(end: u64) -> Self {
        Pins { end, digests: Mutex::default() }
    }

    /// Whether these are the bytes that were first read at this offset.
    pub(super) fn hold(&self, offset: u64, bytes: &[u8]) -> bool {
        let digest = blake3::hash(bytes);
        *lock(&self.digests).entry(offset).or_insert(digest) == digest
    }
}
