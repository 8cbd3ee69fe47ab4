//! Saving and removing a named consumer. Each change is an event in `_journal`, sent by the client.

use inkwal_proto::{Event, JOURNAL_STREAM, Problem, Reason, Seq};
use inkwal_wal::Error;
use inkwal_wal::raw::{Room, Sender};

use super::group_commit::Journal;
use super::retained::{ConsumerId, Saved};
use super::state::Note;

const MAX_CONSUMERS: usize = 1024;
const MAX_CONSUMERS_PER_UID: usize = 64;

/// Saves a position durably. If it is the saved one, nothing is written.
pub(crate) fn acknowledge(
    journal: &mut Journal,
    sender: &Sender,
    id: ConsumerId,
    mut saved: Saved,
) -> Result<(), Error> {
    let view = journal.writer.view();
    if saved.seq == Seq(0) {
        // It has read nothing, and has missed nothing by what was dropped before it came.
        saved.seq = Seq(view.first_seq().0 - 1);
    }
    let before = journal.state.retained.consumers.get(&id).copied();
    if before == Some(saved) {
        return Ok(());
    }
    if before.is_none() {
        check_vacancy(journal, id.uid)?;
    }
    // Only a step that lets a segment go may use the room that is kept for emptying a full disk.
    let released = before.map_or(Seq(0)..Seq(0), |before| before.needs()..saved.needs());
    let frees = view.manifest.sealed.iter().any(|old| {
        !released.is_empty() && released.start < old.end_seq && old.first_seq < released.end
    });
    let room = if frees { Room::Reserve } else { Room::Shared };

    let mut event = event(&id, format!("is at {}", saved.seq)).field("POSITION", saved.seq);
    if let Some(keep_from) = saved.keep_from {
        event = event.field("KEEP_FROM", keep_from);
    }
    journal.record(sender, &event, Note::Consumer { id, saved: Some(saved) }, room)
}

pub(crate) fn forget(journal: &mut Journal, sender: &Sender, id: ConsumerId) -> Result<(), Error> {
    if !journal.state.retained.consumers.contains_key(&id) {
        let message = format!("uid {} has no consumer {:?}", id.uid, id.name);
        return Err(Error::Refused(Problem::new(Reason::NotFound, message)));
    }
    let event = event(&id, "is removed".to_owned());
    journal.record(sender, &event, Note::Consumer { id, saved: None }, Room::Reserve)
}

fn check_vacancy(journal: &Journal, uid: u32) -> Result<(), Error> {
    let consumers = &journal.state.retained.consumers;
    let own = consumers.keys().filter(|id| id.uid == uid).count();
    let (limit, whose) = match consumers.len() {
        _ if own >= MAX_CONSUMERS_PER_UID => (MAX_CONSUMERS_PER_UID, "one user"),
        MAX_CONSUMERS.. => (MAX_CONSUMERS, "a journal"),
        _ => return Ok(()),
    };
    let message = format!("{whose} may have {limit} consumers: remove one with 'inkwal forget'");
    Err(Error::Refused(Problem::new(Reason::Limit, message)))
}

fn event(ConsumerId { uid, name }: &ConsumerId, what: String) -> Event {
    Event::message(format!("consumer {name:?} of uid {uid} {what}"))
        .in_stream(JOURNAL_STREAM)
        .field("PRIORITY", 7)
        .field("KIND", "consumer")
        .field("CONSUMER", name)
        .field("CONSUMER_UID", uid)
}
