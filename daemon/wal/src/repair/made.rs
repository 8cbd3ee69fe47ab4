//! The commits that a repair makes.

use inkwal_proto::{Event, Seq};

use super::image::repadded;
use crate::disk::AlignedBuf;
use crate::format::{Commit, CommitHeader, Identity, Record, RecordKind, Tip, put_record};
use crate::host::Host;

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
                // The caller does not cut through a commit that has erased records.
                Record::Note(_) | Record::ErasedEvent(..) | Record::ErasedNote(_) => {}
            }
        }
        let count = (seq.0 - commit.header.first_seq.0) as u32;
        Made::seal(CommitHeader { count, ..commit.header }, body, identity)
    }

    fn seal(header: CommitHeader, body: AlignedBuf, identity: &Identity) -> Self {
        let (body_bytes, body_crc) = (body.len() as u32, crc32c::crc32c(&body));
        let mut header = repadded(CommitHeader { body_bytes, body_crc, ..header });
        let content = Commit { offset: 0, header, body: &body, erased: &[] }.content();
        debug_assert!(content.is_ok(), "the records were laid out just now");
        let (notes, leaves) = content.unwrap_or_default();
        header.hash = header.hash_with(notes, &leaves);
        header.tag = header.expected_tag(identity);
        Made { header, body }
    }
}
