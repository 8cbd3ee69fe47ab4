//! The steps of a verification, in order.

use std::io;
use std::sync::Mutex;

use inkwal_proto::{Checkpoint, VerifierKey};

use super::history::History;
use super::roots::Roots;
use super::scan::{Job, Scanned};
use super::{Mismatch, Report, in_parallel};
use crate::Error;
use crate::disk::Access;
use crate::format::{Manifest, Segment};
use crate::identity::Identity;
use crate::mutex::lock;
use crate::read::SegmentFile;
use crate::store::Store;

/// So many of the oldest segments are opened at once, where retention can no longer take them.
const PINNED_SEGMENTS: usize = 64;
/// How often retention may overtake a verification before it gives up.
const ATTEMPTS: usize = 100;

pub struct Verify<'a> {
    pub store: &'a Store,
    /// With it the tags are checked too.
    pub identity: Option<&'a Identity>,
    /// What the head must be signed with. Without it: the identity's key, or the one it names.
    pub key: Option<VerifierKey>,
    /// The texts of checkpoints that the log must match.
    pub checkpoints: &'a [Vec<u8>],
    /// Told how many bytes have been checked, and of about how many.
    pub progress: &'a (dyn Fn(u64, u64) + Sync),
}

impl std::fmt::Debug for Verify<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Verify").field("store", self.store).finish_non_exhaustive()
    }
}

impl<'a> Verify<'a> {
    /// A verification with no identity, key or checkpoint yet.
    pub fn new(store: &'a Store) -> Self {
        Verify { store, identity: None, key: None, checkpoints: &[], progress: &|_, _| {} }
    }

    /// Damage is in the report. An error means that there is no log, or that it cannot be read.
    pub fn run(&self) -> Result<Report, Error> {
        for _ in 0..ATTEMPTS {
            if let Some(report) = self.roots()?.map_or(Ok(None), |roots| self.attempt(roots))? {
                return Ok(report);
            }
        }
        let why = io::Error::other("retention drops segments faster than they can be read");
        Err(Error::io("verify", self.store.wal(), why))
    }

    /// `None` if retention took a segment before it was read.
    fn attempt(&self, roots: Roots) -> Result<Option<Report>, Error> {
        let Roots { manifest, head, spoiled_slot, faults } = roots;
        let key = self.key.or(head.map(|head| head.verifier_key()));
        let read = |text| {
            Checkpoint::verify(text, &key.ok_or(Mismatch::Damaged)?).map_err(Mismatch::Unsigned)
        };
        let checkpoints = Vec::from_iter(self.checkpoints.iter().map(read));
        let mut report = Report { faults, head, spoiled_slot, ..Report::default() };
        let Some(manifest) = manifest else {
            let unchecked = |checkpoint: Result<_, _>| checkpoint.and(Err(Mismatch::Damaged));
            report.checkpoints = checkpoints.into_iter().map(unchecked).collect();
            return Ok(Some(report));
        };
        let wanted = Vec::from_iter(checkpoints.iter().flatten().copied());
        let Some(scans) = self.scan_all(&manifest, &report, &wanted)? else { return Ok(None) };

        let mut history = History::new(self.store, manifest.journal, &scans);
        history.judge(&mut report);
        let is_whole = report.faults.is_empty();
        let check = |checkpoint: Result<_, _>| history.check(&checkpoint?, is_whole);
        report.checkpoints = checkpoints.into_iter().map(check).collect();
        Ok(Some(report))
    }

    fn scan_all(
        &self,
        manifest: &Manifest,
        report: &Report,
        checkpoints: &[Checkpoint],
    ) -> Result<Option<Vec<Scanned>>, Error> {
        let segments = Vec::from_iter(manifest.segments().copied());
        // From the device: the cache can hold bytes that the disk has since lost, or never got.
        let open = |segment: &Segment| {
            SegmentFile::open(
                self.store,
                manifest.journal,
                segment,
                Access::ReadDevice,
                self.identity,
            )
        };
        let pinned = Vec::from_iter(segments.iter().take(PINNED_SEGMENTS).map(|s| open(s).ok()));

        let mark = report.head.map(|head| head.mark);
        let end = |segment: &Segment| {
            let marked = mark.filter(|mark| mark.segment == segment.id);
            segment.end_offset.max(marked.map_or(0, |mark| mark.offset))
        };
        let total = segments.iter().map(end).fold(0, u64::saturating_add);
        let done = Mutex::new(0);
        // Told under the lock, so that the count never goes back.
        let advance = |bytes: u64| {
            let mut done = lock(&done);
            *done += bytes;
            (self.progress)(*done, total);
        };

        let scans = in_parallel(segments.len(), |index| {
            let job = Job {
                segment: segments[index],
                is_active: index + 1 == segments.len(),
                identity: self.identity,
                mark,
                checkpoints,
                advance: &advance,
            };
            let scanned = match pinned.get(index) {
                Some(Some(file)) => job.scan(file),
                _ => open(&job.segment).and_then(|file| job.scan(&file)),
            };
            match scanned {
                Err(Error::Missing(_)) if !self.is_listed(&job.segment)? => Ok(None),
                Err(error) => Scanned::unreadable(self.store, job.segment, error).map(Some),
                Ok(scanned) => Ok(Some(scanned)),
            }
        });
        scans.into_iter().collect()
    }

    fn is_listed(&self, segment: &Segment) -> Result<bool, Error> {
        let manifest = self.manifest(&mut Vec::new())?;
        Ok(manifest.is_none_or(|now| now.segments().any(|listed| listed.id == segment.id)))
    }
}
