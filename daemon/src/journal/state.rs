//! The state that the daemon derives from the log, and the notes in the log that it comes from.

use std::iter::repeat_n;

use inkwal_proto::Seq;
use inkwal_proto::units::micros;
use serde::{Deserialize, Serialize};

use super::keys::{Key, Keys, Owner, Used};
use super::outcome::{CommitHash, Stored};
use super::producers::{ProducerId, Producers, RequestRun};
use super::retained::{ConsumerId, LastEvents, Retained, Saved, Trimmed};
use super::snapshot::{ByUser, Snapshot, unless_ended};
use super::spending::Spending;
use super::step_notes;
use crate::clock::{Step, Steps};
use crate::config::KeyWindow;

/// The payload of a note, in postcard. Variants are only ever appended.
#[derive(Debug, Serialize, Deserialize)]
#[expect(private_interfaces, reason = "retention writes only its own variants")]
pub(crate) enum Note {
    /// These requests are in this commit.
    Requests { producer: ProducerId, settled: u64, run: RequestRun },
    /// These events in this commit came with a key.
    Key { key: Key, first: Seq, count: u32 },
    /// All state so far, alone in a segment's first commit. A start needs nothing older.
    Snapshot(Box<Snapshot>),
    /// A consumer's new position, or its removal.
    Consumer { id: ConsumerId, saved: Option<Saved> },
    /// The oldest segments are dropped, and they held this.
    Retention {
        trimmed: Trimmed,
        /// The last event so far that was dropped from each stream that the settings name.
        #[serde(deserialize_with = "unless_ended")]
        reserved: Option<LastEvents>,
    },
}

impl Note {
    /// No note of an append takes more in a commit.
    pub(super) const MAX_BYTES: usize = 80;

    pub(super) fn of_step(step: Step) -> Self {
        Note::Consumer { id: step_notes::encode(step), saved: None }
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        // Only a serializer that runs out of room can fail on these types.
        postcard::to_extend(self, Vec::with_capacity(Note::MAX_BYTES)).unwrap_or_default()
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self, &'static str> {
        postcard::from_bytes(bytes).map_err(|_| "a note is of an unknown kind")
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct JournalState {
    pub(super) producers: Producers,
    pub(super) keys: Keys,
    pub(crate) retained: Retained,
    pub(super) spending: Spending,
    pub(super) steps: Steps,
}

/// What a note needs to know of the commit that it is in.
#[derive(Debug, Clone, Copy)]
pub(super) struct NoteContext<'a> {
    pub(super) commit: &'a CommitHash,
    pub(super) time_us: u64,
    /// Who sent the events before the note.
    pub(super) owner: Owner,
    pub(super) window: KeyWindow,
}

impl JournalState {
    /// Makes a note's change. This is the same step whether the note is being written or read back.
    pub(super) fn apply(&mut self, note: Note, context: NoteContext<'_>) {
        let NoteContext { commit, time_us, owner, window } = context;
        match note {
            Note::Requests { producer, settled, run } => {
                self.producers.record(producer, settled, run, commit);
            }
            Note::Key { key, first, count } => {
                let stored = Stored { first, count, commit: commit.clone() };
                let elapsed_us = self.keys.timeline.elapsed_us;
                self.keys.record(owner, Used { key, time_us, stored, elapsed_us });
                self.keys.trim(owner, window.count);
            }
            Note::Snapshot(snapshot) => self.restore(*snapshot, context),
            Note::Consumer { id, saved } => match step_notes::decode(&id) {
                Some(step) => self.steps.push(step),
                None => self.retained.save(id, saved),
            },
            Note::Retention { trimmed, reserved } => {
                self.retained.trimmed.merge(&trimmed, reserved.unwrap_or_default());
            }
        }
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        let keys = self.keys.in_order();
        let runs = keys.chunk_by(|(one, _), (next, _)| one == next);
        let by_user = ByUser {
            key_owners: runs.map(|run| (run[0].0, run.len())).collect(),
            horizons: self.producers.horizons.clone(),
            spending: self.spending.clone(),
        };
        Snapshot {
            producers: self.producers.clone(),
            keys: keys.iter().map(|(_, used)| Used::clone(used)).collect(),
            retained: self.retained.clone(),
            by_user: Some(by_user),
            steps: Some(self.steps.clone()),
            reserved: Some(self.retained.trimmed.reserved.clone()),
        }
    }

    fn restore(&mut self, snapshot: Snapshot, context: NoteContext<'_>) {
        let (key_owners, horizons, spending) = match snapshot.by_user {
            Some(it) => (it.key_owners, Some(it.horizons), it.spending),
            None => Default::default(),
        };
        let (mut keys, lifetime_us) = (Keys::default(), micros(context.window.age));
        let mut owners = key_owners.into_iter().flat_map(|(owner, count)| repeat_n(owner, count));
        for used in snapshot.keys {
            keys.timeline.add(used.time_us, lifetime_us);
            let elapsed_us = keys.timeline.elapsed_us;
            keys.record(owners.next().flatten(), Used { elapsed_us, ..used });
        }
        keys.timeline.add(context.time_us, lifetime_us);
        let producers = snapshot.producers.restored(horizons);
        let (mut retained, steps) = (snapshot.retained, snapshot.steps.unwrap_or_default());
        retained.trimmed.reserved = snapshot.reserved.unwrap_or_default();
        *self = JournalState { producers, keys, retained, spending, steps };
    }

    /// Roughly the size of a snapshot.
    pub(super) fn size_bytes(&self) -> usize {
        self.appended_size_bytes() + self.retained.size_bytes()
    }

    /// Roughly the size of the parts of a snapshot that appends change.
    pub(super) fn appended_size_bytes(&self) -> usize {
        self.producers.size_bytes()
            + self.keys.size_bytes()
            + self.spending.size_bytes()
            + self.steps.size_bytes()
    }
}

#[cfg(test)]
impl Serialize for JournalState {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.snapshot().serialize(to)
    }
}
