//! What a verification found.

use std::ops::Range;

use inkwal_proto::{Seq, SeqSet};

use super::checkpoints::Mismatch;
use crate::Damage;
use crate::check::{Account, History};
use crate::format::{Erasure, Head, Segment};

/// Unless `faults` is empty, nothing else in it is proved.
#[derive(Debug, Default)]
pub struct Report {
    /// Each damaged range, broken link, and loss that no signed record accounts for.
    pub faults: Vec<Damage>,
    /// The compressed segments that have bad blocks, with how many. Unless a fault says otherwise,
    /// parity has made up for them.
    pub bad_blocks: Vec<(Segment, usize)>,
    /// The newer slot. With no faults, the log is the one that it signs, up to its mark.
    pub head: Option<Head>,
    /// Whether the head's other slot is unreadable, and so may have held a later mark.
    pub spoiled_slot: bool,
    /// The listed segments, each with the end that was checked.
    pub segments: Vec<Segment>,
    pub events: u64,
    pub commits: u64,
    /// Whole commits past the head mark.
    pub unsigned_commits: u64,
    /// Whether bytes that are no commit follow the last whole one.
    pub torn: bool,
    /// Whether the end of the log was unsigned at first, and a running daemon then signed it.
    pub was_signed_meanwhile: bool,
    /// The retention that the log starts with, and every cut and repair since.
    pub accounts: Vec<Account>,
    /// Each erasure that a signed record or statement names, with those of its events that are in
    /// the log.
    pub erasures: Vec<Erasure>,
    /// How many of those events are hidden from readers, but still in their segments.
    pub unapplied_erasures: u64,
    /// For each checkpoint, the events that it vouches for.
    pub checkpoints: Vec<Result<Range<Seq>, Mismatch>>,
}

impl Report {
    /// Adds what the segments hold. The head mark claims to be in the one at `marked_index`.
    pub(super) fn sum_up(&mut self, history: &History<'_>, marked_index: usize) {
        self.faults.extend_from_slice(&history.faults);
        self.faults.extend(history.unlisted_erasures());
        self.accounts = history.accounts();
        for scan in history.scans {
            self.segments.push(scan.segment);
            if !scan.bad_blocks.is_empty() && scan.faults.is_empty() {
                self.bad_blocks.push((scan.segment, scan.bad_blocks.len()));
            }
            self.events += scan.events;
            self.commits += scan.commits;
            self.torn |= scan.tear.is_some();
        }
        let (seqs, signed_end) = (self.seqs(), self.head.map_or(Seq(0), |head| head.mark.next_seq));
        let kept = SeqSet::from_iter([seqs.start..=Seq(seqs.end.0.saturating_sub(1))]);
        for scan in history.scans {
            for erasure in scan.stated.iter().cloned().chain(scan.recorded(signed_end)) {
                Erasure { events: erasure.events.intersection(&kept), ..erasure }
                    .merge_into(&mut self.erasures);
            }
        }
        self.erasures.retain(|erasure| !erasure.events.is_empty());
        let stated = history.scans.iter().map(|scan| Erasure::events_of(&scan.stated).count());
        self.unapplied_erasures =
            Erasure::events_of(&self.erasures).count().saturating_sub(stated.sum());
        let from_mark_on = &history.scans[marked_index..];
        if let Some((signed, _)) = from_mark_on.first().and_then(|scan| scan.marked.as_ref()) {
            self.unsigned_commits = from_mark_on.iter().map(|it| it.commits).sum::<u64>() - signed;
        }
    }

    /// From the first sequence number that is kept to the one after the last.
    pub fn seqs(&self) -> Range<Seq> {
        let ends = self.segments.first().zip(self.segments.last());
        ends.map(|(first, last)| first.first_seq..last.end_seq).unwrap_or_default()
    }
}
