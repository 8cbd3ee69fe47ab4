//! Decides whether a log may be opened, and where it ends. It writes nothing.

use std::sync::Mutex;

use crate::check::{Depth, History, Scanned, SegmentCheck, Tear};
use crate::disk::Access;
use crate::format::{Commit, Head, Identity, Manifest, Mark, Origin, Segment, Tip};
use crate::mutex::lock;
use crate::parallel::in_parallel;
use crate::read::SegmentFile;
use crate::store::Store;
use crate::{Damage, Error, StartupCheck};

/// Is told how many bytes have been checked, and how many there are.
pub type Progress<'a> = &'a mut (dyn FnMut(u64, u64) + Send);
/// Is shown each whole commit of the active segment.
type See<'a> = &'a mut (dyn FnMut(&Commit<'_>) + Send);

/// A shorter log is read in less time than it takes to start threads.
const PARALLEL_BYTES: u64 = 2 << 20;
/// Bounds how much is read in vain past any damage.
const SEGMENTS_AT_ONCE: usize = 64;

pub(super) struct RecoveryScan<'a> {
    pub(super) store: &'a Store,
    /// Without it, the log is only to be read, and neither tags nor hashes are checked.
    pub(super) identity: Option<&'a Identity>,
    pub(super) manifest: &'a Manifest,
    pub(super) head: &'a Head,
    pub(super) check: StartupCheck,
}

/// What is known of a log that may be opened.
pub(super) struct Findings {
    /// Where the whole commits end.
    pub(super) tip: Tip,
    /// The torn commit after them, if there is one.
    pub(super) tear: Option<Tear>,
    pub(super) scans: Vec<Scanned>,
}

impl RecoveryScan<'_> {
    pub(super) fn run(&self, progress: Progress<'_>, see: See<'_>) -> Result<Findings, Error> {
        let scans = self.scan_segments(progress, see)?;
        // Tags show that the journal made every commit, so even a record past the mark counts.
        // Damage can hide a record, and is then the fault to report.
        let has_read_all = scans.iter().all(|scanned| scanned.end.is_some());
        let trusted_end = (has_read_all && self.identity.is_some()).then_some((scans.len(), 0));
        let history = History::new(self.store, self.manifest.journal, &scans, trusted_end);
        if let Some(fault) = history.faults.into_iter().next() {
            return Err(fault.into());
        }
        let end = scans.last().and_then(|active| Some((active.end.clone()?, active.tear)));
        let (tip, tear) = end.ok_or_else(|| Error::Stopped("no segment was read".into()))?;
        Ok(Findings { tip, tear, scans })
    }

    /// Checks each segment by itself. It may leave out those that come after a damaged one.
    fn scan_segments(&self, progress: Progress<'_>, see: See<'_>) -> Result<Vec<Scanned>, Error> {
        let segments = Vec::from_iter(self.manifest.segments().copied());
        let (mark, marked_index) = self.find_mark(&segments)?;
        let total = self.manifest.sealed.iter().map(|segment| segment.end_offset).sum();
        let (told, see) = (Mutex::new((progress, 0)), Mutex::new(see));
        let scan = |index: usize| {
            let (segment, is_active) = (segments[index], index + 1 == segments.len());
            let depth = match self.depth(index >= marked_index) {
                // Such a segment holds little but its record, which no reader may do without.
                Depth::Header if segment.origin == Origin::Erasure => Depth::Checksums,
                depth => depth,
            };
            let (identity, new) = (self.identity, SegmentCheck::new(segment, depth));
            let check = SegmentCheck { identity, mark, is_open_ended: is_active, ..new };
            let access = if is_active { Access::ReadDevice } else { Access::Read };
            let file =
                SegmentFile::open(self.store, self.manifest.journal, &segment, access, identity)?;
            let scanned = match is_active {
                true => check.run(&file, *lock(&see)),
                false => check.run(&file, &mut |_| {}),
            };
            let (progress, done) = &mut *lock(&told);
            *done = u64::min(*done + segment.end_offset, total);
            progress(*done, total);
            scanned
        };

        let mut scans = Vec::<Scanned>::new();
        for first in (0..segments.len()).step_by(SEGMENTS_AT_ONCE) {
            let end = segments.len().min(first + SEGMENTS_AT_ONCE);
            // The newest is begun first, since reading it from the device takes longest.
            let newest_first = match self.check {
                StartupCheck::Full if total >= PARALLEL_BYTES => {
                    in_parallel(end - first, |number| scan(end - 1 - number))
                }
                _ => Vec::from_iter((first..end).rev().map(scan)),
            };
            for scanned in newest_first.into_iter().rev() {
                scans.push(scanned?);
            }
            if scans[first..].iter().any(|scanned| !scanned.faults.is_empty()) {
                break;
            }
        }
        Ok(scans)
    }

    /// A forger can make any CRC fit. So before the journal builds on the segments from the mark's
    /// on, and signs them again, their content is held against the hashes that the head signs.
    fn depth(&self, is_from_mark_on: bool) -> Depth {
        match (is_from_mark_on, self.check) {
            (true, _) if self.identity.is_some() => Depth::Hashes,
            (false, StartupCheck::Tail) => Depth::Header,
            _ => Depth::Checksums,
        }
    }

    /// The mark that the log must reach, and the index of its segment. There is none after a repair
    /// that was interrupted before it replaced the head.
    fn find_mark(&self, segments: &[Segment]) -> Result<(Option<Mark>, usize), Error> {
        let mark = self.head.mark;
        let is_later_repair = |it: &Segment| it.origin == Origin::Repair && it.id > mark.segment;
        if segments.iter().any(is_later_repair) {
            return Ok((None, 0));
        }
        match segments.iter().position(|segment| segment.id == mark.segment) {
            Some(index) if self.head.journal == self.manifest.journal => Ok((Some(mark), index)),
            _ => {
                let what = "the head mark is in a segment that the manifest does not list";
                let damage = Damage::new(self.store.manifest(), 0, what);
                Err(damage.affecting(self.manifest.active.first_seq, Some(mark.next_seq)).into())
            }
        }
    }
}
