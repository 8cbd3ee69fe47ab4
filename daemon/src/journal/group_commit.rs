//! Group commit: each request gets its outcome, and all that is new goes into one durable write.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use inkwal_proto::Event;
use inkwal_wal::raw::{
    self, EVENT_OVERHEAD_BYTES, Found, Host, Opened, Progress, RECORD_OVERHEAD_BYTES, Room,
    SegmentId, Sender, Store, Writer,
};
use inkwal_wal::{Error, Options};

use super::disk_share::{DiskShare, ReaderShare};
use super::headroom::Headroom;
use super::outcome::Outcome;
use super::pending::{PendingCommit, Rules};
use super::rebuild::Rebuild;
use super::snapshot::Snapshot;
use super::sources;
use super::spending::{Bill, Moment};
use super::state::{JournalState, Note, NoteContext};
use super::step_notes;
use super::submission::{Request, Submission};
use crate::clock::{Clock, Reading};
use crate::config::Policy;
use crate::metrics::CommitCounts;
use crate::os::logging;
use crate::shares::{Account, Usage};

/// Snapshots take at most about one part in this many of the log.
const SNAPSHOT_SPACING: u64 = 8;
/// The ages of keys and of quotas' days are looked at again after this long at the latest.
const EXPIRY_INTERVAL_US: u64 = 1_000_000;
/// What a segment takes in the manifest, which a vacuum has to write up to twice.
const MANIFEST_ENTRY_BYTES: usize = 2 * 52;

pub(super) const DISPUTED_KEYS: &str = "the clock has moved further ahead than the time that is \
    known to have passed, so idempotency keys are kept until their key_window has really ended";

