//! Named sources: how far a producer has come in something outside the journal, such as a file.
//!
//! An append may move a source from one position to the next. The daemon refuses it unless the
//! source stands at the first, and saves the second in the same commit as the events.
//!
//! A source is kept as a consumer whose name holds the position, and whose sequence number is so
//! high that it holds back no retention. So it needs no note of its own, and the first release can
//! open the journal and carries the source through its snapshots.

use inkwal_proto::wire::{Advance, MAX_POSITION_BYTES};
use inkwal_proto::{Event, JOURNAL_STREAM, Problem, Reason, Seq, SourceStatus};
use inkwal_wal::raw::RECORD_OVERHEAD_BYTES;

use super::retained::{ConsumerId, MAX_NAME_BYTES, Retained, SOURCE_PREFIX, Saved};
use super::state::Note;
use crate::shares::{Account, Holdings};

const MAX_SOURCES: u64 = 2048;
const MAX_SOURCES_PER_UID: u64 = 256;
/// What a consumer's note takes beyond the source's name and its position.
const NOTE_OVERHEAD_BYTES: usize = RECORD_OVERHEAD_BYTES + SOURCE_PREFIX.len() + 24;

/// Checks what can be checked without the journal.
pub(super) fn validate(Advance { source, from, to }: &Advance) -> Result<(), Problem> {
    let fault =
        if !(1..=MAX_NAME_BYTES).contains(&source.len()) || source.contains(char::is_control) {
            format!("a source's name takes 1 to {MAX_NAME_BYTES} bytes, and no control character")
        } else if to.is_empty() || to.len().max(from.len()) > MAX_POSITION_BYTES {
            format!("a source's position takes 1 to {MAX_POSITION_BYTES} bytes")
        } else {
            return Ok(());
        };
    Err(Problem::new(Reason::Invalid, fault))
}

/// An upper bound on the size of the [`notes`] of an advance.
pub(super) fn note_bytes(Advance { source, from, to }: &Advance) -> usize {
    2 * (NOTE_OVERHEAD_BYTES + source.len()) + from.len() + to.len()
}

/// Fails unless the source stands where the append expects it, or is new and there is room for it.
pub(super) fn check(retained: &Retained, uid: u32, advance: &Advance) -> Result<(), Problem> {
    let Advance { source, from, .. } = advance;
    let latest = entries(retained, uid, source).max_by_key(|(_, saved)| saved.seq);
    if latest.and_then(|(id, _)| split(id)).map_or("", |(_, position)| position) != from {
        let message = format!("source {source:?} is not at the position that this batch follows");
        return Err(Problem::new(Reason::OutOfOrder, message));
    }
    if latest.is_some() {
        return Ok(());
    }
    let mut holdings = Holdings::default();
    let sources = retained.consumers.iter().filter(|(_, saved)| saved.is_source());
    sources.for_each(|(id, _)| holdings.add(Account::User(id.uid), 1));
    let account = Account::User(uid);
    let why = if holdings.of(account) >= MAX_SOURCES_PER_UID {
        format!("one user may have {MAX_SOURCES_PER_UID} sources")
    } else if !holdings.may_grow(account, MAX_SOURCES) {
        format!("a journal may have {MAX_SOURCES} sources, and {account} has its share of them")
    } else {
        return Ok(());
    };
    Err(Problem::new(Reason::Limit, format!("{why}. Remove one with 'inkwal forget --source'.")))
}

/// The notes that move a source, with a batch that ends in the event `last`.
pub(super) fn notes(uid: u32, advance: &Advance, last: Seq) -> impl Iterator<Item = Note> {
    let Advance { source, from, to } = advance;
    let old = (!from.is_empty()).then(|| Note::Consumer { id: id(uid, source, from), saved: None });
    let new = Note::Consumer { id: id(uid, source, to), saved: Some(Saved::of_source(last)) };
    old.into_iter().chain([new])
}

/// The record of a source's removal, and the notes that make it.
pub(super) fn removal(
    retained: &Retained,
    uid: u32,
    source: &str,
) -> Result<(Event, Vec<Note>), Problem> {
    let mut found = Vec::from_iter(entries(retained, uid, source));
    if found.is_empty() {
        return Err(Problem::new(Reason::NotFound, format!("uid {uid} has no source {source:?}")));
    }
    found.sort_by_key(|(_, saved)| saved.seq);
    let event = record(uid, source, "is removed");
    Ok((
        event,
        found.iter().map(|(id, _)| Note::Consumer { id: (*id).clone(), saved: None }).collect(),
    ))
}

/// The record and the note that give a new source its first position, as the event `seq`.
pub(super) fn beginning(
    retained: &Retained,
    uid: u32,
    source: String,
    position: String,
    seq: Seq,
) -> Result<(Event, Note), Problem> {
    let advance = Advance { source, from: String::new(), to: position };
    validate(&advance).and_then(|()| check(retained, uid, &advance))?;
    let (id, saved) = (id(uid, &advance.source, &advance.to), Some(Saved::of_source(seq)));
    Ok((record(uid, &advance.source, "begins"), Note::Consumer { id, saved }))
}

fn record(uid: u32, source: &str, what: &str) -> Event {
    Event::message(format!("source {source:?} of uid {uid} {what}"))
        .in_stream(JOURNAL_STREAM)
        .field("PRIORITY", 5)
        .field("KIND", "source")
        .field("SOURCE", source)
        .field("SOURCE_UID", uid)
}

/// Every source, for a client with this uid.
pub(crate) fn list_sources(retained: &Retained, asker: u32) -> Vec<SourceStatus> {
    let status = |(id, saved): (&ConsumerId, &Saved)| {
        let (mut source, (name, position)) = (SourceStatus::default(), split(id)?);
        (source.name, source.position) = (name.into(), position.into());
        (source.uid, source.is_own, source.seq) = (id.uid, id.uid == asker, saved.source_seq()?);
        Some(source)
    };
    let mut sources = Vec::from_iter(retained.consumers.iter().filter_map(status));
    sources.sort_by(|a, b| (a.uid, &a.name, b.seq).cmp(&(b.uid, &b.name, a.seq)));
    sources.dedup_by(|older, latest| (older.uid, &older.name) == (latest.uid, &latest.name));
    sources
}

/// A source has one entry, unless a repair has lost the note that removed an older one.
fn entries<'a>(
    retained: &'a Retained,
    uid: u32,
    source: &str,
) -> impl Iterator<Item = (&'a ConsumerId, &'a Saved)> + use<'a> {
    let first = id(uid, source, "");
    let later = retained.consumers.range(first.clone()..);
    let same = later.take_while(move |(id, _)| id.uid == uid && id.name.starts_with(&first.name));
    same.filter(|(_, saved)| saved.is_source())
}

fn id(uid: u32, source: &str, position: &str) -> ConsumerId {
    ConsumerId { uid, name: format!("{SOURCE_PREFIX}{source}\t{position}") }
}

/// The source's name and its position.
fn split(id: &ConsumerId) -> Option<(&str, &str)> {
    id.name.strip_prefix(SOURCE_PREFIX)?.split_once('\t')
}
