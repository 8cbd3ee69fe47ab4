//! The sizes and identifiers that every part of the format shares.

/// A segment's first commit starts at this offset.
pub const SEGMENT_HEADER_BYTES: u64 = 4096;
/// A commit's first record starts this far into it.
pub const COMMIT_HEADER_BYTES: usize = 152;
/// Bounds what a reader must hold, whatever a header claims.
pub const MAX_COMMIT_BYTES: usize = 1 << 30;

/// Rises with each segment that is made, so the newest has the highest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SegmentId(pub u64);

/// How a segment joins the one before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// Sequence numbers, chain and tree all carry on.
    Rotation = 0,
    /// Chain and tree carry on, past the numbers that a torn commit could have held.
    Cut = 1,
    /// Nothing need carry on: a repair recorded what was lost here.
    Repair = 2,
    /// As after a rotation, and the first commit records an erasure. Only format 2 has it.
    Erasure = 3,
}
