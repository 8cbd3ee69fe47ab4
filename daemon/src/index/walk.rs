//! Walks a segment event by event, from any record on, and checks each against its own CRC.
//!
//! Unlike the log's `Scanner` it never needs a whole commit, so one hit costs one small read, and
//! a large batch takes no more memory than its largest event.

use std::ops::Range;

use inkwal_proto::{BootId, EventRef, Hash, Seq};
use inkwal_wal::raw::{
    COMMIT_HEADER_BYTES, CommitHeader, Place, Record, SEGMENT_HEADER_BYTES, Segment, SegmentFile,
};
use inkwal_wal::{Damage, Error};
use serde::{Deserialize, Serialize};

const HEADER_BYTES: u64 = COMMIT_HEADER_BYTES as u64;
/// Reads double between these sizes, so that a walk which ends early has read little in vain.
const READ_BYTES: [u64; 2] = [64 << 10, 256 << 10];

/// A place between two records, with all that it takes to go on from there.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Position {
    pub(crate) offset: u64,
    /// The next event's.
    pub(crate) seq: Seq,
    /// The offset of the commit that this is in, or that starts here.
    pub(crate) commit: u64,
    /// The offset of the sender's record that is in force, or 0.
    pub(crate) sender: u64,
    /// What that record's CRC covers.
    pub(crate) sender_seq: Seq,
}

impl Position {
    pub(crate) fn first(segment: &Segment) -> Self {
        Position::before_commit(SEGMENT_HEADER_BYTES, segment.first_seq)
    }

    fn before_commit(offset: u64, seq: Seq) -> Self {
        Position { offset, seq, commit: offset, ..Position::default() }
    }
}

/// One event, with its commit and its sender.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Found<'a> {
    pub(crate) seq: Seq,
    /// The encoded event.
    pub(crate) bytes: &'a [u8],
    pub(crate) event: EventRef<'a>,
    /// The sender's encoded fields.
    pub(crate) sender: &'a [u8],
    pub(crate) commit: &'a CommitHeader,
    /// The value of `_BOOT_ID`, if the boot is known.
    pub(crate) boot: Option<&'a [u8]>,
}

#[derive(Debug)]
pub(crate) struct Walk<'a> {
    file: &'a SegmentFile,
    segment: Segment,
    at: Position,
    stop: u64,
    window: Vec<u8>,
    /// The offsets that `window` holds.
    held: Range<u64>,
    read_bytes: u64,
    commit: Option<(u64, CommitHeader)>,
    boot: (BootId, String),
    sender: (u64, Vec<u8>),
}

impl<'a> Walk<'a> {
    /// A walk over all that is durable of `segment`.
    pub(crate) fn new(file: &'a SegmentFile, segment: Segment) -> Self {
        Walk {
            file,
            segment,
            at: Position::first(&segment),
            stop: segment.end_offset,
            window: Vec::new(),
            held: 0..0,
            read_bytes: READ_BYTES[0],
            commit: None,
            boot: Default::default(),
            sender: Default::default(),
        }
    }

    /// Goes on from `start`, up to the record or commit at the offset `stop`.
    pub(crate) fn seek(&mut self, start: Position, stop: u64) {
        (self.at, self.stop) = (start, stop.min(self.segment.end_offset));
    }

    pub(crate) fn position(&self) -> Position {
        self.at
    }

    /// The offset and the header of the commit that was read last.
    pub(crate) fn commit(&self) -> Option<&(u64, CommitHeader)> {
        self.commit.as_ref()
    }

    /// The event just before the position and its commit's hash, if that commit is at hand.
    pub(crate) fn passed(&self) -> Option<(Seq, Hash)> {
        let (seq, (_, commit)) = (Seq(self.at.seq.0.checked_sub(1)?), self.commit.as_ref()?);
        (commit.first_seq..commit.end_seq()).contains(&seq).then_some((seq, commit.hash))
    }

