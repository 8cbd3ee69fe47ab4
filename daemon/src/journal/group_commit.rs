//! Group commit: each request gets its outcome, and all that is new goes into one durable write.

use std::borrow::Cow;
use std::sync::atomic::Ordering;

use inkwal_proto::Event;
use inkwal_wal::raw::{
    self, EVENT_OVERHEAD_BYTES, Found, Host, Opened, Progress, RECORD_OVERHEAD_BYTES, Room,
    SegmentId, Sender, Store, Writer,
};
use inkwal_wal::{Error, Options};

use super::outcome::Outcome;
use super::pending::PendingCommit;
use super::rebuild::Rebuild;
use super::state::{JournalState, Note};
use super::submission::{Request, Submission};
use crate::config::Policy;
use crate::metrics::CommitCounts;

/// Snapshots take at most about one part in this many of the log.
const SNAPSHOT_SPACING: u64 = 8;

/// The log, and the state that goes with it.
#[derive(Debug)]
pub(crate) struct Journal {
    pub(crate) writer: Writer,
    pub(crate) state: JournalState,
    /// A start replays from this segment, so retention must leave it.
    pub(crate) replay_from: SegmentId,
    pub(crate) policy: Policy,
    pub(crate) counts: CommitCounts,
}

/// Some of a submission's requests.
type Part<'a> = (&'a Submission, &'a [Request]);

impl Journal {
    /// Recovers the log and rebuilds the state that goes with it. A refusal changes no file.
    pub(crate) fn open(
        store: Store,
        options: &Options,
        host: Host,
        policy: Policy,
        progress: Progress<'_>,
    ) -> Result<(Self, Found), Error> {
        let rebuild = Rebuild::new(policy.keys);
        let (Opened { writer, found }, (state, replay_from)) =
            raw::open_inspecting(store, options, host, progress, rebuild)?;
        let journal =
            Journal { writer, state, replay_from, policy, counts: CommitCounts::default() };
        journal.spare_a_snapshot();
        Ok((journal, found))
    }

    /// Has appends leave room for the snapshot that a vacuum may have to write before it can drop.
    fn spare_a_snapshot(&self) {
        let bytes = self.state.producers.size_bytes() + self.state.keys.size_bytes();
        self.writer.reader().store().spared_bytes.store(bytes as u64, Ordering::Relaxed);
    }

    /// Returns one outcome for each request, in order. After an error, none of them has one.
    pub(crate) fn append(&mut self, group: &[Submission]) -> Result<Vec<Outcome>, Error> {
        let parts = Vec::from_iter(group.iter().map(|all| (all, all.requests.as_slice())));
        let mut outcomes = Vec::with_capacity(parts.iter().map(|part| part.1.len()).sum());
        if self.policy.group_commit && self.commit(&parts, &mut outcomes)? {
            return Ok(outcomes);
        }
        // Where the group does not fit, a small request may, and a duplicate needs no room at all.
        for (submission, requests) in parts {
            for request in requests.chunks(1) {
                self.commit(&[(submission, request)], &mut outcomes)?;
            }
        }
        Ok(outcomes)
    }

    /// Does nothing and returns false if there are several requests and no room for them all.
    fn commit(&mut self, parts: &[Part<'_>], outcomes: &mut Vec<Outcome>) -> Result<bool, Error> {
        let now_us = (self.writer.host().now_us)();
        self.state.keys.expire(self.policy.keys, now_us);
        self.spare_a_snapshot();
        let begun = match parts.iter().map(body_bytes).sum() {
            0 => Ok(None),
            bytes => (self.rotate_if_due(bytes))
                .and_then(|()| self.writer.begin(bytes, Room::Shared).map(Some)),
        };
        let draft = match begun {
            Err(Error::Full) if matches!(parts, [(_, [_])]) => None,
            Err(Error::Full) => return Ok(false),
            begun => begun?,
        };
        let mut pending = PendingCommit::new(&mut self.state, &mut self.counts, draft, now_us);
        parts.iter().for_each(|(submission, requests)| pending.take(submission, requests));
        pending.finish(outcomes)?;
        Ok(true)
    }

    /// Commits a `_journal` event together with the note that makes its change to the state.
    pub(crate) fn record(
        &mut self,
        sender: &Sender,
        event: &Event,
        note: Note<'_>,
        room: Room,
    ) -> Result<(), Error> {
        let encoded = note.encode();
        let payloads = sender.size_bytes() + event.size_bytes() + encoded.len();
        let bytes = payloads + EVENT_OVERHEAD_BYTES + 2 * RECORD_OVERHEAD_BYTES;
        match self.rotate_if_due(bytes) {
            Err(Error::Full) if room == Room::Reserve => {}
            rotated => rotated?,
        }
        let mut draft = self.writer.begin(bytes, room)?;
        draft.hash_and_add(sender, event);
        draft.note(&encoded);
        let header = draft.commit()?;
        self.state.apply(note, &Some(header.hash).into(), header.time_us);
        Ok(())
    }

    fn rotate_if_due(&mut self, body_bytes: usize) -> Result<(), Error> {
        if self.writer.is_rotation_due(body_bytes) { self.rotate_in(Room::Shared) } else { Ok(()) }
    }

    /// Starts a new segment, unless this one has no event yet. That works on a full disk, since
    /// only a sealed segment can be dropped.
    pub(crate) fn rotate(&mut self) -> Result<(), Error> {
        self.rotate_in(Room::Reserve)
    }

    fn rotate_in(&mut self, room: Room) -> Result<(), Error> {
        let active = self.writer.view().active();
        if active.end_seq == active.first_seq {
            return Ok(());
        }
        self.writer.rotate(room)?;
        let since = self.writer.view().segments().skip_while(|old| old.id != self.replay_from);
        let replay_bytes: u64 = since.map(|segment| segment.end_offset).sum();
        if replay_bytes < SNAPSHOT_SPACING * self.state.size_bytes() as u64 {
            return Ok(());
        }
        match self.write_snapshot(Room::Shared) {
            // The next start then replays from further back.
            Err(Error::Full) => Ok(()),
            written => written,
        }
    }

    /// Starts a new segment with a snapshot, so that every older one may be dropped.
    pub(crate) fn snapshot(&mut self) -> Result<(), Error> {
        Room::Reserve.check(self.writer.reader().store(), self.state.size_bytes() as u64)?;
        self.writer.rotate(Room::Reserve)?;
        self.write_snapshot(Room::Reserve)
    }

    fn write_snapshot(&mut self, room: Room) -> Result<(), Error> {
        // A start looks for it only in a segment's first commit, and a rotation can be put off.
        if self.writer.view().active().is_empty() {
            let note = Note::Snapshot(Cow::Borrowed(&self.state)).encode();
            let mut draft = self.writer.begin(RECORD_OVERHEAD_BYTES + note.len(), room)?;
            draft.note(&note);
            draft.commit()?;
            self.replay_from = self.writer.view().tip.segment;
        }
        Ok(())
    }
}

/// No less than these requests take in a commit, and 0 if none of them can be stored.
fn body_bytes((submission, requests): &Part<'_>) -> usize {
    let with_notes = |request: &Request| {
        Some(request.record_bytes()? + Note::MAX_BYTES * (1 + usize::from(request.key.is_some())))
    };
    match requests.iter().filter_map(with_notes).sum() {
        0 => 0,
        bytes => RECORD_OVERHEAD_BYTES + submission.source.sender.size_bytes() + bytes,
    }
}
