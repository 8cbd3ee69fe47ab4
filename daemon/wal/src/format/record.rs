//! The records in a commit's body: `length kind payload crc`.

use inkwal_proto::Seq;
use inkwal_proto::hash::Nonce;

use super::codec::Take;
use crate::disk::AlignedBuf;

/// What a record takes beyond its payload.
pub const RECORD_OVERHEAD_BYTES: usize = 9;
/// What an event's record takes beyond the event.
pub const EVENT_OVERHEAD_BYTES: usize = RECORD_OVERHEAD_BYTES + size_of::<Nonce>();

#[derive(Debug, Clone, Copy)]
pub(crate) enum RecordKind {
    Sender = 1,
    Event = 2,
    Note = 3,
    ErasedEvent = 4,
    ErasedNote = 5,
}

/// `seq` is the record's own if it is an event, and else that of the next event.
#[inline]
pub(crate) fn put_record(out: &mut AlignedBuf, kind: RecordKind, seq: Seq, payload: [&[u8]; 2]) {
    let start = out.len();
    let len = 1 + payload[0].len() + payload[1].len();
    out.extend(&(len as u32).to_le_bytes());
    out.extend(&[kind as u8]);
    out.extend(payload[0]);
    out.extend(payload[1]);
    out.extend(&crc(seq, &out[start..]).to_le_bytes());
}

/// Computes the CRCs of a body that has come out of a compressed segment, where they are zeros.
pub(crate) fn restore_record_crcs(mut body: &mut [u8], mut seq: Seq) {
    while let Some(size) = body.first_chunk().copied().map(Record::size_bytes)
        && let Some(record) = body.split_off_mut(..size)
    {
        let (covered, stored) = record.split_at_mut(size - 4);
        stored.copy_from_slice(&crc(seq, covered).to_le_bytes());
        let events = [RecordKind::Event as u8, RecordKind::ErasedEvent as u8];
        seq.0 += u64::from(covered.get(4).is_some_and(|kind| events.contains(kind)));
    }
}

#[inline]
fn crc(seq: Seq, record: &[u8]) -> u32 {
    crc32c::crc32c_append(crc32c::crc32c(&seq.0.to_le_bytes()), record)
}

#[derive(Debug, Clone, Copy)]
pub enum Record<'a> {
    /// The encoded fields of whoever sent the events that follow.
    Sender(&'a [u8]),
    Event(StoredEvent<'a>),
    /// Bookkeeping of the log's user: under the commit's hash, but with no sequence number.
    Note(&'a [u8]),
    /// The zeros that are left of an erased event. Its commit has its leaf.
    ErasedEvent(Seq, &'a [u8]),
    /// The zeros that are left of an erased note. Its commit has the hash of all its notes.
    ErasedNote(&'a [u8]),
}

#[derive(Debug, Clone, Copy)]
pub struct StoredEvent<'a> {
    pub seq: Seq,
    pub nonce: &'a Nonce,
    /// The encoded event.
    pub bytes: &'a [u8],
}

impl<'a> Record<'a> {
    /// The size of the record that starts with these four bytes.
    pub fn size_bytes(length: [u8; 4]) -> usize {
        u32::from_le_bytes(length) as usize + 8
    }

    /// What it takes in a commit.
    #[inline]
    pub(super) fn stored_bytes(&self) -> usize {
        match self {
            Record::Sender(payload)
            | Record::Note(payload)
            | Record::ErasedEvent(_, payload)
            | Record::ErasedNote(payload) => RECORD_OVERHEAD_BYTES + payload.len(),
            Record::Event(event) => EVENT_OVERHEAD_BYTES + event.bytes.len(),
        }
    }

    /// Reads the record that `bytes` starts with, alone. It checks its CRC if it has one.
    #[inline]
    pub fn decode(mut bytes: &'a [u8], seq: Seq, has_crc: bool) -> Result<Self, &'static str> {
        Record::take(&mut bytes, seq, has_crc)
    }

    #[inline]
    pub(super) fn take(
        input: &mut &'a [u8],
        seq: Seq,
        check_crc: bool,
    ) -> Result<Self, &'static str> {
        const CUT_OFF: &str = "a record runs past its commit";
        let size = Record::size_bytes(*input.first_chunk().ok_or(CUT_OFF)?);
        let (covered, mut stored) = input.split_off(..size).ok_or(CUT_OFF)?.split_at(size - 4);
        if check_crc && stored.u32() != Some(crc(seq, covered)) {
            return Err("a record fails its CRC");
        }
        match covered[4..].split_first() {
            Some((&kind, fields)) if kind == RecordKind::Sender as u8 => Ok(Record::Sender(fields)),
            Some((&kind, note)) if kind == RecordKind::Note as u8 => Ok(Record::Note(note)),
            Some((&kind, payload)) if kind == RecordKind::Event as u8 => {
                let (nonce, bytes) = payload.split_first_chunk().ok_or(CUT_OFF)?;
                Ok(Record::Event(StoredEvent { seq, nonce, bytes }))
            }
            Some((&kind, zeros)) if kind == RecordKind::ErasedEvent as u8 => {
                Ok(Record::ErasedEvent(seq, zeros))
            }
            Some((&kind, zeros)) if kind == RecordKind::ErasedNote as u8 => {
                Ok(Record::ErasedNote(zeros))
            }
            _ => Err("a record is of an unknown kind"),
        }
    }
}
