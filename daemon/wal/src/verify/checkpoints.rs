//! Holds the history against a checkpoint that was taken away earlier.

use std::ops::Range;

use inkwal_proto::{Checkpoint, Seq, SeqSet, VerifyError};

use crate::check::{Break, History};
use crate::format::{Erasure, Tip};

/// Why a checkpoint does not vouch for the log.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Mismatch {
    #[error(transparent)]
    Unsigned(VerifyError),
    #[error("the log's history is not the one that it signs: the journal was rewritten")]
    Rewritten,
    #[error("the log ends before it: the journal was cut, or an older copy was put back")]
    Shorter,
    #[error("it can no longer be checked: retention has dropped every event that it covers")]
    Retention,
    #[error("it can no longer be checked: a repair has lost or cut events that it covers")]
    Repair,
    #[error(
        "its tree is not in the log: an older copy was put back, or a repair or retention took it"
    )]
    OtherTree,
    #[error("it cannot be checked against a damaged log")]
    Damaged,
    #[error(
        "events that it covers have been erased. Look at the record of each erasure, and accept \
         them with --allow-erased {0}"
    )]
    Erased(SeqSet),
}

/// Fails if a checkpoint for these events covers an erasure whose record is not among `allowed`.
pub(super) fn check_erasures(
    covered: Range<Seq>,
    erasures: &[Erasure],
    allowed: &SeqSet,
) -> Result<Range<Seq>, Mismatch> {
    let inside = erasures.iter().filter(|erasure| erasure.events.overlaps(covered.clone()));
    let records: SeqSet = inside.map(|erasure| erasure.record..=erasure.record).collect();
    if records.without(allowed).is_empty() { Ok(covered) } else { Err(Mismatch::Erased(records)) }
}

impl History<'_> {
    /// The events that the checkpoint vouches for. Its root covers the commit where it ends, and
    /// that commit's hash covers the log back to the start, across breaks recorded by then.
    pub(super) fn check(
        &self,
        checkpoint: &Checkpoint,
        is_whole: bool,
    ) -> Result<Range<Seq>, Mismatch> {
        let first = self.scans.first().map(|scan| scan.segment.first_seq).unwrap_or_default();
        let mut sightings =
            self.scans.iter().enumerate().flat_map(|(index, scan)| {
                scan.sightings.iter().map(move |sighting| (index, sighting))
            });
        match sightings.find(|(_, sighting)| sighting.checkpoint == *checkpoint) {
            Some((_, sighting)) if !sighting.same_root => Err(Mismatch::Rewritten),
            _ if !is_whole => Err(Mismatch::Damaged),
            Some((index, sighting)) => {
                let end = (index, sighting.offset);
                let is_later_loss = |found: &Break| found.index <= index && found.recorded >= end;
                match self.breaks.iter().any(is_later_loss) {
                    true => Err(Mismatch::Repair),
                    false => Ok(first..sighting.next_seq),
                }
            }
            None if checkpoint.size() == 0 => Ok(first..first),
            None => Err(self.why_unseen(checkpoint)),
        }
    }

    fn why_unseen(&self, checkpoint: &Checkpoint) -> Mismatch {
        let size = |tip: &Option<Tip>| {
            Some(tip.as_ref().filter(|tip| tip.tree.0 == checkpoint.tree())?.frontier.size())
        };
        let at_start = self.scans.first().and_then(|scan| size(&scan.start));
        let start_was_lost = self.breaks.first().is_some_and(|found| found.index == 0);
        if at_start.is_some_and(|size| size >= checkpoint.size()) && !start_was_lost {
            return Mismatch::Retention;
        }
        match self.scans.last().and_then(|scan| size(&scan.end)) {
            Some(size) if size < checkpoint.size() => Mismatch::Shorter,
            _ if self.scans.iter().any(|scan| size(&scan.start).is_some()) => Mismatch::Repair,
            _ => Mismatch::OtherTree,
        }
    }
}
