//! The table at the end of a compressed segment, which says where each frame is.

use super::header::{MAX_FRAME_BYTES, MAX_STORED_FRAME_BYTES};
use crate::format::codec::{Put, Take};
use crate::format::layout::SEGMENT_HEADER_BYTES;

pub(crate) const FOOTER_BYTES: usize = 16;
const ENTRY_BYTES: usize = 8;

/// Where a frame starts, or where the last one ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct TableEntry {
    /// In the uncompressed layout.
    pub(crate) offset: u32,
    /// In the blocks' payload.
    pub(crate) stored_at: u32,
}

/// The last bytes of the payload, which the table comes just before.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Footer {
    frames: u32,
    statement_bytes: u32,
    /// Differs between two files of one segment that hold different frames.
    edition: u64,
}

impl Footer {
    pub(crate) fn decode(mut bytes: &[u8]) -> Option<Self> {
        Some(Footer { frames: bytes.u32()?, statement_bytes: bytes.u32()?, edition: bytes.u64()? })
    }

    pub(crate) fn table_bytes(&self) -> u64 {
        (u64::from(self.frames) + 1) * ENTRY_BYTES as u64
    }
}

#[derive(Debug)]
pub(crate) struct FrameTable {
    /// One for each frame, and one more for the end.
    pub(crate) entries: Vec<TableEntry>,
    pub(crate) edition: u64,
    /// The size of the statement of erasures, which follows the last frame, or 0.
    pub(crate) statement_bytes: u32,
}

impl FrameTable {
    /// The table of a segment that has no frame yet.
    pub(crate) fn new() -> Self {
        let start = SEGMENT_HEADER_BYTES as u32;
        FrameTable {
            entries: vec![TableEntry { offset: start, stored_at: start }],
            edition: 0,
            statement_bytes: 0,
        }
    }

    pub(crate) fn end(&self) -> TableEntry {
        self.entries[self.entries.len() - 1]
    }

    /// The index of the frame that holds this offset of the uncompressed layout.
    pub(crate) fn find(&self, offset: u64) -> Option<usize> {
        let after = self.entries.partition_point(|entry| u64::from(entry.offset) <= offset);
        after.checked_sub(1).filter(|_| after < self.entries.len())
    }

    /// The table and the footer.
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        for entry in &self.entries {
            out.put_u32(entry.offset).put_u32(entry.stored_at);
        }
        out.put_u32(self.entries.len() as u32 - 1)
            .put_u32(self.statement_bytes)
            .put_u64(self.edition);
        out
    }

    /// `None` unless the frames follow the segment's header and each other, within their bounds.
    pub(crate) fn decode(bytes: &[u8], footer: Footer) -> Option<Self> {
        let read =
            |mut entry: &[u8]| Some(TableEntry { offset: entry.u32()?, stored_at: entry.u32()? });
        let entries: Vec<_> = bytes.chunks(ENTRY_BYTES).map(read).collect::<Option<_>>()?;
        let rises = |from: u32, to: u32, bound| from < to && (to - from) as usize <= bound;
        let is_ordered = entries.windows(2).all(|pair| {
            rises(pair[0].offset, pair[1].offset, MAX_FRAME_BYTES)
                && rises(pair[0].stored_at, pair[1].stored_at, MAX_STORED_FRAME_BYTES)
        });
        let starts_right = entries.first() == Some(&FrameTable::new().end());
        (is_ordered && starts_right).then_some(FrameTable {
            entries,
            edition: footer.edition,
            statement_bytes: footer.statement_bytes,
        })
    }
}
