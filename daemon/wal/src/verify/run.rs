//! The steps of a verification, in order.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use inkwal_proto::{Checkpoint, SeqSet, VerifierKey};

use super::checkpoints::{Mismatch, check_erasures};
use super::plan::Plan;
use super::report::Report;
use super::roots::{RootReader, Roots};
use super::unsigned::Extent;
use crate::check::{Depth, History, Scanned, SegmentCheck};
use crate::disk::Access;
use crate::format::{Identity, Manifest, SEGMENT_HEADER_BYTES, Segment};
use crate::mutex::lock;
use crate::parallel::in_parallel;
use crate::read::{Reader, SegmentFile, View};
use crate::store::Store;
use crate::{Damage, Error};

/// So many of the oldest segments are opened at once, where retention can no longer take them.
const HELD_SEGMENTS: usize = 64;
/// How often retention may overtake a verification before it gives up.
const ATTEMPTS: usize = 100;
/// Progress is told of this much at a time.
const STEP_BYTES: u64 = 1 << 20;

pub struct Verify<'a> {
    pub store: &'a Store,
    /// With it the tags are checked too.
    pub identity: Option<&'a Identity>,
    /// What the head must be signed with. Without it: the identity's key, or the one it names.
    pub key: Option<VerifierKey>,
    /// The texts of checkpoints that the log must match.
    pub checkpoints: &'a [Vec<u8>],
    /// The records of the erasures that a checkpoint may cover.
    pub allowed_erasures: SeqSet,
    /// How long a running daemon is given to sign the commits that it has just written.
    pub patience: Duration,
    /// Told how many bytes have been checked, and of about how many.
    pub progress: &'a (dyn Fn(u64, u64) + Sync),
}

impl std::fmt::Debug for Verify<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Verify").field("store", self.store).finish_non_exhaustive()
    }
}

impl<'a> Verify<'a> {
    /// A verification with no identity, key or checkpoint yet, which waits for no signature.
    pub fn new(store: &'a Store) -> Self {
        let (patience, progress) = (Duration::ZERO, &|_, _| {});
        Verify {
            store,
            identity: None,
            key: None,
            checkpoints: &[],
            allowed_erasures: SeqSet::default(),
            patience,
            progress,
        }
    }

    /// Damage is in the report. An error means that there is no log, or that it cannot be read.
    pub fn run(&self) -> Result<Report, Error> {
        self.run_until_done(false).map(|(report, _)| report)
    }

    /// Like [`run`](Self::run). If nothing is wrong, it also returns a reader of the signed events.
    /// That reader fails rather than give a byte that differs from what was verified.
    pub fn run_and_open(&self) -> Result<(Report, Option<Reader>), Error> {
        self.run_until_done(true)
    }

    fn run_until_done(&self, opens: bool) -> Result<(Report, Option<Reader>), Error> {
        for _ in 0..ATTEMPTS {
            let extent = Extent::await_signature(self.store, self.patience);
            // Retention may have taken the segment that was active a moment ago. Any lasting
            // failure is met again below, where it is reported.
            let extent = extent.or_else(|_| Extent::await_signature(self.store, self.patience));
            if let Some(roots) = self.root_reader().roots()?
                && let Some(outcome) = self.attempt(roots, extent.ok(), opens)?
            {
                return Ok(outcome);
            }
        }
        let why = io::Error::other("retention drops segments faster than they can be read");
        Err(Error::io("verify", self.store.wal(), why))
    }

