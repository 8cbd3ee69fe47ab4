//! How much of a nearly full disk a write may take.

use std::sync::atomic::Ordering;

use super::folder::Store;
use crate::Error;

/// How much of the disk a write may use up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Room {
    /// All but a reserve, which is for the writes that get a full disk emptied again.
    Shared,
    /// Most of the reserve too.
    Reserve,
}

impl Room {
    /// Fails with [`Error::Full`] unless `bytes` more will fit.
    pub fn check(self, store: &Store, bytes: u64) -> Result<(), Error> {
        if store.free_bytes()? < bytes + self.kept_bytes(store) { Err(Error::Full) } else { Ok(()) }
    }

    /// What such a write leaves free.
    pub fn kept_bytes(self, store: &Store) -> u64 {
        match self {
            Room::Shared => (1 << 20) + store.spared_bytes.load(Ordering::Relaxed),
            Room::Reserve => 64 << 10,
        }
    }
}

/// Turns a lack of space into [`Error::Full`]. Use it only for a step that commits nothing, since
/// that error promises that nothing was stored.
pub(crate) fn full_if_out_of_space(error: Error) -> Error {
    if error.is_out_of_space() { Error::Full } else { error }
}