    /// The next event, or `None` at the stop.
    #[inline]
    pub(crate) fn next_event(&mut self) -> Result<Option<Found<'_>>, Error> {
        let (seq, bytes) = loop {
            if self.at.offset >= self.stop {
                let at_end = self.at.offset >= self.segment.end_offset;
                return match at_end && self.at.seq != self.segment.end_seq {
                    true => Err(self.damage("the segment does not end as the manifest says")),
                    false => Ok(None),
                };
            }
            if let Some(event) = self.step()? {
                break event;
            }
        };
        let bytes = &self.window[bytes];
        let (Ok(event), Some((_, commit))) = (EventRef::split(bytes), &self.commit) else {
            return Err(self.damage("an event is malformed"));
        };
        let boot = (commit.boot != BootId::default()).then_some(self.boot.1.as_bytes());
        Ok(Some(Found { seq, bytes, event, sender: &self.sender.1, commit, boot }))
    }

    /// Moves past one record, or past a commit that has none. Tells where in the window an event is.
    #[inline]
    fn step(&mut self) -> Result<Option<(Seq, Range<usize>)>, Error> {
        let (body_end, commit_end, end_seq) = self.enter_commit()?;
        let (seq, mut event) = (self.at.seq, None);
        if self.at.offset < body_end {
            if self.at.sender != self.sender.0 && self.at.sender != 0 {
                self.restore_sender(body_end)?;
            }
            let length = self.load(4)?;
            let size = Record::size_bytes(std::array::from_fn(|at| self.window[length.start + at]));
            if self.at.offset + size as u64 > body_end {
                return Err(self.damage("a record runs past its commit"));
            }
            let record = self.load(size as u64)?;
            match Record::decode(&self.window[record.clone()], seq) {
                Ok(Record::Event(_)) if self.at.sender == 0 => {
                    return Err(self.damage("an event has no sender"));
                }
                Ok(Record::Event(stored)) => {
                    let end = record.end - size_of::<u32>();
                    event = Some((seq, end - stored.bytes.len()..end));
                    self.at.seq.0 += 1;
                }
                Ok(Record::Sender(fields)) => {
                    (self.at.sender, self.at.sender_seq) = (self.at.offset, seq);
                    self.sender.0 = self.at.offset;
                    fields.clone_into(&mut self.sender.1);
                }
                Ok(Record::Note(_)) => {}
                Err(what) => return Err(self.damage(what)),
            }
            self.at.offset += size as u64;
        }
        if self.at.offset >= body_end {
            if self.at.seq != end_seq {
                return Err(self.damage("a commit holds other events than it says"));
            }
            self.at = Position::before_commit(commit_end, end_seq);
        }
        Ok(event)
    }

    /// Returns where the commit's records end, where it ends, and the number after its last.
    #[inline]
    fn enter_commit(&mut self) -> Result<(u64, u64, Seq), Error> {
        let (offset, is_entering) = (self.at.commit, self.at.offset == self.at.commit);
        if self.commit.as_ref().is_none_or(|(known, _)| *known != offset) {
            if is_entering {
                self.load(HEADER_BYTES)?;
            }
            let header = self.header_at(offset)?;
            if let Some(header) = header.filter(|header| header.boot != self.boot.0) {
                self.boot = (header.boot, header.boot.to_string());
            }
            self.commit = header.map(|header| (offset, header));
        }
        let Some((_, header)) = &self.commit else {
            return Err(self.damage("no whole commit header is here"));
        };
        if is_entering {
            if header.first_seq != self.at.seq {
                return Err(self.damage("a commit does not follow the one before it"));
            }
            self.at.offset += HEADER_BYTES;
        }
        let body_end = offset + HEADER_BYTES + u64::from(header.body_bytes);
        Ok((body_end, offset + u64::from(header.padded_bytes), header.end_seq()))
    }

    /// The header of the commit at this offset, if one is there.
    pub(crate) fn header_at(&self, offset: u64) -> Result<Option<CommitHeader>, Error> {
        let mut bytes = [0; COMMIT_HEADER_BYTES];
        let len = self.peek(&mut bytes, offset)?;
        Ok(CommitHeader::decode(&bytes[..len], Place { segment: &self.file.header, offset }))
    }

    fn restore_sender(&mut self, body_end: u64) -> Result<(), Error> {
        let (offset, mut length) = (self.at.sender, [0; 4]);
        self.peek(&mut length, offset)?;
        let room = body_end.saturating_sub(offset) as usize;
        let mut record = vec![0; Record::size_bytes(length).min(room)];
        self.peek(&mut record, offset)?;
        let Ok(Record::Sender(fields)) = Record::decode(&record, self.at.sender_seq) else {
            return Err(self.damage("the record of an event's sender fails its CRC"));
        };
        self.sender = (offset, fields.to_vec());
        Ok(())
    }

    /// Reads from anywhere, and leaves the window where it is.
    fn peek(&self, buf: &mut [u8], offset: u64) -> Result<usize, Error> {
        let Some(held) = self.in_window(offset, buf.len() as u64) else {
            return self.file.read_at(buf, offset, self.segment.end_offset);
        };
        buf.copy_from_slice(&self.window[held]);
        Ok(buf.len())
    }

    #[inline]
    fn in_window(&self, offset: u64, len: u64) -> Option<Range<usize>> {
        let start = offset.checked_sub(self.held.start)? as usize;
        (offset.saturating_add(len) <= self.held.end).then(|| start..start + len as usize)
    }

    /// Where in the window the `len` bytes at the present offset are.
    #[inline]
    fn load(&mut self, len: u64) -> Result<Range<usize>, Error> {
        match self.in_window(self.at.offset, len) {
            Some(held) => Ok(held),
            None => self.refill(len),
        }
    }

    fn refill(&mut self, len: u64) -> Result<Range<usize>, Error> {
        let (offset, end) = (self.at.offset, self.segment.end_offset);
        let ahead = self.stop.saturating_sub(offset).min(self.read_bytes);
        let wanted = len.max(ahead).min(end.saturating_sub(offset)) as usize;
        self.read_bytes = READ_BYTES[1].min(self.read_bytes * 2);
        if self.window.len() < wanted {
            self.window = vec![0; wanted];
        }
        self.held = offset..offset;
        self.held.end += self.file.read_at(&mut self.window[..wanted], offset, end)? as u64;
        self.in_window(offset, len).ok_or_else(|| self.damage("a commit is cut off"))
    }

    #[cold]
    fn damage(&self, what: &str) -> Error {
        let damage = Damage::new(self.file.path(), self.at.offset, what);
        damage.affecting(self.at.seq, Some(self.segment.end_seq)).into()
    }
}
