//! Keeps the reserve free where the free space that a file system reports cannot be trusted.
//!
//! `statvfs` shows neither a user's disk quota nor a btrfs one. So from time to time the daemon
//! proves that there is room, by allocating a file that has no name and letting it go again. Such
//! a file needs no recovery, because a crash leaves nothing of it in the journal's folder.

use std::time::{Duration, Instant};

use inkwal_wal::Error;
use inkwal_wal::raw::{Room, Store};

use crate::os::storage;

/// One probe covers this much writing: the least near the limit, and more with each success.
const STEP_BYTES: [u64; 2] = [1 << 20, 64 << 20];
/// This is for the zeros ahead of the writer and for the indexes, which no probe precedes.
const SLACK_BYTES: u64 = 4 << 20;
/// A commit takes at least one block.
const BLOCK_BYTES: u64 = 4096;
/// A failed probe is slow, so its answer stands for this long.
const RETRY: Duration = Duration::from_millis(200);

#[derive(Debug)]
pub(crate) struct Headroom {
    /// Whether an overwrite can need a new block, as on btrfs, and on XFS after a reflink.
    copies_on_write: bool,
    proven_bytes: u64,
    step_bytes: u64,
    /// When a probe last failed, and for what cost.
    failure: Option<(Instant, u64)>,
}

impl Headroom {
    pub(crate) fn new(store: &Store) -> Self {
        let copies_on_write = storage::copies_on_write(&store.wal());
        Headroom { copies_on_write, proven_bytes: 0, step_bytes: STEP_BYTES[0], failure: None }
    }

    /// Fails with [`Error::Full`] if a commit of `bytes` could cut into the reserve.
    pub(super) fn check(&mut self, store: &Store, bytes: usize) -> Result<(), Error> {
        // Twice its size, because its index and the file system's own records follow it.
        let cost = 2 * (bytes as u64).max(BLOCK_BYTES);
        if self.copies_on_write {
            // The log asks for no room when it writes into zeros that it has laid down before.
            Room::Shared.check(store, bytes as u64 + BLOCK_BYTES)?;
        }
        if self.proven_bytes < cost {
            self.prove(store, cost)?;
        }
        self.proven_bytes -= cost;
        Ok(())
    }

    fn prove(&mut self, store: &Store, cost: u64) -> Result<(), Error> {
        if self.failure.is_some_and(|(when, failed)| cost >= failed && when.elapsed() < RETRY) {
            return Err(Error::Full);
        }
        let needed_bytes = Room::Shared.kept_bytes(store) + SLACK_BYTES + cost;
        while !Headroom::has_room(store, needed_bytes + self.step_bytes) {
            if std::mem::replace(&mut self.step_bytes, STEP_BYTES[0]) == STEP_BYTES[0] {
                self.failure = Some((Instant::now(), cost));
                return Err(Error::Full);
            }
        }
        self.proven_bytes = cost + self.step_bytes;
        self.step_bytes = STEP_BYTES[1].min(2 * self.step_bytes);
        self.failure = None;
        Ok(())
    }

    /// Whether no hidden limit is in the way. A disk that is visibly short of room is not probed,
    /// because the log keeps the reserve on it. A file system that copies on write is the
    /// exception: when it is nearly full, it reports room that a write then does not get.
    fn has_room(store: &Store, bytes: u64) -> bool {
        let free_bytes = store.free_bytes().unwrap_or(u64::MAX);
        match storage::copies_on_write(&store.wal()) {
            true => free_bytes >= bytes && storage::can_allocate(&store.dir, bytes),
            false => free_bytes < 2 * bytes || storage::can_allocate(&store.dir, bytes),
        }
    }

    /// Whether a hidden limit still leaves what a vacuum needs, and some more.
    pub(super) fn spares_a_vacuum(store: &Store) -> bool {
        Headroom::has_room(store, Room::Shared.kept_bytes(store) + SLACK_BYTES / 2)
    }

    /// Has the next commit probe again, because room has been made.
    pub(super) fn retry(&mut self) {
        self.failure = None;
    }
}
