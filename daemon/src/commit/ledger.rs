//! The state that the daemon derives from the log, and the notes in the log that it comes from.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use inkwal_proto::{Hash, Receipt, Seq};
use serde::{Deserialize, Serialize};

use super::keys::{Key, Keys, Used};
use super::producers::{ProducerId, Producers, Run};
use crate::retention::{ConsumerId, Retained, Saved, Trimmed};

/// A commit's hash, shared by all that was stored in it. It is filled in once the commit is durable.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(from = "Option<Hash>", into = "Option<Hash>")]
pub(super) struct CommitHash(Arc<OnceLock<Hash>>);

impl CommitHash {
    pub(super) fn set(&self, hash: Hash) {
        self.0.get_or_init(|| hash);
    }

    /// There is no receipt before the write has finished.
    pub(super) fn receipt(&self, first: Seq, count: u32) -> Option<Receipt> {
        Some(Receipt::new(first, count, *self.0.get()?))
    }

    pub(super) fn is_same(&self, other: &CommitHash) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl From<Option<Hash>> for CommitHash {
    fn from(hash: Option<Hash>) -> Self {
        CommitHash(Arc::new(hash.map(OnceLock::from).unwrap_or_default()))
    }
}

impl From<CommitHash> for Option<Hash> {
    fn from(hash: CommitHash) -> Self {
        hash.0.get().copied()
    }
}

/// Where a request's events are.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Stored {
    pub(super) first: Seq,
    pub(super) count: u32,
    pub(super) commit: CommitHash,
}

/// The payload of a note, in postcard. Variants are only ever appended.
#[derive(Debug, Serialize, Deserialize)]
#[expect(private_interfaces, reason = "retention writes only its own variants")]
pub(crate) enum Note<'a> {
    /// These requests are in this commit.
    Requests { producer: ProducerId, settled: u64, run: Run },
    /// These events in this commit came with a key.
    Key { key: Key, first: Seq, count: u32 },
    /// All state so far, alone in a segment's first commit. A start needs nothing older.
    Snapshot(Cow<'a, Ledger>),
    /// A consumer's new position, or its removal.
    Consumer { id: ConsumerId, saved: Option<Saved> },
    /// The oldest segments are dropped, and they held this.
    Retention(Trimmed),
}

impl Note<'_> {
    /// No note of an append takes more in a commit.
    pub(super) const MAX_BYTES: usize = 80;

    pub(super) fn encode(&self) -> Vec<u8> {
        // Only a serializer that runs out of room can fail on these types.
        postcard::to_extend(self, Vec::with_capacity(Note::MAX_BYTES)).unwrap_or_default()
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self, &'static str> {
        postcard::from_bytes(bytes).map_err(|_| "a note is of an unknown kind")
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Ledger {
    pub(super) producers: Producers,
    pub(super) keys: Keys,
    pub(crate) retained: Retained,
}

impl Ledger {
    /// The same step, whether the note is being written or read back.
    pub(super) fn apply(&mut self, note: Note<'_>, commit: &CommitHash, time_us: u64) {
        match note {
            Note::Requests { producer, settled, run } => {
                self.producers.record(producer, settled, run, commit);
            }
            Note::Key { key, first, count } => {
                let stored = Stored { first, count, commit: commit.clone() };
                self.keys.record(Used { key, time_us, stored });
            }
            Note::Snapshot(snapshot) => {
                *self = snapshot.into_owned();
                self.keys.reindex();
            }
            Note::Consumer { id, saved } => self.retained.save(id, saved),
            Note::Retention(trimmed) => self.retained.trimmed.merge(&trimmed),
        }
    }

    /// Roughly the size of a snapshot.
    pub(super) fn size_bytes(&self) -> usize {
        self.producers.size_bytes() + self.keys.size_bytes() + self.retained.size_bytes()
    }
}
