//! Walks a segment's commits and checks their CRCs. It reports damage; the caller decides.

use std::borrow::Borrow;

use super::SegmentFile;
use crate::format::{COMMIT_HEADER_BYTES, Commit, CommitHeader, Place};
use crate::{Damage, Error};

/// Reads start small, for a caller that wants one commit, and double up to the second size.
const READ_BYTES: [usize; 2] = [8 << 10, 256 << 10];

/// Reads the commits between two offsets of a segment, which it owns, shares or borrows.
#[derive(Debug)]
pub struct Scanner<F> {
    file: F,
    /// Where the next commit should be. The caller may move it to another commit.
    pub offset: u64,
    /// Where the commits end. The caller may raise it as more become durable.
    pub end: u64,
    window: Vec<u8>,
    window_offset: u64,
    window_len: usize,
    read_bytes: usize,
}

impl<F: Borrow<SegmentFile>> Scanner<F> {
    /// Scans from `offset` up to `end`.
    pub fn new(file: F, offset: u64, end: u64) -> Self {
        let (window, read_bytes) = (Vec::new(), READ_BYTES[0]);
        Scanner { file, offset, end, window, window_offset: 0, window_len: 0, read_bytes }
    }

    /// The segment.
    pub fn file(&self) -> &SegmentFile {
        self.file.borrow()
    }

    /// The next commit, or `None` at the end. On damage it stays where it is.
    pub fn next_commit(&mut self) -> Result<Option<Commit<'_>>, Error> {
        if self.offset >= self.end {
            return Ok(None);
        }
        let offset = self.offset;
        let header = self.header()?.ok_or_else(|| self.damage("no whole commit header is here"))?;
        let padded = header.padded_bytes as usize;
        // Checked against the file first, so that a false length cannot claim memory.
        let absent = padded > READ_BYTES[1] && offset + padded as u64 > self.file().size()?;
        if absent || self.load(padded)?.len() < padded {
            return Err(self.damage("a commit is cut off").into());
        }
        let start = (offset - self.window_offset) as usize + COMMIT_HEADER_BYTES;
        let body = &self.window[start..start + header.body_bytes as usize];
        if crc32c::crc32c(body) != header.body_crc {
            return Err(self.damage("a commit fails its CRC").into());
        }
        self.offset += padded as u64;
        Ok(Some(Commit { offset, header, body }))
    }

    /// The header at the present offset, if a whole one that was written there is there.
    pub fn header(&mut self) -> Result<Option<CommitHeader>, Error> {
        let mut bytes = [0; COMMIT_HEADER_BYTES];
        let found = self.load(COMMIT_HEADER_BYTES)?;
        let len = found.len();
        bytes[..len].copy_from_slice(found);
        let place = Place { segment: &self.file().header, offset: self.offset };
        Ok(CommitHeader::decode(&bytes[..len], place))
    }

    /// Moves on to the next whole header past the present offset, or to the end.
    pub fn resync(&mut self) -> Result<Option<CommitHeader>, Error> {
        while self.offset < self.end {
            self.offset = self.end.min(self.offset + u64::from(self.file().header.alignment));
            if let Some(header) = self.header()? {
                return Ok(Some(header));
            }
        }
        Ok(None)
    }

    fn damage(&self, what: &str) -> Damage {
        Damage::new(self.file().path(), self.offset, what)
    }

    /// The `len` bytes at the present offset, or fewer at the end.
    fn load(&mut self, len: usize) -> Result<&[u8], Error> {
        let len = self.end.saturating_sub(self.offset).min(len as u64) as usize;
        let window_end = self.window_offset + self.window_len as u64;
        if !(self.window_offset..=window_end).contains(&self.offset) {
            (self.window_offset, self.window_len) = (self.offset, 0);
            self.read_bytes = READ_BYTES[0];
        }
        let mut start = (self.offset - self.window_offset) as usize;
        if start + len > self.window_len {
            self.window.copy_within(start..self.window_len, 0);
            (self.window_offset, self.window_len, start) =
                (self.offset, self.window_len - start, 0);
            let wanted = len.max(self.read_bytes);
            self.read_bytes = READ_BYTES[1].min(self.read_bytes * 2);
            if self.window.len() < wanted {
                self.window.resize(wanted, 0);
            }
            let free = &mut self.window[self.window_len..wanted];
            let from = self.offset + self.window_len as u64;
            self.window_len += self.file.borrow().read_at(free, from, self.end)?;
        }
        Ok(&self.window[start..self.window_len.min(start + len)])
    }
}