    fn root_reader(&self) -> RootReader<'a> {
        RootReader { store: self.store, identity: self.identity, key: self.key }
    }

    /// `None` if retention took a segment before it was read.
    fn attempt(
        &self,
        roots: Roots,
        extent: Option<Extent>,
        opens: bool,
    ) -> Result<Option<(Report, Option<Reader>)>, Error> {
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
            return Ok(Some((report, None)));
        };

        let mut plan = Plan::new(&manifest, head.map(|head| head.mark), opens);
        plan.public_key = head.map(|head| head.public_key);
        plan.checkpoints.extend(checkpoints.iter().flatten());
        if let Some(extent) = extent.filter(|_| report.faults.is_empty()) {
            plan.leave_out_later_commits(extent);
            report.was_signed_meanwhile = extent.was_signed_meanwhile;
        }
        let Some(scans) = self.scan_all(&manifest, &plan)? else { return Ok(None) };

        // With no mark to go by the verification has failed, and no record need be doubted as well.
        let signed_end = plan.signed_end().unwrap_or((scans.len(), 0));
        let history = History::new(self.store, manifest.journal, &scans, Some(signed_end));
        report.sum_up(&history, signed_end.0);
        if let Some(mark) = plan.mark.filter(|_| plan.signed_end().is_none()) {
            let what = "the head mark is in a segment that the manifest does not list";
            let damage = Damage::new(self.store.manifest(), 0, what);
            report.faults.push(damage.affecting(report.seqs().end, Some(mark.next_seq)));
        }
        let is_whole = report.faults.is_empty();
        let check = |checkpoint: Result<_, _>| {
            let covered = history.check(&checkpoint?, is_whole)?;
            check_erasures(covered, &report.erasures, &self.allowed_erasures)
        };
        report.checkpoints = checkpoints.into_iter().map(check).collect();

        let may_read = opens && is_whole && report.checkpoints.iter().all(Result::is_ok);
        let view = signed_view(manifest, &scans).filter(|_| may_read);
        let reader = view.map(|view| Reader::verified(self.store.clone(), view, plan.pins));
        if let Some(reader) = &reader {
            scans.iter().for_each(|scanned| scanned.register(reader));
        }
        Ok(Some((report, reader)))
    }

    fn scan_all(&self, manifest: &Manifest, plan: &Plan) -> Result<Option<Vec<Scanned>>, Error> {
        let Plan { segments, mark, checkpoints, .. } = plan;
        // The page cache can hold bytes that the device has since lost, or never got.
        let open = |segment: &Segment| {
            let (journal, access) = (manifest.journal, Access::ReadDevice);
            SegmentFile::open(self.store, journal, segment, access, self.identity)?
                .pinned(plan.pins.get(&segment.id))
        };
        let held = Vec::from_iter(segments.iter().take(HELD_SEGMENTS).map(|it| open(it).ok()));

        let end = |segment: &Segment| {
            let marked = mark.filter(|mark| mark.segment == segment.id);
            segment.end_offset.max(marked.map_or(0, |mark| mark.offset))
        };
        let total = segments.iter().map(end).fold(0, u64::saturating_add);
        let done = Mutex::new(0);
        // Progress is told under the lock, so that the count never goes back.
        let advance = |bytes: u64| {
            let mut done = lock(&done);
            *done += bytes;
            (self.progress)(*done, total);
        };

        let scan = |index: usize, file: &SegmentFile| {
            let check = SegmentCheck {
                is_open_ended: plan.is_open_ended && index + 1 == segments.len(),
                identity: self.identity,
                public_key: plan.public_key,
                mark: *mark,
                checkpoints,
                ..SegmentCheck::new(segments[index], Depth::Hashes)
            };
            let mut untold = SEGMENT_HEADER_BYTES;
            let scanned = check.run(file, &mut |commit| {
                untold += u64::from(commit.header.padded_bytes);
                if untold >= STEP_BYTES {
                    advance(std::mem::take(&mut untold));
                }
            });
            advance(untold);
            scanned
        };
        let scans = in_parallel(segments.len(), |index| {
            let scanned = match held.get(index) {
                Some(Some(file)) => scan(index, file),
                _ => open(&segments[index]).and_then(|file| scan(index, &file)),
            };
            match scanned {
                Err(Error::Missing(_)) if !self.is_listed(&segments[index])? => Ok(None),
                Err(error) => Scanned::unreadable(self.store, segments[index], error).map(Some),
                Ok(scanned) => Ok(Some(scanned)),
            }
        });
        scans.into_iter().collect()
    }

    fn is_listed(&self, segment: &Segment) -> Result<bool, Error> {
        let manifest = self.root_reader().manifest(&mut Vec::new())?;
        Ok(manifest.is_none_or(|now| now.segments().any(|listed| listed.id == segment.id)))
    }
}

/// The log up to the head mark, if the scans have met that.
fn signed_view(manifest: Manifest, scans: &[Scanned]) -> Option<View> {
    let index = scans.iter().position(|scan| scan.marked.is_some())?;
    let (_, tip) = scans[index].marked.clone()?;
    let sealed = scans[..index].iter().map(|scan| scan.segment).collect();
    let manifest = Manifest { sealed, active: scans[index].segment, ..manifest };
    Some(View { manifest: Arc::new(manifest), tip })
}
