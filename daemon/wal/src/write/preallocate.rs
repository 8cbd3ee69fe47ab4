//! Prepares the space after the last commit for direct writes.
//!
//! A write into blocks that were written before needs no update of the file's metadata, and so is
//! faster. The background thread therefore writes zeros ahead of small commits. Large commits gain
//! nothing from that. No commit waits for the zeros: where there are none yet, the writer allocates
//! its blocks itself.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::Error;
use crate::disk::AlignedBuf;
use crate::mutex::lock;
use crate::store::{Handle, Room, Store, full_if_out_of_space};

/// One zero-filling write. It may hold up a commit, so it is kept short.
const CHUNK_BYTES: u64 = 256 << 10;
/// The zeros ahead grow with what has been written, between these sizes.
const AHEAD_BYTES: [u64; 2] = [64 << 10, 2 << 20];
const LARGE_COMMIT_BYTES: u64 = 64 << 10;

#[derive(Debug)]
pub(super) struct Preallocator {
    /// Locked while `ready` moves, so that zeros never land on a commit. `None` once closed.
    file: Mutex<Option<Handle>>,
    /// Below this the file has blocks, and only the writer touches them.
    ready: AtomicU64,
    /// How far the writer would like `ready` to be.
    wanted: AtomicU64,
    start: u64,
    segment_bytes: u64,
}

impl Preallocator {
    pub(super) fn new(file: Handle, start: u64, segment_bytes: u64) -> Self {
        let (ready, wanted) = (AtomicU64::new(start), AtomicU64::new(start));
        Preallocator { file: Mutex::new(Some(file)), ready, wanted, start, segment_bytes }
    }

    /// Makes sure that the writer has blocks for a commit, whose ends are aligned.
    pub(super) fn claim(&self, store: &Store, commit: Range<u64>, room: Room) -> Result<(), Error> {
        let (end, is_large) = (commit.end, commit.end - commit.start >= LARGE_COMMIT_BYTES);
        if end <= self.ready.load(Ordering::Acquire) {
            return Ok(());
        }
        let file = lock(&self.file);
        let ready = self.ready.load(Ordering::Acquire);
        if let Some(file) = file.as_ref().filter(|_| end > ready) {
            // Each claim costs the next write an update of the extents, so a run of large commits
            // shares one. As with the zeros, that is only done while there is room to spare.
            let ahead =
                (end - self.start).min(AHEAD_BYTES[1]).min(self.segment_bytes.saturating_sub(end));
            let is_roomy = || Room::Shared.check(store, end - ready + 2 * ahead).is_ok();
            let end = match is_large && is_roomy() {
                true => end + ahead,
                false => room.check(store, end - ready).map(|()| end)?,
            };
            let end = end.next_multiple_of(4096);
            file.allocate(ready, end - ready).map_err(full_if_out_of_space)?;
            self.ready.store(end, Ordering::Release);
        }
        Ok(())
    }

    /// Notes a commit that ended at `end`. Returns whether there is now something to fill.
    pub(super) fn advance(&self, end: u64, commit_bytes: u64) -> bool {
        let ahead = (end - self.start).clamp(AHEAD_BYTES[0], AHEAD_BYTES[1]);
        let wanted = (end + ahead).min(self.segment_bytes).next_multiple_of(4096);
        let known = self.wanted.load(Ordering::Relaxed).max(end);
        // Asking for a chunk at a time spares the other thread a wake-up for each commit.
        let worthwhile = wanted >= known + CHUNK_BYTES.min(ahead / 2)
            || (wanted > known && wanted >= self.segment_bytes);
        if commit_bytes >= LARGE_COMMIT_BYTES || !worthwhile {
            return false;
        }
        self.wanted.store(wanted, Ordering::Relaxed);
        true
    }

    /// Writes one chunk of zeros. Returns whether it did.
    pub(super) fn fill(&self, store: &Store) -> Result<bool, Error> {
        let file = lock(&self.file);
        let ready = self.ready.load(Ordering::Acquire);
        let len = self.wanted.load(Ordering::Relaxed).saturating_sub(ready).min(CHUNK_BYTES + 4096);
        let Some(file) = file.as_ref().filter(|_| len > 0) else { return Ok(false) };
        // Commits into the zeros ask for no room, and the reserve may grow by as much as they take.
        let filled = Room::Shared.check(store, len + AHEAD_BYTES[1]).and_then(|()| {
            file.write_at(&AlignedBuf::zeroed(len as usize), ready).map_err(full_if_out_of_space)
        });
        match filled {
            Ok(()) => self.ready.store(ready + len, Ordering::Release),
            Err(Error::Full) => return Ok(false),
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    /// Waits for any zeros in flight, and allows no more.
    pub(super) fn close(&self) {
        lock(&self.file).take();
    }
}
