//! Decides how far one attempt at a verification reads.

use std::collections::HashMap;
use std::sync::Arc;

use inkwal_proto::Checkpoint;

use super::unsigned::Extent;
use crate::check::LogOffset;
use crate::format::{Manifest, Mark, Segment, SegmentId};
use crate::read::Pins;

/// What one attempt is to check.
pub(super) struct Plan {
    /// Each with the end up to which it is checked.
    pub(super) segments: Vec<Segment>,
    /// Whether the last one is checked for as long as its commits are whole.
    pub(super) is_open_ended: bool,
    pub(super) mark: Option<Mark>,
    /// The key that the head is signed with.
    pub(super) public_key: Option<[u8; 32]>,
    pub(super) checkpoints: Vec<Checkpoint>,
    /// Empty unless a read is to follow.
    pub(super) pins: HashMap<SegmentId, Arc<Pins>>,
}

impl Plan {
    /// A plan to check everything. `opens` says whether a read is to follow.
    pub(super) fn new(manifest: &Manifest, mark: Option<Mark>, opens: bool) -> Self {
        let segments = Vec::from_iter(manifest.segments().copied());
        let pin = |segment: &Segment| {
            let marked = mark.filter(|mark| mark.segment == segment.id);
            let signed_end = marked.map_or(segment.end_offset, |mark| mark.offset);
            (segment.id, Arc::new(Pins::new(signed_end)))
        };
        let pins = segments.iter().filter(|_| opens).map(pin).collect();
        Plan {
            segments,
            is_open_ended: true,
            mark,
            public_key: None,
            checkpoints: Vec::new(),
            pins,
        }
    }

    /// Where the head mark claims to be, if its segment is listed.
    pub(super) fn signed_end(&self) -> Option<LogOffset> {
        let mark = self.mark?;
        let index = self.segments.iter().position(|segment| segment.id == mark.segment)?;
        Some((index, mark.offset))
    }

    /// Ends the plan at the head mark, if that covers all that the log held when the verification
    /// began. What a running daemon has added since is for the next verification.
    pub(super) fn leave_out_later_commits(&mut self, extent: Extent) {
        let mark = self.mark.filter(|mark| extent.is_under(*mark));
        let Some((mark, (index, _))) = mark.zip(self.signed_end()) else { return };
        let is_active = index + 1 == self.segments.len();
        self.segments.truncate(index + 1);
        self.is_open_ended = false;
        let last = &mut self.segments[index];
        if is_active || mark.offset < last.end_offset {
            (last.end_offset, last.end_seq) = (mark.offset, mark.next_seq);
        }
    }
}
