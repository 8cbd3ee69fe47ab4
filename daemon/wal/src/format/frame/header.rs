//! What a frame says of itself, and the bounds on that.

use inkwal_proto::{Hash, Seq};

use crate::format::codec::{Put, Take};

const MAGIC: [u8; 4] = *b"INKF";
pub(super) const FRAME_HEADER_BYTES: usize = 72;

/// No frame takes more than this in the file.
pub(crate) const MAX_STORED_FRAME_BYTES: usize = 512 << 10;
/// No frame stands for more of the uncompressed layout.
pub(super) const MAX_FRAME_BYTES: usize = 1 << 20;
/// Neither of a frame's two compressed parts unpacks to more.
pub(super) const MAX_PART_BYTES: usize = 256 << 10;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct FrameHeader {
    /// The whole frame, with its header and its tag.
    pub(crate) stored_bytes: u32,
    /// The low 32 bits of the segment's id.
    pub(crate) segment: u32,
    /// Where its stretch of the uncompressed layout starts.
    pub(crate) offset: u32,
    /// How long that stretch is.
    pub(crate) bytes: u32,
    pub(super) alignment: u32,
    pub(super) nonce_bytes: u32,
    /// The compressed size of its items.
    pub(super) item_bytes: u32,
    /// The sequence number and the chain hash on which the next commit that starts builds.
    pub(super) next_seq: Seq,
    pub(super) previous: Hash,
}

impl FrameHeader {
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        out.put_u32(self.stored_bytes).put_u32(self.segment).put_u32(self.offset);
        out.put_u32(self.bytes).put_u32(self.alignment).put_u32(self.nonce_bytes);
        out.put_u32(self.item_bytes).put_u64(self.next_seq.0).put(&self.previous.0);
        debug_assert_eq!(out.len(), FRAME_HEADER_BYTES);
        out
    }

    /// `None` unless `input` starts with a header whose sizes are within the bounds.
    pub(crate) fn decode(mut input: &[u8]) -> Option<Self> {
        input.array().filter(|magic| *magic == MAGIC)?;
        Some(FrameHeader {
            stored_bytes: input.u32().filter(|bytes| *bytes as usize <= MAX_STORED_FRAME_BYTES)?,
            segment: input.u32()?,
            offset: input.u32()?,
            bytes: input
                .u32()
                .filter(|bytes| (1..=MAX_FRAME_BYTES).contains(&(*bytes as usize)))?,
            alignment: input.u32().filter(|n| n.is_power_of_two() && (512..=4096).contains(n))?,
            nonce_bytes: input.u32()?,
            item_bytes: input.u32()?,
            next_seq: Seq(input.u64()?),
            previous: Hash(input.array()?),
        })
    }
}
