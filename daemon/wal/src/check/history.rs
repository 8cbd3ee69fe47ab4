//! Joins the scanned segments into one history under the head's signature.
//!
//! The signature covers the chain's hash at the mark, and so each commit back to the nearest break
//! in the chain. A record after the break, covered in the same way, names the hash at which the part
//! before it ends, and so on back to the start. The manifest and the segments' headers, whose tags
//! an auditor cannot check, only ever add demands.

use inkwal_proto::{JournalId, Seq};

use super::accounts::{Account, Cause};
use super::segment::Scanned;
use crate::Damage;
use crate::format::{Origin, Segment, Tip};
use crate::store::Store;

/// A segment's index in the log, and an offset in that segment.
pub(crate) type LogOffset = (usize, u64);

/// A place where commits are missing from the chain by a repair.
#[derive(Debug)]
pub(crate) struct Break {
    /// The index of the segment after it.
    pub(crate) index: usize,
    /// Where its earliest record lies.
    pub(crate) recorded: LogOffset,
}

#[derive(Debug)]
pub(crate) struct History<'a> {
    store: &'a Store,
    journal: JournalId,
    pub(crate) scans: &'a [Scanned],
    /// Only records before this count. `None` if some segments were not read, and so no record
    /// can be demanded.
    trusted_end: Option<LogOffset>,
    pub(crate) breaks: Vec<Break>,
    /// The faults in the segments and between them, in the order of the log.
    pub(crate) faults: Vec<Damage>,
    /// The record of the retention that the log starts with.
    retention: Option<&'a Account>,
}

impl<'a> History<'a> {
    /// Joins the segments, and demands a record before `trusted_end` for every break.
    pub(crate) fn new(
        store: &'a Store,
        journal: JournalId,
        scans: &'a [Scanned],
        trusted_end: Option<LogOffset>,
    ) -> Self {
        let (breaks, faults, retention) = Default::default();
        let mut history = History { store, journal, scans, trusted_end, breaks, faults, retention };
        for (index, scan) in scans.iter().enumerate() {
            if let Some(start) = &scan.start {
                let joined = match index.checked_sub(1).map(|before| &scans[before].end) {
                    None => history.check_start(start),
                    Some(Some(before)) => history.check_join(index, before, start),
                    // The segment before was not read, or its damage is listed already.
                    Some(None) => Ok(()),
                };
                history.faults.extend(joined.err());
            }
            history.faults.extend(scan.faults.iter().cloned());
        }
        history
    }

    /// The retention that the log starts with, and every cut and repair since.
    pub(crate) fn accounts(&self) -> Vec<Account> {
        let mut accounts = Vec::from_iter(self.retention.cloned());
        for (_, account) in self.accounts_from(0) {
            let is_known = accounts.iter().any(|known| known.cause == account.cause);
            if !matches!(account.cause, Cause::Retention { .. } | Cause::Erasure) && !is_known {
                accounts.push(account.clone());
            }
        }
        accounts
    }

    /// A plain read looks for the record of an erasure only where the manifest says that one is.
    /// These are the records that it would miss, and so show their events if those are still there.
    pub(crate) fn unlisted_erasures(&self) -> Vec<Damage> {
        let mut faults = Vec::new();
        for (before, scan) in self.scans.iter().zip(self.scans.iter().skip(1)) {
            let (segment, join) = (&scan.segment, before.end.as_ref().zip(scan.start.as_ref()));
            let carries_on = join.is_some_and(|(end, start)| end.links_to(start, Origin::Erasure));
            let is_listed = segment.origin == Origin::Erasure;
            let has_record = scan.accounts.iter().any(|(_, it)| it.cause == Cause::Erasure);
            if has_record && carries_on && !is_listed {
                let what = format!("it hides the erasure that {} records", segment.file_name());
                faults.push(Damage::new(self.store.manifest(), 0, what));
            }
        }
        faults
    }

    fn check_start(&mut self, start: &Tip) -> Result<(), Damage> {
        if self.trusted_end.is_none() {
            return Ok(());
        }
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
            Cause::Retention { .. } => self.retention = Some(account),
            // A repair names the start again even if it was retention that made it.
            _ if segment.lost.is_none() => {}
            _ => self.breaks.push(Break { index: 0, recorded }),
        }
        Ok(())
    }

    /// Retention may since have dropped the part before the break, so any such part will do.
    fn records_first_loss(&self, start: &Tip) -> bool {
        let listed = (start.next_seq, start.hash, self.scans[0].segment.lost);
        self.accounts_from(0).take_while(|(at, _)| Some(*at) < self.trusted_end).any(
            |(_, account)| {
                matches!(account.cause, Cause::Repair { first_kept, hash, lost, .. }
                if (first_kept, hash, lost) == listed)
            },
        )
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
        if self.trusted_end.is_none() {
            return Ok(());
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
    ) -> Option<(LogOffset, &'a Account)> {
        let mut signed =
            self.accounts_from(index).take_while(|(at, _)| Some(*at) < self.trusted_end);
        signed.find(|(_, account)| account.explains(before, start, self.scans[index].segment.lost))
    }

    fn accounts_from(
        &self,
        first: usize,
    ) -> impl Iterator<Item = (LogOffset, &'a Account)> + use<'a> {
        self.scans.iter().enumerate().skip(first).flat_map(|(index, scan)| {
            scan.accounts.iter().map(move |(offset, account)| ((index, *offset), account))
        })
    }

    /// Puts the numbers from `from` up to the segment's first at stake.
    fn fault(&self, segment: &Segment, what: &str, from: Seq) -> Damage {
        Damage::new(self.store.segment(segment), 0, what).affecting(from, Some(segment.first_seq))
    }
}
