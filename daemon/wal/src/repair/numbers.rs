//! Which of the numbers that a repaired log skips are losses, and so what its manifest says.

use std::collections::HashSet;
use std::ops::Range;

use inkwal_proto::{Gap, Seq};

use super::earlier::Earlier;
use super::inventory::Inventory;
use super::salvage::{Content, Part};
use crate::format::{Origin, Segment, Tip};

/// What is known of which sequence numbers stood for events.
pub(super) struct Numbers {
    /// Those that may have, less what retention dropped.
    used: Vec<Range<Seq>>,
    /// What earlier repairs lost.
    pub(super) recorded: Vec<Gap>,
    /// Those of the records of erasures.
    erasures: HashSet<Seq>,
}

impl Numbers {
    pub(super) fn new(inventory: &Inventory, earlier: &Earlier) -> Self {
        let (floor, no_end) = (earlier.first_kept, Seq(u64::MAX));
        let mut recorded = Vec::from_iter(inventory.listed().filter_map(|segment| segment.lost));
        let mut used = Vec::new();
        let unlisted_from = inventory.manifest.as_ref().map_or(Seq(1), |manifest| {
            let sealed = manifest.sealed.iter();
            used.extend(sealed.map(|segment| segment.first_seq.max(floor)..segment.end_seq));
            manifest.active.first_seq
        });
        let unlisted_from = unlisted_from.max(floor);
        used.push(unlisted_from..no_end);
        recorded.extend(earlier.gaps.iter().filter(|gap| gap.last >= unlisted_from));
        Numbers { used, recorded, erasures: earlier.erasures.clone() }
    }

    /// What is lost among these numbers. Where the chain is not `broken`, only an earlier repair can
    /// have lost any.
    pub(super) fn lost_in(&self, range: Range<Seq>, broken: bool) -> Option<Gap> {
        let recorded = self.recorded.iter().map(|gap| gap.first..Seq(gap.last.0.saturating_add(1)));
        let ranges = recorded.chain(self.used.iter().filter(|_| broken).cloned());
        ranges
            .map(|lost| lost.start.max(range.start)..lost.end.min(range.end))
            .filter(|lost| !lost.is_empty())
            .reduce(|all, lost| all.start.min(lost.start)..all.end.max(lost.end))
            .map(|lost| Gap::new(lost.start, Seq(lost.end.0 - 1)))
    }

    pub(super) fn entries(&self, parts: &[Part]) -> Vec<Segment> {
        let ends = [None].into_iter().chain(parts.iter().map(|part| Some(&part.end)));
        ends.zip(parts).map(|(before, part)| self.entry(before, part)).collect()
    }

    fn entry(&self, before: Option<&Tip>, part: &Part) -> Segment {
        let start = &part.start;
        let broken = before.is_none_or(|before| before.hash != start.hash);
        let from = before.map_or(Seq(1), |before| before.next_seq);
        let lost = self.lost_in(from..start.next_seq, broken);
        let origin = match (before, &part.content) {
            (_, Content::Kept(Some(Origin::Repair))) => Origin::Repair,
            _ if lost.is_some() => Origin::Repair,
            (None, Content::Kept(listed)) => listed.unwrap_or(Origin::Rotation),
            (Some(before), _) if before.links_to(start, Origin::Rotation) => {
                let starts_with_erasure = self.erasures.contains(&start.next_seq);
                if starts_with_erasure { Origin::Erasure } else { Origin::Rotation }
            }
            (Some(before), _) if before.links_to(start, Origin::Cut) => Origin::Cut,
            _ => Origin::Repair,
        };
        Segment { lost, ..Segment::starting(start, origin).ending(&part.end) }
    }
}
