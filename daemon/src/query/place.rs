//! From cursors to sequence numbers and back, and whether the log still has what follows them.

use std::ops::{ControlFlow, Range};

use inkwal_proto::{Cursor, JOURNAL_STREAM, Problem, QuerySpec, Reason, Seq, Start};

use super::filter::Filter;
use super::job::Turn;
use super::scan::{Scan, Seen};
use crate::access::Grant;
use crate::journal::ConsumerId;

/// The sequence numbers that a query asks for, whether or not the log has them yet. Also whether
/// it resumes, in which case it must miss none of them.
pub(super) fn range(
    turn: &Turn<'_>,
    spec: &QuerySpec,
    uid: u32,
) -> Result<(Range<Seq>, bool), Problem> {
    let after = |seq: Seq| Seq(seq.0.saturating_add(1));
    let first = spec.min_seq.unwrap_or_default().max(Seq(1));
    let end = spec.max_seq.map_or(Seq(u64::MAX), after);
    let (seq, is_included) = match &spec.start {
        None => return Ok((first..end, false)),
        Some(Start::At(cursor) | Start::After(cursor)) => {
            check_cursor(turn, *cursor)?;
            (cursor.seq(), matches!(spec.start, Some(Start::At(_))))
        }
        Some(Start::Consumer(name)) => {
            let id = ConsumerId::new(uid, name.clone())?;
            match turn.daemon.retained()?.consumers.get(&id) {
                Some(saved) => (saved.seq, false),
                None => return Ok((first..end, false)),
            }
        }
    };
    if seq > Seq(0) && seq < turn.view.first_seq() && (is_included || spec.reverse) {
        return Err(gone(
            turn,
            format!("retention has dropped event {seq}, where the cursor points"),
        ));
    }
    Ok(match (spec.reverse, is_included) {
        (false, true) => (first.max(seq)..end, true),
        (false, false) => (first.max(after(seq))..end, true),
        (true, true) => (first..end.min(after(seq)), false),
        (true, false) => (first..end.min(seq), false),
    })
}

/// Fails unless the cursor is one of this history. Of a dropped or erased event, that is not checked.
pub(super) fn check_cursor(turn: &Turn<'_>, cursor: Cursor) -> Result<(), Problem> {
    let (seq, ours) = (cursor.seq(), turn.view.manifest.journal);
    if cursor.journal() != ours {
        let message =
            format!("the cursor is from journal {}, but this is journal {ours}", cursor.journal());
        return Err(Problem::new(Reason::WrongJournal, message));
    }
    if let Some(gap) = turn.view.gaps().find(|gap| (gap.first..=gap.last).contains(&seq)) {
        let (first, last) = (gap.first, gap.last);
        let message = format!(
            "the cursor points at event {seq}, but a repair recorded events {first} to {last} as lost"
        );
        return Err(Problem::new(Reason::Gone, message));
    }
    let reader = &turn.daemon.reader;
    let is_kept = || seq >= reader.view().first_seq() && !reader.erasures().events().contains(seq);
    if is_kept() && last_in(turn, seq..Seq(seq.0.saturating_add(1)))? != Some(cursor) && is_kept() {
        let message = format!(
            "the cursor is from another history of this journal: its event {seq} is not here. \
             The journal may have been rolled back."
        );
        return Err(Problem::new(Reason::WrongJournal, message));
    }
    Ok(())
}

/// The cursor of the last event among these, whatever its stream and whoever may read it.
pub(super) fn last_in(turn: &Turn<'_>, seqs: Range<Seq>) -> Result<Option<Cursor>, Problem> {
    let (mut scan, filter, mut cursor) = (Scan::new(seqs, true), Filter::everything(), None);
    while cursor.is_none() && !scan.is_done() {
        scan.run(&Turn::new(turn.daemon, None), &filter, &mut |seen| {
            let Seen::Event(found) = seen else { return ControlFlow::Continue(()) };
            cursor = Some(Cursor::new(turn.view.manifest.journal, found.seq, &found.commit.hash));
            ControlFlow::Break(())
        })?;
    }
    Ok(cursor)
}

/// No event of these streams that retention has dropped is later than this. None stands for all
/// but `_journal`.
pub(super) fn dropped_through(turn: &Turn<'_>, streams: &[String]) -> Result<Option<Seq>, Problem> {
    if turn.view.first_seq() <= Seq(1) {
        return Ok(None);
    }
    // A client with no right on a stream is not to learn whether it exists, or which event it had.
    let is_hidden = |name: &String| {
        let has_right =
            |grant: &Grant| grant.reads_whole(name.as_bytes()) || grant.may_append(name.as_bytes());
        name != JOURNAL_STREAM && !turn.grant.is_none_or(has_right)
    };
    let told = |name: &String| if is_hidden(name) { String::new() } else { name.clone() };
    let streams = Vec::from_iter(streams.iter().map(told));
    Ok(turn.daemon.retained()?.trimmed.through(&turn.view, &streams))
}

/// Fails if retention has dropped an event of these streams that a read from `next` on would miss.
pub(super) fn check_kept(turn: &Turn<'_>, streams: &[String], next: Seq) -> Result<(), Problem> {
    if next < turn.view.first_seq() && dropped_through(turn, streams)? >= Some(next) {
        let position = next.0 - 1;
        return Err(gone(
            turn,
            format!("retention has dropped events that came after event {position}"),
        ));
    }
    Ok(())
}

fn gone(turn: &Turn<'_>, what: String) -> Problem {
    let first = turn.view.first_seq();
    Problem::new(Reason::Gone, format!("{what}. All before event {first} is gone"))
}
