//! The commits that a repair makes, and what it reads from the records of earlier ones.

use std::collections::HashSet;
use std::str::FromStr;

use inkwal_proto::{Event, EventRef, Gap, Hash, JOURNAL_STREAM, Seq};

use super::image::repadded;
use super::plan::{Cause, Repair};
use crate::disk::AlignedBuf;
use crate::format::{Commit, CommitHeader, Origin, Record, RecordKind, Tip, put_record};
use crate::host::Host;
use crate::identity::Identity;

/// What the log's own records say of its past, for when the manifest no longer does.
#[derive(Debug, Default)]
pub(super) struct Earlier {
    /// Retention dropped all before this.
    pub(super) first_kept: Seq,
    /// The starts of the log that a retention record accounts for, if that record is kept.
    pub(super) starts: HashSet<(Seq, Hash)>,
    pub(super) gaps: Vec<Gap>,
    /// The hashes on both sides of each recorded break in the chain.
    pub(super) breaks: HashSet<(Hash, Hash)>,
}

impl Earlier {
    pub(super) fn read(&mut self, commit: &Commit<'_>, is_kept: bool) {
        for record in commit.records() {
            if let Ok(Record::Event(stored)) = record
                && let Ok(event) = EventRef::split(stored.bytes)
                && event.stream == JOURNAL_STREAM.as_bytes()
            {
                match field::<String>(event, "KIND").as_deref() {
                    Some("retention") => {
                        let first_kept = field(event, "FIRST_KEPT").unwrap_or_default();
                        self.first_kept = self.first_kept.max(first_kept);
                        let hash = field(event, "CHAIN_HASH").filter(|_| is_kept);
                        self.starts.extend(hash.map(|hash| (first_kept, hash)));
                    }
                    Some("repair") => {
                        let lost = field(event, "FIRST_LOST").zip(field(event, "LAST_LOST"));
                        self.gaps.extend(lost.map(|(first, last)| Gap::new(first, last)));
                        let join = field(event, "PREVIOUS_HASH").zip(field(event, "CHAIN_HASH"));
                        self.breaks.extend(join);
                    }
                    _ => {}
                }
            }
        }
    }
}

fn field<T: FromStr>(event: EventRef<'_>, name: &str) -> Option<T> {
    let field = event.fields().find(|field| field.name == name.as_bytes())?;
    str::from_utf8(field.value).ok()?.parse().ok()
}

impl Repair {
    /// One event for each segment that does not plainly follow from what is before it. What earlier
    /// repairs said is said again, since their records may be among what is lost.
    pub(super) fn events(&self, quarantined: &[String]) -> Vec<Event> {
        let mut events = Vec::new();
        let mut before: Option<&Tip> = None;
        for (segment, part) in &self.segments {
            let before = before.replace(&part.end);
            // A cut's own record is the first commit of its segment.
            if segment.origin == Origin::Repair
                || segment.origin == Origin::Cut && segment.is_empty()
                || before.is_none() && !self.start_is_recorded
            {
                events.push(join_event(before, &part.start, segment.lost));
            }
        }
        let cause = match self.cause {
            Cause::Damage => "damage",
            Cause::DropAfter => "drop-after",
            Cause::Restored => "restored",
        };
        if let Some(own) = events.pop() {
            let own = own.field("CAUSE", cause);
            events.push(quarantined.iter().fold(own, |own, name| own.field("QUARANTINE", name)));
        }
        events
    }
}

fn join_event(before: Option<&Tip>, after: &Tip, lost: Option<Gap>) -> Event {
    let loss = lost.map_or("no event is known to be lost".to_owned(), |lost| {
        format!("any events from {} to {} are lost", lost.first, lost.last)
    });
    let verb = if before.is_some() { "goes on" } else { "starts" };
    let message = format!("after a repair the log {verb} at {}: {loss}", after.next_seq);
    let mut event = (Event::message(message).in_stream(JOURNAL_STREAM))
        .field("PRIORITY", if lost.is_some() { 3 } else { 4 })
        .field("KIND", "repair");
    if let Some(lost) = lost {
        event = event.field("FIRST_LOST", lost.first).field("LAST_LOST", lost.last);
    }
    if let Some(before) = before {
        event = event.field("PREVIOUS_HASH", before.hash);
    }
    event.field("FIRST_KEPT", after.next_seq).field("CHAIN_HASH", after.hash)
}

/// A commit that was not in the log.
#[derive(Debug)]
pub(super) struct Made {
    pub(super) header: CommitHeader,
    pub(super) body: AlignedBuf,
}

impl Made {
    /// The first commit after `tip`, of this process's own events.
    pub(super) fn of(events: &[Event], tip: &Tip, host: &mut Host, identity: &Identity) -> Self {
        let mut body = AlignedBuf::default();
        put_record(&mut body, RecordKind::Sender, tip.next_seq, [&host.sender.fields, &[]]);
        for (event, seq) in events.iter().zip(tip.next_seq.0..) {
            let nonce: [u8; 16] = host.entropy.take();
            put_record(&mut body, RecordKind::Event, Seq(seq), [&nonce, event.encoded()]);
        }
        let header = CommitHeader {
            count: events.len() as u32,
            first_seq: tip.next_seq,
            time_us: (host.now_us)(),
            boot: host.boot,
            previous: tip.hash,
            ..CommitHeader::default()
        };
        Made::seal(header, body, identity)
    }

    /// A good commit's events up to `last`, with their time, senders and leaves as they were.
    pub(super) fn front_of(
        commit: &Commit<'_>,
        last: Seq,
        notes: &[Vec<u8>],
        identity: &Identity,
    ) -> Self {
        let (mut body, mut seq) = (AlignedBuf::default(), commit.header.first_seq);
        for note in notes {
            put_record(&mut body, RecordKind::Note, seq, [note, &[]]);
        }
        for record in commit.records().flatten() {
            match record {
                _ if seq > last => break,
                Record::Sender(fields) => {
                    put_record(&mut body, RecordKind::Sender, seq, [fields, &[]]);
                }
                Record::Event(event) => {
                    put_record(&mut body, RecordKind::Event, seq, [event.nonce, event.bytes]);
                    seq.0 += 1;
                }
                Record::Note(_) => {}
            }
        }
        let count = (seq.0 - commit.header.first_seq.0) as u32;
        Made::seal(CommitHeader { count, ..commit.header }, body, identity)
    }

    fn seal(header: CommitHeader, body: AlignedBuf, identity: &Identity) -> Self {
        let (body_bytes, body_crc) = (body.len() as u32, crc32c::crc32c(&body));
        let mut header = repadded(CommitHeader { body_bytes, body_crc, ..header });
        let content = Commit { offset: 0, header, body: &body }.content();
        debug_assert!(content.is_ok(), "the records were laid out just now");
        let (notes, leaves) = content.unwrap_or_default();
        header.hash = header.hash_with(notes, &leaves);
        header.tag = header.expected_tag(identity);
        Made { header, body }
    }
}
