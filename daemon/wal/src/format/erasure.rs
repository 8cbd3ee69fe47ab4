//! Erasure in the format: taking events out of a commit, and the signed statement that says so.
//!
//! A commit's hash needs only each event's leaf and the hash of its notes. So a record's payload can
//! be overwritten with zeros if that hash is kept beside it. Every offset stays as it was.

use std::ops::Range;
use std::path::Path;

use ed25519_dalek::{Signature, VerifyingKey};
use inkwal_proto::{JournalId, Seq, SeqSet};

use super::codec::{Kind, Put, Take};
use super::commit::Commit;
use super::identity::Identity;
use super::record::{Record, RecordKind};
use crate::{Damage, Error};

const KIND: Kind = Kind { magic: *b"INKWALER", name: "the statement of an erasure", newest: 1 };

/// Events that were erased together.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Erasure {
    /// The sequence number of its record in `_journal`, or 0 if a repair could not tell.
    pub record: Seq,
    pub events: SeqSet,
}

impl Erasure {
    /// Adds this to a list that has one entry for each record, in their order.
    pub(crate) fn merge_into(&self, all: &mut Vec<Erasure>) {
        match all.binary_search_by_key(&self.record, |known| known.record) {
            Ok(index) => all[index].events = all[index].events.union(&self.events),
            Err(index) => all.insert(index, self.clone()),
        }
    }

    /// The events of all these erasures.
    pub(crate) fn events_of(erasures: &[Erasure]) -> SeqSet {
        erasures.iter().flat_map(|erasure| erasure.events.ranges()).collect()
    }

    /// The statement that a segment carries of these erasures.
    pub(crate) fn encode_statement(erasures: &[Erasure], identity: &Identity) -> Vec<u8> {
        let mut out = KIND.begin(1);
        out.put(&identity.journal.0).put_u32(erasures.len() as u32);
        for erasure in erasures {
            out.put_u64(erasure.record.0).put_u32(erasure.events.ranges().len() as u32);
            for range in erasure.events.ranges() {
                out.put_u64(range.start().0).put_u64(range.end().0);
            }
        }
        let signature = identity.sign(&out);
        out.put(&signature).put_crc();
        out
    }

    /// Reads a statement, and checks its signature if there is a key.
    pub(crate) fn decode_statement(
        path: &Path,
        bytes: &[u8],
        journal: JournalId,
        public_key: Option<[u8; 32]>,
    ) -> Result<Vec<Erasure>, Error> {
        let (erasures, signature) = KIND.open(path, bytes, |body| {
            body.array().filter(|named| *named == journal.0)?;
            let erasures = (0..body.u32()?).map(|_| Erasure::read(body)).collect::<Option<_>>()?;
            Some((erasures, Signature::from_bytes(&body.array()?))).filter(|_| body.is_empty())
        })?;
        let signed = &bytes[..bytes.len() - Signature::BYTE_SIZE - size_of::<u32>()];
        let verify = |key| VerifyingKey::from_bytes(&key)?.verify_strict(signed, &signature);
        match public_key.map(verify) {
            Some(Err(_)) => {
                let what = "the statement of an erasure is not signed with this journal's key";
                Err(Damage::new(path, 0, what).into())
            }
            _ => Ok(erasures),
        }
    }

    fn read(body: &mut &[u8]) -> Option<Self> {
        let record = Seq(body.u64()?);
        let ranges = (0..body.u32()?).map(|_| Some(Seq(body.u64()?)..=Seq(body.u64()?)));
        Some(Erasure { record, events: ranges.collect::<Option<_>>()? })
    }
}

/// A commit's body without some events and without its notes, and the hashes that stand for them.
#[derive(Debug)]
pub(crate) struct Redacted {
    body: Vec<u8>,
    hashes: Vec<[u8; 32]>,
}

impl Redacted {
    /// Erases those of `events` that are in the commit, every sender that only they had, and all
    /// notes, since a note can hold a hash of an event. The records' CRCs are left wrong.
    pub(crate) fn new(commit: &Commit<'_>, events: &SeqSet) -> Result<Self, &'static str> {
        let (notes, leaves) = commit.content()?;
        let mut redacted = Redacted { body: commit.body.to_vec(), hashes: Vec::new() };
        let (mut offset, mut unused_sender) = (0, None);
        for record in commit.records() {
            let record = record?;
            let place = offset..offset + record.stored_bytes();
            offset = place.end;
            let seq = match record {
                Record::Sender(_) => {
                    let before = unused_sender.replace(place);
                    before.into_iter().for_each(|it| redacted.blank(it, RecordKind::Sender));
                    continue;
                }
                Record::Note(_) | Record::ErasedNote(_) => {
                    redacted.blank(place, RecordKind::ErasedNote);
                    redacted.hashes.push(notes.0);
                    continue;
                }
                Record::Event(event) if !events.contains(event.seq) => {
                    unused_sender = None;
                    continue;
                }
                Record::Event(event) => event.seq,
                Record::ErasedEvent(seq, _) => seq,
            };
            redacted.blank(place, RecordKind::ErasedEvent);
            redacted.hashes.push(leaves[(seq.0 - commit.header.first_seq.0) as usize]);
        }
        unused_sender.into_iter().for_each(|place| redacted.blank(place, RecordKind::Sender));
        Ok(redacted)
    }

    /// Keeps only a record's length, and gives it this kind.
    fn blank(&mut self, place: Range<usize>, kind: RecordKind) {
        let record = &mut self.body[place][size_of::<u32>()..];
        record.fill(0);
        record[0] = kind as u8;
    }

    /// What has become of `original`.
    pub(crate) fn commit<'a>(&'a self, original: &Commit<'_>) -> Commit<'a> {
        Commit {
            offset: original.offset,
            header: original.header,
            body: &self.body,
            erased: &self.hashes,
        }
    }
}
