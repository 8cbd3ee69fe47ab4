//! The one reader of a segment's commits and events. It reports damage, and the caller decides.
//!
//! Recovery, verification, the scrub, proofs, the index and queries all read through it, so they
//! agree on which bytes are the log: the records of the commits that follow each other from the
//! segment's header to the end that the manifest gives. It never interprets padding.

use std::borrow::Borrow;
use std::ops::Range;

use inkwal_proto::{BootId, EventRef, Hash, Seq};

use super::file::SegmentFile;
use super::window::Window;
use crate::format::{COMMIT_HEADER_BYTES, Commit, CommitHeader, Position, Record, Segment};
use crate::{Damage, Error};

/// One event, with its commit and its sender.
#[derive(Debug, Clone, Copy)]
pub struct ScannedEvent<'a> {
    /// Its sequence number.
    pub seq: Seq,
    /// The encoded event.
    pub bytes: &'a [u8],
    /// The same, split into its stream and its fields.
    pub event: EventRef<'a>,
    /// The sender's encoded fields.
    pub sender: &'a [u8],
    /// The header of its commit.
    pub commit: &'a CommitHeader,
    /// The value of `_BOOT_ID`, if the boot is known.
    pub boot: Option<&'a [u8]>,
}

/// Reads a segment, which it owns or borrows, a commit or an event at a time.
///
/// Reading by events never needs a whole commit, so one hit costs one small read, and a large batch
/// takes no more memory than its largest event.
#[derive(Debug)]
pub struct Scanner<F> {
    file: F,
    segment: Segment,
    at: Position,
    stop: u64,
    window: Window,
    /// The offset and the header of the commit that was entered last.
    commit: Option<(u64, CommitHeader)>,
    /// That commit's boot, also as text.
    boot: (BootId, String),
    /// The offset and the fields of the sender record that was read last.
    sender: (u64, Vec<u8>),
    /// The hashes of the erased records of the commit that was last read whole.
    erased: Vec<[u8; 32]>,
}

impl<F: Borrow<SegmentFile>> Scanner<F> {
    /// Scans `segment` from its first commit to its end.
    pub fn new(file: F, segment: Segment) -> Self {
        Scanner {
            file,
            segment,
            at: Position::first(&segment),
            stop: segment.end_offset,
            window: Window::new(segment.end_offset),
            commit: None,
            boot: Default::default(),
            sender: Default::default(),
            erased: Vec::new(),
        }
    }

    /// The segment's file.
    #[inline]
    pub fn file(&self) -> &SegmentFile {
        self.file.borrow()
    }

    /// Goes on from `start`, up to the record or commit at the offset `stop`.
    pub fn seek(&mut self, start: Position, stop: u64) {
        (self.at, self.stop) = (start, stop.min(self.segment.end_offset));
    }

    /// Where the next record or commit is.
    #[inline]
    pub fn position(&self) -> Position {
        self.at
    }

    /// The offset and the header of the commit that was read last.
    pub fn commit(&self) -> Option<&(u64, CommitHeader)> {
        self.commit.as_ref()
    }

    /// The event just before the position and its commit's hash, if that commit is at hand.
    pub fn passed(&self) -> Option<(Seq, Hash)> {
        let (seq, (_, commit)) = (Seq(self.at.seq.0.checked_sub(1)?), self.commit.as_ref()?);
        (commit.first_seq..commit.end_seq()).contains(&seq).then_some((seq, commit.hash))
    }

