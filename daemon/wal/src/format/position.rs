//! A place between two records, and the rules for which record may come next.
//!
//! Whatever reads records moves a [`Position`] over them, so all readers accept the same commits.

use inkwal_proto::Seq;
use serde::{Deserialize, Serialize};

use super::layout::COMMIT_HEADER_BYTES;
use super::record::Record;

/// No hash covers a sender that no event uses, so a forger could hide any bytes in one.
pub(super) const UNUSED_SENDER: &str = "a sender record is not followed by an event";

/// A place in a segment, with all that it takes to go on reading from there.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    pub offset: u64,
    /// The sequence number of the next event.
    pub seq: Seq,
    /// The offset of the commit that this is in, or that starts here.
    pub commit: u64,
    /// The offset of the sender record that is in force, or 0.
    pub sender: u64,
    /// The sequence number that the CRC of that record covers.
    pub sender_seq: Seq,
}

impl Position {
    /// The start of the commit at `offset`, whose first event is `seq`.
    pub fn before_commit(offset: u64, seq: Seq) -> Self {
        Position { offset, seq, commit: offset, ..Position::default() }
    }

    /// Where the records of this position's commit start.
    #[inline]
    pub(crate) fn body_offset(&self) -> u64 {
        self.commit + COMMIT_HEADER_BYTES as u64
    }

    /// Moves past a record of a commit whose events end before `end_seq`.
    #[inline]
    pub(crate) fn pass(&mut self, record: &Record<'_>, end_seq: Seq) -> Result<(), &'static str> {
        match record {
            Record::Event(_) if self.sender == 0 => return Err("an event has no sender"),
            Record::Event(_) | Record::ErasedEvent(..) if self.seq >= end_seq => {
                return Err("a commit holds more events than it says");
            }
            Record::Event(_) | Record::ErasedEvent(..) => self.seq.0 += 1,
            _ if self.follows_sender() => return Err(UNUSED_SENDER),
            Record::Sender(_) => (self.sender, self.sender_seq) = (self.offset, self.seq),
            Record::Note(_) | Record::ErasedNote(_) => {}
        }
        self.offset += record.stored_bytes() as u64;
        Ok(())
    }

    /// Checks that a commit whose events end before `end_seq` may end here.
    #[inline]
    pub(crate) fn check_end(&self, end_seq: Seq) -> Result<(), &'static str> {
        if self.follows_sender() {
            return Err(UNUSED_SENDER);
        }
        if self.seq != end_seq {
            return Err("a commit holds fewer events than it says");
        }
        Ok(())
    }

    #[inline]
    fn follows_sender(&self) -> bool {
        self.sender != 0 && self.sender_seq == self.seq
    }
}
