//! Joins the scanned segments into one history under the head's signature.
//!
//! The signature covers the chain's hash at the mark, and so each commit back to the nearest break
//! in the chain. A record after the break, covered in the same way, names the hash at which the part
//! before it ends, and so on back to the start. The manifest and the segments' headers, whose tags
//! an auditor cannot check, only ever add demands.

use inkwal_proto::{JournalId, Seq};

use super::scan::Scanned;
use super::{Account, Cause, Report};
use crate::Damage;
use crate::format::{Origin, Segment, Tip};
use crate::store::Store;

/// A segment's place in the log, and an offset in it.
pub(super) type Position = (usize, u64);

/// A place where commits are missing from the chain by a repair.
#[derive(Debug)]
pub(super) struct Break {
    /// The place of the segment after it.
    pub(super) index: usize,
    /// Where its earliest record lies.
    pub(super) recorded: Position,
}

#[derive(Debug)]
pub(super) struct History<'a> {
    store: &'a Store,
    journal: JournalId,
    pub(super) scans: &'a [Scanned],
    pub(super) breaks: Vec<Break>,
    /// Where the head mark claims to be.
    mark: Position,
}

impl<'a> History<'a> {
    pub(super) fn new(store: &'a Store, journal: JournalId, scans: &'a [Scanned]) -> Self {
        History { store, journal, scans, breaks: Vec::new(), mark: (0, 0) }
    }

    pub(super) fn judge(&mut self, report: &mut Report) {
        let mark_fault = self.place_mark(report);
        for (index, scan) in self.scans.iter().enumerate() {
            if let Some(start) = &scan.start {
                let joined = match index.checked_sub(1).map(|before| &self.scans[before].end) {
                    None => self.check_start(start, report),
                    Some(Some(before)) => self.check_join(index, before, start),
                    // Its damage is listed already.
                    Some(None) => Ok(()),
                };
                report.faults.extend(joined.err());
            }
            report.faults.extend(scan.faults.iter().cloned());
            report.segments.push(scan.segment);
            report.events += scan.events;
            report.commits += scan.commits;
            report.torn |= scan.torn;
        }
        report.faults.extend(mark_fault);
        for (_, account) in self.accounts_from(0) {
            let is_known = || report.accounts.iter().any(|known| known.cause == account.cause);
            if !matches!(account.cause, Cause::Retention { .. }) && !is_known() {
                report.accounts.push(account.clone());
            }
        }
    }

    /// Finds the head mark, and says what is wrong if the log does not pass through it.
    fn place_mark(&mut self, report: &mut Report) -> Option<Damage> {
        // With no mark to go by the verification has failed, and no record need be doubted as well.
        self.mark = (self.scans.len(), 0);
        let (mark, first) = (report.head?.mark, self.scans.first()?.segment.first_seq);
        let Some(index) = self.scans.iter().position(|scan| scan.segment.id == mark.segment) else {
            let what = "the head mark is in a segment that the manifest does not list";
            let end = self.scans.last()?.segment.end_seq;
            return Some(
                Damage::new(self.store.manifest(), 0, what).affecting(end, Some(mark.next_seq)),
            );
        };
        self.mark = (index, mark.offset);
        let scan = &self.scans[index];
        let Some(marked) = scan.marked_commits else {
            let what = "the log is not the one that the head mark signs";
            let damage =
                Damage::new(self.store.head(), 0, what).affecting(first, Some(mark.next_seq));
            return scan.faults.is_empty().then_some(damage);
        };
        report.unsigned_commits =
            self.scans[index..].iter().map(|scan| scan.commits).sum::<u64>() - marked;
        None
    }

    fn check_start(&mut self, start: &Tip, report: &mut Report) -> Result<(), Damage> {
        let (segment, first) = (&self.scans[0].segment, Tip::first(self.journal));
        if segment.lost.is_some() && !self.records_first_loss(start) {
            let what = "the manifest names a loss before it that no signed record does";
            return Err(self.fault(segment, what, segment.first_seq));
        }
        if first.links_to(start, Origin::Rotation) {
            return Ok(());
        }
        let Some((recorded, account)) = self.signed_account(0, None, start) else {
            let what = "the log starts here, and no signed record accounts for what came before";
            return Err(self.fault(segment, what, Seq(1)));
        };
        match account.cause {
            Cause::Retention { .. } => report.accounts.push(account.clone()),
            // A repair names the start again even if it was retention that made it.
            _ if segment.lost.is_none() => {}
            _ => self.breaks.push(Break { index: 0, recorded }),
        }
        Ok(())
    }

    /// Retention may since have dropped the part before the break, so any such part will do.
    fn records_first_loss(&self, start: &Tip) -> bool {
        let listed = (start.next_seq, start.hash, self.scans[0].segment.lost);
        self.accounts_from(0).take_while(|(at, _)| *at < self.mark).any(|(_, account)| {
            matches!(account.cause, Cause::Repair { first_kept, hash, lost, .. }
                if (first_kept, hash, lost) == listed)
        })
    }

    fn check_join(&mut self, index: usize, before: &Tip, start: &Tip) -> Result<(), Damage> {
        let segment = &self.scans[index].segment;
        if before.links_to(start, Origin::Rotation) && segment.lost.is_none() {
            return Ok(());
        }
        let may_name_a_loss = segment.origin == Origin::Repair;
        if !before.links_to(start, segment.origin) || segment.lost.is_some() && !may_name_a_loss {
            let what = "the segment does not link to the one before it";
            return Err(self.fault(segment, what, before.next_seq));
        }
        // The chain itself vouches that nothing is missing here, so a record may lag behind.
        if segment.origin == Origin::Cut {
            let is_pending = self.scans[index..].iter().all(|scan| scan.commits == 0);
            let mut accounts = self.accounts_from(index);
            if is_pending
                || accounts.any(|(_, account)| account.explains(Some(before), start, None))
            {
                return Ok(());
            }
        } else if let Some((recorded, _)) = self.signed_account(index, Some(before), start) {
            if before.hash != start.hash {
                self.breaks.push(Break { index, recorded });
            }
            return Ok(());
        }
        let what = "the log breaks here, and no signed record accounts for that";
        Err(self.fault(segment, what, before.next_seq))
    }

    /// Only a record after a break can vouch for what lies before it.
    fn signed_account(
        &self,
        index: usize,
        before: Option<&Tip>,
        start: &Tip,
    ) -> Option<(Position, &'a Account)> {
        let mut signed = self.accounts_from(index).take_while(|(at, _)| *at < self.mark);
        signed.find(|(_, account)| account.explains(before, start, self.scans[index].segment.lost))
    }

    fn accounts_from(
        &self,
        first: usize,
    ) -> impl Iterator<Item = (Position, &'a Account)> + use<'a> {
        self.scans.iter().enumerate().skip(first).flat_map(|(index, scan)| {
            scan.accounts.iter().map(move |(offset, account)| ((index, *offset), account))
        })
    }

    /// Puts the numbers from `from` up to the segment's first at stake.
    fn fault(&self, segment: &Segment, what: &str, from: Seq) -> Damage {
        Damage::new(self.store.segment(segment), 0, what).affecting(from, Some(segment.first_seq))
    }
}
