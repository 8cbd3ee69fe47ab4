//! The state that the daemon derives from the log, and the notes in the log that it comes from.

use std::borrow::Cow;

use inkwal_proto::Seq;
use serde::{Deserialize, Serialize};

use super::keys::{Key, Keys, Used};
use super::outcome::{CommitHash, Stored};
use super::producers::{ProducerId, Producers, RequestRun};
use super::retained::{ConsumerId, Retained, Saved, Trimmed};

/// The payload of a note, in postcard. Variants are only ever appended.
#[derive(Debug, Serialize, Deserialize)]
#[expect(private_interfaces, reason = "retention writes only its own variants")]
pub(crate) enum Note<'a> {
    /// These requests are in this commit.
    Requests { producer: ProducerId, settled: u64, run: RequestRun },
    /// These events in this commit came with a key.
    Key { key: Key, first: Seq, count: u32 },
    /// All state so far, alone in a segment's first commit. A start needs nothing older.
    Snapshot(Cow<'a, JournalState>),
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
pub(crate) struct JournalState {
    pub(super) producers: Producers,
    pub(super) keys: Keys,
    pub(crate) retained: Retained,
}

impl JournalState {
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
