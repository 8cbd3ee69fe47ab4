//! Where a commit may be cut on purpose: between two batches, which only its notes can tell.

use inkwal_proto::{Problem, Reason, Seq};
use inkwal_wal::raw::{Commit, Record};

use super::producers::RequestRun;
use super::state::Note;

/// The notes of a commit's events up to `last`, unless a batch goes on past that.
pub(crate) fn notes_through(commit: &Commit<'_>, last: Seq) -> Result<Vec<Vec<u8>>, Problem> {
    // The library and the daemon's own records leave no notes: each commit is one batch.
    let mut batch = commit.header.first_seq.0..commit.header.end_seq().0;
    let (mut kept, mut is_past_last) = (Vec::new(), false);
    for record in commit.records().flatten() {
        is_past_last |= matches!(record, Record::Event(event) if event.seq > last);
        let Record::Note(bytes) = record else { continue };
        match Note::decode(bytes) {
            Ok(Note::Requests { producer, settled, run }) if run.first_seq <= last => {
                let each = u64::from(run.events_each.max(1));
                let before = (last.0 - run.first_seq.0) / each;
                if before < run.requests.into() {
                    let first = run.first_seq.0 + before * each;
                    batch = first..first + each;
                }
                let run = RequestRun { requests: run.requests.min(before as u32 + 1), ..run };
                let settled = settled.min(run.first_counter);
                kept.push(Note::Requests { producer, settled, run }.encode());
            }
            Ok(Note::Key { first, .. }) if first <= last => kept.push(bytes.to_vec()),
            // A source's new position comes straight after the events of its batch.
            Ok(Note::Consumer { .. }) if !is_past_last => kept.push(bytes.to_vec()),
            _ => {}
        }
    }
    let (first, end) = (batch.start, batch.end - 1);
    if end == last.0 {
        return Ok(kept);
    }
    let message = format!(
        "event {last} is inside the batch of events {first} to {end}, and a batch is all or \
         nothing. Use --drop-after {} or --drop-after {end}.",
        first - 1
    );
    Err(Problem::new(Reason::Invalid, message))
}
