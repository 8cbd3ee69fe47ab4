//! Decides whether some events may be erased.

use std::collections::BTreeSet;

use inkwal_proto::{JOURNAL_STREAM, Problem, Reason, SeqSet};
use inkwal_wal::Error;
use inkwal_wal::raw::{ScannedEvent, Scanner, Segment, Sender};

use crate::access::Grant;
use crate::journal::is_held;
use crate::os::problem;
use crate::state::Daemon;

/// Those of the wanted numbers that are events and have not been erased. It fails if the client may
/// not erase one of them.
pub(super) fn select(
    daemon: &Daemon,
    grant: &Grant,
    holds: &BTreeSet<String>,
    wanted: &SeqSet,
) -> Result<SeqSet, Problem> {
    if !holds.is_empty() {
        check_quarantine_is_empty(daemon)?;
    }
    let mut events = SeqSet::default();
    let mut scan = |segment: Segment| {
        let mut scanner = Scanner::new(daemon.reader.open(&segment)?, segment);
        while let Some(found) = scanner.next_event()? {
            if wanted.contains(found.seq) {
                check_may_erase(&found, grant, holds).map_err(Error::Refused)?;
                events.push(found.seq);
            }
        }
        Ok(())
    };
    let view = daemon.reader.view();
    for segment in view.segments().filter(|it| wanted.overlaps(it.first_seq..it.end_seq)) {
        match scan(segment) {
            Ok(()) => {}
            Err(Error::Refused(problem)) => return Err(problem),
            Err(error) => daemon.fault(&segment, error)?,
        }
    }
    Ok(events)
}

/// An erasure must empty the quarantine, where a repair may have put the only copy of a held event.
fn check_quarantine_is_empty(daemon: &Daemon) -> Result<(), Problem> {
    let store = daemon.reader.store();
    let quarantine = store.quarantine();
    let has_files = || Ok(store.exists(&quarantine)? && !store.list(&quarantine)?.is_empty());
    if has_files().map_err(problem)? {
        let message = format!(
            "an erasure deletes the files in {}, and they may hold events that are under a legal \
             hold. Move them out of the journal's folder first.",
            quarantine.display()
        );
        return Err(Problem::new(Reason::Denied, message));
    }
    Ok(())
}

fn check_may_erase(
    found: &ScannedEvent<'_>,
    grant: &Grant,
    holds: &BTreeSet<String>,
) -> Result<(), Problem> {
    let stream = found.event.stream;
    let (reason, why) = if !grant.may_read(stream, Sender::uid_in(found.sender)) {
        (Reason::Denied, "the access rules do not let you read it")
    } else if stream == JOURNAL_STREAM.as_bytes() {
        (Reason::Invalid, "it is one of the journal's own records")
    } else if is_held(holds, stream) {
        (Reason::Denied, "its stream is under a legal hold")
    } else {
        return Ok(());
    };
    Err(Problem::new(reason, format!("event {} cannot be erased: {why}", found.seq)))
}
