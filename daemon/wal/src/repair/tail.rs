//! What may have followed the last good commit: which numbers are lost, and which are safe to use.

use inkwal_proto::Seq;

use super::inventory::{Evidence, Inventory};
use super::salvage::{Ending, Seen};
use crate::Options;
use crate::format::{EVENT_OVERHEAD_BYTES, MAX_COMMIT_BYTES, SEGMENT_HEADER_BYTES};

/// More events than the largest segment can hold.
const SEGMENT_EVENTS: u64 = 200_000_000;
const _: () = assert!(
    SEGMENT_EVENTS * EVENT_OVERHEAD_BYTES as u64
        > 2 * Options::MAX_SEGMENT_BYTES + MAX_COMMIT_BYTES as u64
);
/// The skip over an unknown history when the clock is of no use.
const HISTORY_EVENTS: u64 = 1 << 40;

#[derive(Debug, Clone, Copy)]
pub(super) struct Tail {
    /// No event that may have been acknowledged has this number or a higher one.
    pub(super) lost_end: Seq,
    /// No event at all has.
    pub(super) resume_seq: Seq,
}

impl Tail {
    pub(super) fn judge(inventory: &Inventory, seen: &Seen, restored: bool, now_us: u64) -> Self {
        let (mark, newest) = (inventory.mark(), inventory.newest_id());
        let durable_end = (inventory.listed().map(|segment| segment.end_seq))
            .chain(inventory.sources.iter().map(|source| source.first_seq))
            .chain(mark.map(|mark| mark.next_seq))
            .fold(seen.good_end.max(seen.durable_end), Seq::max);
        let known_end = durable_end.max(seen.announced_end);

        let mark_offset = mark.filter(|mark| mark.segment == newest).map(|mark| mark.offset);
        let Ending { offset, used_bytes, size_bytes } =
            seen.ending.unwrap_or(Ending { offset: 0, used_bytes: 0, size_bytes: 0 });
        let cut_short = size_bytes < mark_offset.unwrap_or(SEGMENT_HEADER_BYTES);
        let offset = offset.max(mark_offset.unwrap_or_default());
        let could_hold = size_bytes.saturating_sub(offset).div_ceil(EVENT_OVERHEAD_BYTES as u64);

        let head_lost = matches!(inventory.head, Evidence::Lost(_));
        let stopped_clean = matches!(inventory.head, Evidence::Mark { mark, clean: true }
            if (mark.segment, mark.next_seq) == (newest, known_end));
        let active_id = inventory.manifest.as_ref().map(|manifest| manifest.active.id);
        let is_last_segment = active_id == Some(newest);

        let mut resume = known_end.0.saturating_add(could_hold);
        if restored || !stopped_clean && !is_last_segment && (head_lost || cut_short) {
            // Any number of segments may be gone. A journal that averages under a million events a
            // second stays below the clock, even if it has been through this before.
            resume = if now_us > resume { now_us } else { resume.saturating_add(HISTORY_EVENTS) };
        } else if !stopped_clean && (head_lost || cut_short || !is_last_segment) {
            resume = resume.saturating_add(SEGMENT_EVENTS);
        }

        // Bad bytes past a mark that the log reaches are a torn commit, which nobody was told of.
        let ragged = used_bytes > offset || known_end > seen.good_end;
        let ends_early = cut_short || durable_end > seen.good_end || head_lost && ragged;
        let open_ended = restored || ends_early && !stopped_clean;
        let resume_seq = Seq(resume);
        Tail { lost_end: if open_ended { resume_seq } else { durable_end }, resume_seq }
    }
}