/// The log, and the state that goes with it.
#[derive(Debug)]
pub(crate) struct Journal {
    pub(crate) writer: Writer,
    pub(crate) state: JournalState,
    /// A start replays from this segment, so retention must leave it.
    pub(crate) replay_from: SegmentId,
    pub(crate) policy: Policy,
    pub(crate) counts: CommitCounts,
    pub(crate) usage: Arc<Usage>,
    pub(super) clock: Clock,
    /// When, on the steady clock, the next key or day may end.
    next_expiry_us: u64,
    pub(super) are_keys_disputed: bool,
    /// `None` on a simulated disk.
    headroom: Option<Headroom>,
    pub(super) disk: DiskShare,
    pub(super) readers: ReaderShare,
    /// The size of `state.retained` in a snapshot, which is too slow to add up for each commit.
    retained_bytes: usize,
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
        let rebuild = Rebuild::new(policy.clone());
        let (Opened { writer, found }, (mut state, replay_from)) =
            raw::open_inspecting(store, options, host, progress, rebuild)?;
        // The status counts what happens after the start, and not what the replay has repeated.
        state.producers.forgotten = Default::default();
        let now = Reading::at((writer.host().now_us)());
        let journal = Journal {
            clock: Clock::new(now, writer.view().tip.next_seq),
            retained_bytes: state.retained.size_bytes(),
            writer,
            state,
            replay_from,
            policy,
            counts: CommitCounts::default(),
            usage: Arc::default(),
            next_expiry_us: 0,
            are_keys_disputed: false,
            headroom: None,
            disk: DiskShare::default(),
            readers: ReaderShare::default(),
        };
        journal.spare_a_snapshot();
        Ok((journal, found))
    }

    /// Turns on what only makes sense on a real disk and under a real clock.
    pub(crate) fn watch_machine(&mut self) {
        self.headroom = Some(Headroom::new(self.writer.reader().store()));
        self.clock.resume(self.state.steps.clone(), self.state.keys.timeline.last_us);
    }

    /// An upper bound on the notes that the next commit needs for steps of the clock.
    fn step_notes_bytes(&self) -> usize {
        self.clock.unrecorded_steps().len() * step_notes::MAX_BYTES
    }

    /// Reads the clocks, and returns their history since the start.
    pub(crate) fn read_clock(&mut self) -> &Clock {
        let now = Reading::at((self.writer.host().now_us)());
        self.clock.observe(now, self.writer.view().tip.next_seq);
        &self.clock
    }

    /// Reads the clocks, and forgets the keys and the quotas' days that have ended.
    pub(super) fn expire(&mut self) {
        let now_us = self.read_clock().now.steady_us;
        if now_us < self.next_expiry_us {
            return;
        }
        let expiry = self.state.keys.expire(self.policy.keys, &self.clock);
        self.state.spending.expire(&self.clock);
        self.next_expiry_us = now_us + expiry.next_in_us.min(EXPIRY_INTERVAL_US);
        if !std::mem::replace(&mut self.are_keys_disputed, expiry.is_disputed) && expiry.is_disputed
        {
            logging::warn(DISPUTED_KEYS);
        }
    }

    pub(super) fn rules(&self) -> Rules<'_> {
        Rules { policy: &self.policy, clock: &self.clock, disk: &self.disk, usage: &self.usage }
    }

    /// Makes appends leave room for the snapshot and the manifests that a vacuum has to write
    /// before it can drop anything.
    fn spare_a_snapshot(&self) {
        let manifest_bytes = MANIFEST_ENTRY_BYTES * self.writer.view().manifest.sealed.len();
        let bytes = self.state.appended_size_bytes() + self.retained_bytes + manifest_bytes;
        self.writer.reader().store().spared_bytes.store(bytes as u64, Ordering::Relaxed);
    }

    /// Returns one outcome for each request, in order. After an error, none of them has one.
    pub(crate) fn append(&mut self, group: &[Submission]) -> Result<Vec<Outcome>, Error> {
        let parts = Vec::from_iter(group.iter().map(|all| (all, all.requests.as_slice())));
        let mut outcomes = Vec::with_capacity(parts.iter().map(|part| part.1.len()).sum());
        if self.policy.group_commit && self.commit(&parts, &mut outcomes)? {
            return Ok(outcomes);
        }
        // Each request now gets a commit of its own. On a disk that is too full for the group, a
        // small request may still fit, and a duplicate needs no room at all.
        for (submission, requests) in parts {
            for request in requests.chunks(1) {
                self.commit(&[(submission, request)], &mut outcomes)?;
            }
        }
        Ok(outcomes)
    }

    /// Does nothing and returns false if there are several requests and no room for them all.
    fn commit(&mut self, parts: &[Part<'_>], outcomes: &mut Vec<Outcome>) -> Result<bool, Error> {
        self.expire();
        self.spare_a_snapshot();
        let bytes = match parts.iter().map(body_bytes).sum::<usize>() {
            0 => 0,
            bytes => bytes + self.step_notes_bytes(),
        };
        let commits_before = self.counts.commits;
        self.disk.measure(&self.writer, &self.state.spending, bytes);
        let begun = match bytes {
            0 => Ok(None),
            bytes => (self.check_headroom(bytes).and_then(|()| self.rotate_if_due(bytes)))
                .and_then(|()| self.writer.begin(bytes, Room::Shared).map(Some)),
        };
        let draft = match begun {
            Err(Error::Full) if matches!(parts, [(_, [_])]) => None,
            Err(Error::Full) => return Ok(false),
            begun => begun?,
        };
        let (policy, usage) = (&self.policy, &*self.usage);
        let rules = Rules { policy, clock: &self.clock, disk: &self.disk, usage };
        let mut pending = PendingCommit::new(&mut self.state, &mut self.counts, draft, rules);
        parts.iter().for_each(|(submission, requests)| pending.take(submission, requests));
        pending.finish(outcomes)?;
        if self.counts.commits > commits_before {
            self.clock.mark_recorded();
        }
        if parts.iter().flat_map(|part| part.1).any(|request| request.advance.is_some()) {
            self.retained_bytes = self.state.retained.size_bytes();
        }
        Ok(true)
    }

    /// Commits a `_journal` event together with the note that makes its change to the state.
    pub(crate) fn record(
        &mut self,
        sender: &Sender,
        event: &Event,
        note: Note,
        room: Room,
    ) -> Result<(), Error> {
        self.read_clock();
        let (encoded, is_vacuum) = (note.encode(), matches!(note, Note::Retention { .. }));
        let payloads = sender.size_bytes() + event.size_bytes() + encoded.len();
        let bytes =
            payloads + EVENT_OVERHEAD_BYTES + 2 * RECORD_OVERHEAD_BYTES + self.step_notes_bytes();
        match self.rotate_if_due(bytes) {
            Err(Error::Full) if room == Room::Reserve => {}
            rotated => rotated?,
        }
        let mut draft = self.writer.begin(bytes, room)?;
        draft.hash_and_add(sender, event);
        draft.note(&encoded);
        for step in self.clock.unrecorded_steps() {
            draft.note(&Note::of_step(step).encode());
            self.state.steps.push(step);
        }
        let header = draft.commit()?;
        self.clock.mark_recorded();
        let (commit, time_us) = (&Some(header.hash).into(), header.time_us);
        let owner = Account::of_sender(sender.fields());
        self.state.apply(note, NoteContext { commit, time_us, owner, window: self.policy.keys });
        let bill = Bill::of([event.encoded()], &self.policy.quotas);
        self.state.spending.charge(owner, &bill, Moment { seq: header.first_seq, time_us });
        self.counts.record_bytes += u64::from(header.padded_bytes);
        if is_vacuum {
            self.headroom.iter_mut().for_each(Headroom::retry);
        }
        self.retained_bytes = self.state.retained.size_bytes();
        self.spare_a_snapshot();
        Ok(())
    }

    /// Fails if a commit of this size could take the reserve without the log noticing.
    pub(super) fn check_headroom(&mut self, bytes: usize) -> Result<(), Error> {
        let store = self.writer.reader().store();
        self.headroom.as_mut().map_or(Ok(()), |headroom| headroom.check(store, bytes))
    }

    fn rotate_if_due(&mut self, body_bytes: usize) -> Result<(), Error> {
        if self.writer.is_rotation_due(body_bytes) { self.rotate_in(Room::Shared) } else { Ok(()) }
    }

    /// Starts a new segment, unless this one has no event yet. That works on a full disk, since
    /// only a sealed segment can be dropped.
    pub(crate) fn rotate(&mut self) -> Result<(), Error> {
        self.read_clock();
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
        self.read_clock();
        Room::Reserve.check(self.writer.reader().store(), self.state.size_bytes() as u64)?;
        self.writer.rotate(Room::Reserve)?;
        self.write_snapshot(Room::Reserve)
    }

    /// Records a step of the clock that no commit has followed, if there is room. The next start
    /// would otherwise take the step for time that the daemon was stopped.
    pub(crate) fn record_last_step(&mut self) -> Result<(), Error> {
        if !self.read_clock().has_stepped_since_commit() {
            return Ok(());
        }
        let rotated = self.writer.rotate(Room::Shared);
        match rotated.and_then(|()| self.write_snapshot(Room::Shared)) {
            Err(Error::Full) => Ok(()),
            written => written,
        }
    }

    fn write_snapshot(&mut self, room: Room) -> Result<(), Error> {
        // A start looks for a snapshot only in a segment's first commit. The segment is not empty
        // here if the rotation was put off for lack of file descriptors.
        if self.writer.view().active().is_empty() {
            let mut steps = self.state.steps.clone();
            self.clock.unrecorded_steps().into_iter().for_each(|step| steps.push(step));
            let snapshot = Snapshot { steps: Some(steps.clone()), ..self.state.snapshot() };
            let note = Note::Snapshot(snapshot.into()).encode();
            let bytes = RECORD_OVERHEAD_BYTES + note.len() + raw::NOTE_NONCE_BYTES;
            let mut draft = self.writer.begin(bytes, room)?;
            draft.note_with_nonce(&note);
            draft.commit()?;
            self.state.steps = steps;
            self.clock.mark_recorded();
            self.replay_from = self.writer.view().tip.segment;
        }
        Ok(())
    }
}

/// An upper bound on what these requests take in a commit, or 0 if none of them can be stored.
fn body_bytes((submission, requests): &Part<'_>) -> usize {
    let with_notes = |request: &Request| {
        let notes_bytes = Note::MAX_BYTES * (1 + usize::from(request.key.is_some()))
            + request.advance.as_deref().map_or(0, sources::note_bytes);
        Some(request.record_bytes()? + notes_bytes)
    };
    match requests.iter().filter_map(with_notes).sum() {
        0 => 0,
        bytes => RECORD_OVERHEAD_BYTES + submission.source.sender.size_bytes() + bytes,
    }
}
