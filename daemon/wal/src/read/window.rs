//! The part of a segment that a scanner holds in memory.

use std::ops::Range;

use super::file::SegmentFile;
use crate::Error;

/// Reads start small, for a caller that wants one event, and double up to the second size.
const READ_BYTES: [u64; 2] = [32 << 10, 256 << 10];

#[derive(Debug)]
pub(super) struct Window {
    pub(super) bytes: Vec<u8>,
    /// The offsets in the segment that `bytes` starts with.
    held: Range<u64>,
    /// Nothing is read past this offset.
    end: u64,
    read_bytes: u64,
}

impl Window {
    pub(super) fn new(end: u64) -> Self {
        Window { bytes: Vec::new(), held: 0..0, end, read_bytes: READ_BYTES[0] }
    }

    /// Brings these offsets into `bytes` and says where they are, unless the segment ends first.
    /// It reads ahead, but not past `stop`.
    #[inline]
    pub(super) fn load(
        &mut self,
        file: &SegmentFile,
        wanted: Range<u64>,
        stop: u64,
    ) -> Result<Option<Range<usize>>, Error> {
        if self.find(&wanted).is_none() {
            self.refill(file, &wanted, stop)?;
        }
        Ok(self.find(&wanted))
    }

    /// Reads from any offset and leaves the window where it is. Returns how much it read.
    pub(super) fn peek(
        &self,
        file: &SegmentFile,
        buf: &mut [u8],
        offset: u64,
    ) -> Result<usize, Error> {
        let Some(held) = self.find(&(offset..offset.saturating_add(buf.len() as u64))) else {
            return file.read_at(buf, offset, self.end);
        };
        buf.copy_from_slice(&self.bytes[held]);
        Ok(buf.len())
    }

    #[inline]
    fn find(&self, wanted: &Range<u64>) -> Option<Range<usize>> {
        let start = wanted.start.checked_sub(self.held.start)? as usize;
        (wanted.end <= self.held.end).then(|| start..(wanted.end - self.held.start) as usize)
    }

    fn refill(&mut self, file: &SegmentFile, wanted: &Range<u64>, stop: u64) -> Result<(), Error> {
        // A false length must not claim memory, so a large one is held against the file first.
        let is_large = wanted.end - wanted.start > READ_BYTES[1];
        if wanted.end > self.end || is_large && wanted.end > file.size()? {
            return Ok(());
        }
        let ahead = (wanted.start + self.read_bytes).min(stop).min(self.end);
        let len = (wanted.end.max(ahead) - wanted.start) as usize;
        self.read_bytes = READ_BYTES[1].min(self.read_bytes * 2);

        let kept = self.find(&(wanted.start..self.held.end.max(wanted.start))).unwrap_or(0..0);
        self.bytes.copy_within(kept.clone(), 0);
        self.held = wanted.start..wanted.start + kept.len() as u64;
        if self.bytes.len() < len {
            let mut larger = vec![0; len];
            larger[..kept.len()].copy_from_slice(&self.bytes[..kept.len()]);
            self.bytes = larger;
        }
        // A read stops short of damage, and only the next one reports it.
        while self.held.end < wanted.end {
            let free = &mut self.bytes[(self.held.end - self.held.start) as usize..len];
            match file.read_at(free, self.held.end, self.end)? {
                0 => break,
                read => self.held.end += read as u64,
            }
        }
        Ok(())
    }
}
