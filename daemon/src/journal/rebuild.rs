//! Makes the state again from the notes in the log.

use inkwal_proto::Seq;
use inkwal_proto::units::micros;
use inkwal_wal::raw::{
    Commit, Inspector, Origin, Reader, Record, SEGMENT_HEADER_BYTES, Scanner, Segment, SegmentFile,
    SegmentId, View,
};
use inkwal_wal::{Damage, Error};

use super::outcome::CommitHash;
use super::producers::Producers;
use super::spending::{Bill, Moment};
use super::state::{JournalState, Note, NoteContext};
use crate::config::Policy;
use crate::shares::Account;

/// Rebuilds the state while recovery reads the newest segment, which nearly always suffices.
#[derive(Debug)]
pub(super) struct Rebuild {
    policy: Policy,
    /// `None` if an older segment is needed, or a note cannot be read.
    state: Option<JournalState>,
}

impl Rebuild {
    pub(super) fn new(policy: Policy) -> Self {
        Rebuild { policy, state: None }
    }
}

impl Inspector for Rebuild {
    type Output = (JournalState, SegmentId);

    fn see(&mut self, commit: &Commit<'_>) {
        let needs_no_past = is_snapshot(commit) || commit.header.first_seq == Seq(1);
        if commit.offset == SEGMENT_HEADER_BYTES && needs_no_past {
            self.state = Some(JournalState::default());
        }
        self.state.take_if(|state| state.replay(commit, &self.policy).is_err());
    }

    fn finish(self, reader: &Reader) -> Result<Self::Output, Error> {
        let view = reader.view();
        match self.state {
            Some(state) => Ok((state.without_lost(&view), view.tip.segment)),
            None => JournalState::rebuild(reader, &self.policy),
        }
    }
}

impl JournalState {
    /// Replays the log from its last snapshot, and also returns the segment where that began.
    pub(crate) fn rebuild(reader: &Reader, policy: &Policy) -> Result<(Self, SegmentId), Error> {
        let view = reader.view();
        let segments = Vec::from_iter(view.segments());
        let mut start = segments.len() - 1;
        while start > 0 && !starts_with_snapshot(reader, &segments[start])? {
            start -= 1;
        }
        let mut state = JournalState::default();
        for (index, segment) in segments.iter().enumerate().skip(start) {
            if index == start || segment.origin == Origin::Repair {
                state.producers = Producers::blind_through(Seq(segment.first_seq.0 - 1));
            }
            let mut scanner = scan(reader, segment)?;
            while let Some(commit) = scanner.next_commit()? {
                let offset = commit.offset;
                let replayed = state.replay(&commit, policy);
                replayed.map_err(|what| Damage::new(scanner.file().path(), offset, what))?;
            }
        }
        Ok((state.without_lost(&view), segments[start].id))
    }

    /// A snapshot outlives the events that a repair lost, and their keys must be free again.
    fn without_lost(mut self, view: &View) -> Self {
        view.gaps().for_each(|gap| self.keys.forget(gap));
        self
    }

    fn replay(&mut self, commit: &Commit<'_>, policy: &Policy) -> Result<(), &'static str> {
        let (hash, time_us) = (CommitHash::from(Some(commit.header.hash)), commit.header.time_us);
        // No key expires here, because the time stamps alone do not prove how old it is.
        self.keys.timeline.add(time_us, micros(policy.keys.age));
        // A commit without notes is one that the log wrote by itself, such as the record of a cut.
        // The running daemon charges nobody for it, and so neither does the replay.
        let is_note = |record| matches!(record, Ok(Record::Note(_) | Record::ErasedNote(_)));
        if !commit.records().any(is_note) {
            return commit.records().try_for_each(|record| record.map(drop));
        }
        self.spending.expire_at(time_us);
        let mut context = NoteContext { commit: &hash, time_us, owner: None, window: policy.keys };
        let (mut bill, now) = (Bill::default(), Moment { seq: commit.header.first_seq, time_us });
        for record in commit.records() {
            match record? {
                Record::Sender(fields) => {
                    self.spending.charge(context.owner, &std::mem::take(&mut bill), now);
                    context.owner = Account::of_sender(fields);
                }
                Record::Event(event) => bill.add(event.bytes, &policy.quotas),
                Record::Note(note) => self.apply(Note::decode(note)?, context),
                Record::ErasedEvent(..) | Record::ErasedNote(_) => {}
            }
        }
        self.spending.charge(context.owner, &bill, now);
        Ok(())
    }
}

fn scan(reader: &Reader, segment: &Segment) -> Result<Scanner<SegmentFile>, Error> {
    Ok(Scanner::new(reader.open(segment)?, *segment))
}

fn starts_with_snapshot(reader: &Reader, segment: &Segment) -> Result<bool, Error> {
    Ok(scan(reader, segment)?.next_commit()?.is_some_and(|commit| is_snapshot(&commit)))
}

/// No other commit is without events. One whose note is erased holds no state, so the replay must
/// begin before it if a repair has lost the snapshot that the erasure wrote in its place.
fn is_snapshot(commit: &Commit<'_>) -> bool {
    commit.header.count == 0 && commit.records().any(|record| matches!(record, Ok(Record::Note(_))))
}