    /// The next event, checked against its CRC, or `None` at the stop. Erased events are left out.
    #[inline]
    pub fn next_event(&mut self) -> Result<Option<ScannedEvent<'_>>, Error> {
        let (seq, bytes) = loop {
            if self.has_stopped()? {
                return Ok(None);
            }
            if let Some((seq, bytes)) = self.step()?
                && !self.file().hidden.as_ref().is_some_and(|hidden| hidden.contains(seq))
            {
                break (seq, bytes);
            }
        };
        let bytes = &self.window.bytes[bytes];
        let (Ok(event), Some((_, commit))) = (EventRef::split(bytes), &self.commit) else {
            return Err(self.damage("an event is malformed"));
        };
        let boot = (commit.boot != BootId::default()).then_some(self.boot.1.as_bytes());
        Ok(Some(ScannedEvent { seq, bytes, event, sender: &self.sender.1, commit, boot }))
    }

    /// The next commit, checked against its CRC, or `None` at the stop. The position must be
    /// between two commits.
    pub fn next_commit(&mut self) -> Result<Option<Commit<'_>>, Error> {
        if self.has_stopped()? {
            return Ok(None);
        }
        self.enter_commit()?;
        self.whole_commit().map(Some)
    }

    /// The commit at the position, whether or not it links to the one before. So damage here is
    /// of a kind that a torn write can cause, and it leaves the position where it is.
    pub(crate) fn whole_commit(&mut self) -> Result<Commit<'_>, Error> {
        let offset = self.at.commit;
        self.at.offset = offset;
        let header = self.load_header()?;
        let whole = self.load(header.padded_bytes.into())?;
        let body = whole.start + COMMIT_HEADER_BYTES..whole.start + header.used_bytes();
        if self.has_crcs() && crc32c::crc32c(&self.window.bytes[body.clone()]) != header.body_crc {
            return Err(self.damage("a commit fails its CRC"));
        }
        let next = Position::after_commit(offset, &header);
        self.erased = self.file().erased_in(offset..next.offset)?;
        self.at = next;
        Ok(Commit { offset, header, body: &self.window.bytes[body], erased: &self.erased })
    }

    /// The header of the commit at this offset, if a whole one that was written there is there.
    pub fn header_at(&self, offset: u64) -> Result<Option<CommitHeader>, Error> {
        let mut bytes = [0; COMMIT_HEADER_BYTES];
        let len = self.window.peek(self.file(), &mut bytes, offset)?;
        Ok(CommitHeader::decode(&bytes[..len], self.file().header.place(offset)))
    }

    /// The header of the commit that starts at the position. It reads ahead.
    pub(crate) fn load_header(&mut self) -> Result<CommitHeader, Error> {
        let header =
            self.read_ahead_to_header(self.at.commit).map_err(|error| self.placed(error))?;
        header.ok_or_else(|| self.damage("no whole commit header is here"))
    }

    /// After damage, moves on to the next whole commit header, or else to the stop.
    pub fn resync(&mut self) -> Result<Option<CommitHeader>, Error> {
        let alignment = u64::from(self.file().header.alignment);
        let mut offset = self.at.commit + alignment;
        while offset < self.stop {
            match self.read_ahead_to_header(offset) {
                Ok(Some(header)) => {
                    self.at = Position::before_commit(offset, header.first_seq);
                    return Ok(Some(header));
                }
                Ok(None) | Err(Error::Damaged(_)) => offset += alignment,
                Err(error) => return Err(error),
            }
        }
        self.at = Position::before_commit(self.stop, self.at.seq);
        Ok(None)
    }

    fn read_ahead_to_header(&mut self, offset: u64) -> Result<Option<CommitHeader>, Error> {
        let file = self.file.borrow();
        let held =
            self.window.load(file, offset..offset + COMMIT_HEADER_BYTES as u64, self.stop)?;
        let place = file.header.place(offset);
        Ok(held.and_then(|held| CommitHeader::decode(&self.window.bytes[held], place)))
    }

    #[inline]
    fn has_crcs(&self) -> bool {
        !self.file().is_compressed()
    }

    #[inline]
    fn has_stopped(&self) -> Result<bool, Error> {
        if self.at.offset >= self.segment.end_offset && self.at.seq != self.segment.end_seq {
            return Err(self.damage("the segment does not end as the manifest says"));
        }
        Ok(self.at.offset >= self.stop)
    }

    /// Moves past one record, or past a commit that has none. If the record is an event, returns
    /// its sequence number and where in the window it is.
    #[inline]
    fn step(&mut self) -> Result<Option<(Seq, Range<usize>)>, Error> {
        let (body_end, next) = self.enter_commit()?;
        let mut event = None;
        if self.at.offset < body_end {
            if self.at.sender != self.sender.0 && self.at.sender != 0 {
                self.restore_sender(body_end)?;
            }
            let before = self.at;
            let held = self.load_record(body_end)?;
            let record =
                Record::decode(&self.window.bytes[held.clone()], before.seq, self.has_crcs());
            match record.and_then(|record| self.at.pass(&record, next.seq).map(|()| record)) {
                Ok(Record::Event(stored)) => {
                    let end = held.end - size_of::<u32>();
                    event = Some((before.seq, end - stored.bytes.len()..end));
                }
                Ok(Record::Sender(fields)) => {
                    self.sender.0 = before.offset;
                    fields.clone_into(&mut self.sender.1);
                }
                Ok(Record::Note(_)) => {}
                Ok(Record::ErasedEvent(..) | Record::ErasedNote(_))
                    if self.file.borrow().has_statement() => {}
                Ok(_) => return Err(self.damage("a record is erased, and no statement says so")),
                Err(what) => return Err(self.damage(what)),
            }
        }
        if self.at.offset >= body_end {
            self.at.check_end(next.seq).map_err(|what| self.damage(what))?;
            self.at = next;
        }
        Ok(event)
    }

    /// Makes sure that the position is among the records of a commit whose header is known.
    /// Returns where those records end, and the position after the commit.
    #[inline]
    fn enter_commit(&mut self) -> Result<(u64, Position), Error> {
        if self.at.offset == self.at.commit {
            let header = self.load_header()?;
            if !self.leads_to(&header) {
                return Err(self.damage("a commit does not link to the one before it"));
            }
            self.remember(Some(header));
            self.at.offset = self.at.body_offset();
        } else if self.commit.as_ref().is_none_or(|(known, _)| *known != self.at.commit) {
            self.remember(self.header_at(self.at.commit)?);
        }
        match &self.commit {
            Some((offset, header)) if self.at.offset >= self.at.body_offset() => {
                Ok((offset + header.used_bytes() as u64, Position::after_commit(*offset, header)))
            }
            _ => Err(self.damage("no whole commit header is here")),
        }
    }

    /// Whether a commit at the position follows on, as far as is known after a seek.
    fn leads_to(&self, header: &CommitHeader) -> bool {
        let start = &self.file().header.start;
        let previous = match &self.commit {
            _ if self.at.offset == start.offset => start.hash,
            Some((offset, last)) if Position::after_commit(*offset, last) == self.at => last.hash,
            _ => header.previous,
        };
        (header.first_seq, header.previous) == (self.at.seq, previous)
    }

    fn remember(&mut self, header: Option<CommitHeader>) {
        if let Some(header) = header.filter(|header| header.boot != self.boot.0) {
            self.boot = (header.boot, header.boot.to_string());
        }
        self.commit = header.map(|header| (self.at.commit, header));
    }

    /// Reads the sender record that is in force after a seek into the middle of a commit.
    fn restore_sender(&mut self, body_end: u64) -> Result<(), Error> {
        let (offset, mut length) = (self.at.sender, [0; 4]);
        self.window.peek(self.file(), &mut length, offset)?;
        let is_inside = (self.at.body_offset()..body_end).contains(&offset);
        let room = if is_inside { (body_end - offset) as usize } else { 0 };
        let mut record = vec![0; Record::size_bytes(length).min(room)];
        self.window.peek(self.file(), &mut record, offset)?;
        let Ok(Record::Sender(fields)) =
            Record::decode(&record, self.at.sender_seq, self.has_crcs())
        else {
            return Err(self.damage("the record of an event's sender fails its CRC"));
        };
        self.sender = (offset, fields.to_vec());
        Ok(())
    }

    #[inline]
    fn load_record(&mut self, body_end: u64) -> Result<Range<usize>, Error> {
        let length = self.load(4)?.start;
        let size = Record::size_bytes(std::array::from_fn(|at| self.window.bytes[length + at]));
        if self.at.offset + size as u64 > body_end {
            return Err(self.damage("a record runs past its commit"));
        }
        self.load(size as u64)
    }

    /// Where in the window the `len` bytes at the position are.
    #[inline]
    fn load(&mut self, len: u64) -> Result<Range<usize>, Error> {
        let wanted = self.at.offset..self.at.offset + len;
        let held = self.window.load(self.file.borrow(), wanted, self.stop);
        held.map_err(|error| self.placed(error))?.ok_or_else(|| self.damage("a commit is cut off"))
    }

    /// Adds to damage that the file has reported which events it puts at stake.
    #[cold]
    fn placed(&self, error: Error) -> Error {
        match error {
            Error::Damaged(damage) => self.damage(&damage.what),
            error => error,
        }
    }

    /// Damage at the position, which puts the rest of the segment at stake.
    #[cold]
    pub(crate) fn damage(&self, what: &str) -> Error {
        let damage = Damage::new(self.file().path(), self.at.offset, what);
        damage.affecting(self.at.seq, Some(self.segment.end_seq)).into()
    }
}
