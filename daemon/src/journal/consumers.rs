//! Saving and removing a named consumer. Each change is an event in `_journal`, sent by the client.

use inkwal_proto::{Event, JOURNAL_STREAM, Problem, Reason, Seq};
use inkwal_wal::Error;
use inkwal_wal::raw::{Room, Sender};

use super::group_commit::Journal;
use super::headroom::Headroom;
use super::retained::{ConsumerId, Saved};
use super::sources;
use super::spending::Bill;
use super::state::Note;
use crate::access::is_admin_account;
use crate::shares::{Account, Resource};

const MAX_CONSUMERS: u64 = 2048;
const MAX_CONSUMERS_PER_UID: u64 = 64;
/// On a full disk, a change that passes the end of a segment may use this much of the reserve. The
/// rest of the reserve is always left for the vacuum.
const RELEASING_RESERVE_BYTES: u64 = 512 << 10;
/// A step that stays within a sealed segment may use less, so that many such steps cannot block
/// the one that lets the segment go.
const STEPPING_RESERVE_BYTES: u64 = 256 << 10;

/// The client that asks for a change.
#[derive(Debug)]
pub(crate) struct Requester {
    pub(crate) account: Account,
    pub(crate) sender: Sender,
    /// The journal's `max_size`, if it has one and the client may append to no stream that is
    /// without a quota.
    pub(crate) guarded_size: Option<u64>,
}

/// Saves a position durably. If it is the saved one, nothing is written.
pub(crate) fn acknowledge(
    journal: &mut Journal,
    requester: &Requester,
    id: ConsumerId,
    mut saved: Saved,
) -> Result<(), Error> {
    let view = journal.writer.view();
    if saved.seq == Seq(0) {
        // The consumer has read nothing yet. What was dropped before it came is no loss to it.
        saved.seq = Seq(view.first_seq().0 - 1);
    }
    let before = journal.state.retained.consumers.get(&id).copied();
    if before == Some(saved) {
        return Ok(());
    }
    if before.is_none() {
        check_vacancy(journal, requester.account)?;
    }
    let released = before.map_or(Seq(0)..Seq(0), |before| before.needs()..saved.needs());
    let sealed = &view.manifest.sealed;
    let oldest_needed = sealed.iter().find(|old| released.start < old.end_seq);
    let reserve_bytes = match oldest_needed.filter(|_| !released.is_empty()) {
        Some(old) if released.end >= old.end_seq => RELEASING_RESERVE_BYTES,
        Some(_) => STEPPING_RESERVE_BYTES,
        None => 0,
    };

    let mut event = event(&id, format!("is at {}", saved.seq)).field("POSITION", saved.seq);
    if let Some(keep_from) = saved.keep_from {
        event = event.field("KEEP_FROM", keep_from);
    }
    check_shares(journal, requester, &event, reserve_bytes)?;
    record(journal, requester, &event, Note::Consumer { id, saved: Some(saved) }, reserve_bytes)
}

pub(crate) fn forget(
    journal: &mut Journal,
    requester: &Requester,
    id: ConsumerId,
) -> Result<(), Error> {
    if id.is_hold() || !journal.state.retained.consumers.contains_key(&id) {
        let message = format!("uid {} has no consumer {:?}", id.uid, id.name);
        return Err(Error::Refused(Problem::new(Reason::NotFound, message)));
    }
    let event = event(&id, "is removed".to_owned());
    remove(journal, requester, &event, Note::Consumer { id, saved: None })
}

pub(crate) fn begin_source(
    journal: &mut Journal,
    requester: &Requester,
    uid: u32,
    source: String,
    position: String,
) -> Result<(), Error> {
    let seq = journal.writer.view().tip.next_seq;
    let (event, note) = sources::beginning(&journal.state.retained, uid, source, position, seq)
        .map_err(Error::Refused)?;
    check_shares(journal, requester, &event, 0)?;
    record(journal, requester, &event, note, 0)
}

pub(crate) fn forget_source(
    journal: &mut Journal,
    requester: &Requester,
    uid: u32,
    source: &str,
) -> Result<(), Error> {
    let (event, notes) =
        sources::removal(&journal.state.retained, uid, source).map_err(Error::Refused)?;
    notes.into_iter().try_for_each(|note| remove(journal, requester, &event, note))
}

fn remove(
    journal: &mut Journal,
    requester: &Requester,
    event: &Event,
    note: Note,
) -> Result<(), Error> {
    match is_admin_account(requester.account) {
        true => journal.record(&requester.sender, event, note, Room::Reserve),
        false => record(journal, requester, event, note, RELEASING_RESERVE_BYTES),
    }
}

/// Commits a change, which may use up to `reserve_bytes` of the reserve if the disk is full.
fn record(
    journal: &mut Journal,
    Requester { account, sender, guarded_size }: &Requester,
    event: &Event,
    note: Note,
    reserve_bytes: u64,
) -> Result<(), Error> {
    let headroom = journal.check_headroom(event.size_bytes());
    let store = journal.writer.reader().store();
    let may_use_reserve = reserve_bytes > 0
        && store.free_bytes()?.saturating_add(reserve_bytes) > Room::Shared.kept_bytes(store);
    if headroom.is_err() && !(may_use_reserve && Headroom::spares_a_vacuum(store)) {
        return headroom;
    }
    let room = if may_use_reserve { Room::Reserve } else { Room::Shared };
    let before_bytes = journal.counts.record_bytes;
    journal.record(sender, event, note, room)?;
    if guarded_size.is_some() {
        journal.readers.charge(*account, journal.counts.record_bytes - before_bytes);
    }
    Ok(())
}

/// Holds an acknowledgement against its sender's quota and shares. One that lets a segment go is
/// never refused for lack of room, since retention is what makes room.
fn check_shares(
    journal: &mut Journal,
    &Requester { account, guarded_size, .. }: &Requester,
    event: &Event,
    reserve_bytes: u64,
) -> Result<(), Error> {
    journal.expire();
    let bill = Bill::of([event.encoded()], &journal.policy.quotas);
    journal.disk.measure(&journal.writer, &journal.state.spending, event.size_bytes());
    match journal.rules().check(&journal.state, account, &bill) {
        Err(problem) if problem.reason() == Reason::NoSpace && reserve_bytes > 0 => {}
        checked => checked.map_err(Error::Refused)?,
    }
    let Some(max_size) = guarded_size else { return Ok(()) };
    let has_room = journal.readers.has_room(account, journal.counts.bytes, max_size);
    if has_room || reserve_bytes == RELEASING_RESERVE_BYTES {
        return Ok(());
    }
    journal.usage.refuse(account, Resource::DISK);
    let message = format!(
        "the acknowledgements of {account} have used up their share of max_size, and more would \
         push events out. Acknowledge less often, and try again after further appends."
    );
    Err(Error::Refused(Problem::new(Reason::Quota, message)))
}

fn check_vacancy(journal: &Journal, account: Account) -> Result<(), Error> {
    let holdings = journal.state.retained.consumer_holdings();
    let why = if holdings.of(account) >= MAX_CONSUMERS_PER_UID {
        format!("one user may have {MAX_CONSUMERS_PER_UID} consumers")
    } else if !holdings.may_grow(account, MAX_CONSUMERS) {
        format!("a journal may have {MAX_CONSUMERS} consumers, and {account} has its share of them")
    } else {
        return Ok(());
    };
    journal.usage.refuse(account, Resource::CONSUMERS);
    let message = format!("{why}. Remove one with 'inkwal forget'.");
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
