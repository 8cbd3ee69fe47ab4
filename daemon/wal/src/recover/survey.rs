//! Judges the log from its bytes: whole, torn at the very end, or damaged. It writes nothing.
//!
//! Only one commit is ever in flight, and the head mark is written only for durable commits. So a
//! crash can spoil the last commit alone, and only past the mark. All else is damage.

use std::sync::Mutex;

use inkwal_proto::Seq;

use crate::disk::Access;
use crate::format::{Commit, EVENT_OVERHEAD_BYTES, Head, Manifest, Mark, Origin, Segment, Tip};
use crate::identity::Identity;
use crate::mutex::lock;
use crate::read::{Scanner, SegmentFile};
use crate::store::Store;
use crate::verify::in_parallel;
use crate::{Damage, Error, StartupCheck};

/// Told how many bytes have been checked, and of how many.
pub type Progress<'a> = &'a mut (dyn FnMut(u64, u64) + Send);
/// Shown each whole commit of the newest segment.
pub(super) type See<'a> = &'a mut (dyn FnMut(&Commit<'_>) + Send);
/// Where a segment's whole commits end, and the tear after them.
type End = (Tip, Option<Tear>);

/// A shorter log is read sooner than threads are started.
const PARALLEL_BYTES: u64 = 2 << 20;
/// Bounds the findings that are held, and how much is read in vain past any damage.
const SEGMENTS_AT_ONCE: usize = 64;

/// Bytes after the last whole commit that are not all zeros.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Tear {
    /// How many, up to the last that is not zero.
    pub(crate) bytes: u64,
    /// The first sequence number that they cannot have held.
    pub(crate) resume_seq: Seq,
}

pub(super) struct Survey<'a> {
    pub(super) store: &'a Store,
    /// Without it, tags go unchecked.
    pub(super) identity: Option<&'a Identity>,
    pub(super) manifest: &'a Manifest,
    pub(super) head: &'a Head,
    pub(super) check: StartupCheck,
}

impl Survey<'_> {
    /// Where the whole commits end, and the tear after them if there is one.
    pub(super) fn run(&self, progress: Progress<'_>, see: See<'_>) -> Result<End, Error> {
        let (mark, see) = (self.mark()?, Mutex::new(see));
        let segments = Vec::from_iter(self.manifest.segments());
        let total = self.manifest.sealed.iter().map(|segment| segment.end_offset).sum();
        let told = Mutex::new((progress, 0));
        let read = |segment: &Segment| {
            let read = self.read(segment, mark, &see);
            let (progress, done) = &mut *lock(&told);
            *done = u64::min(*done + segment.end_offset, total);
            progress(*done, total);
            read
        };
        let mut before: Option<End> = None;
        for some in segments.chunks(SEGMENTS_AT_ONCE) {
            let mut found = match self.check {
                // The newest is begun first, since reading it from the device takes longest.
                StartupCheck::Full if total >= PARALLEL_BYTES => {
                    in_parallel(some.len(), |number| read(some[some.len() - 1 - number]))
                }
                _ => Vec::from_iter(some.iter().rev().copied().map(read)),
            };
            found.reverse();
            for (segment, found) in some.iter().zip(found) {
                let (start, end) = found?;
                if let Some((tip, _)) = before.filter(|end| !end.0.links_to(&start, segment.origin))
                {
                    let what = "it does not link to the segment before it";
                    let damage = Damage::new(self.store.segment(segment), 0, what);
                    return Err(damage.affecting(tip.next_seq, None).into());
                }
                before = end?;
            }
        }
        before.ok_or_else(|| Error::Stopped("the newest segment was not read".into()))
    }

    /// Judges one segment by itself. Returns its start, and its end if its commits were read.
    fn read(
        &self,
        segment: &Segment,
        mark: Option<Mark>,
        see: &Mutex<See<'_>>,
    ) -> Result<(Tip, Result<Option<End>, Error>), Error> {
        let is_active = segment.id == self.manifest.active.id;
        let access = if is_active { Access::ReadDevice } else { Access::Read };
        let journal = self.manifest.journal;
        let file = SegmentFile::open(self.store, journal, segment, access, self.identity)?;
        let walk = Walk { survey: self, mark: mark.filter(|mark| mark.segment >= segment.id) };
        let end = match is_active {
            true => walk.active(&file, *lock(see)).map(Some),
            false => walk.sealed(&file, segment).map(|tip| Some((tip?, None))),
        };
        Ok((file.header.start, end))
    }

    /// The mark that the log must reach. A repair overrides one that it had no time to replace.
    fn mark(&self) -> Result<Option<Mark>, Error> {
        let mark = self.head.mark;
        let mut segments = self.manifest.segments();
        if segments.clone().any(|found| found.origin == Origin::Repair && found.id > mark.segment) {
            return Ok(None);
        }
        if self.head.journal == self.manifest.journal && segments.any(|s| s.id == mark.segment) {
            return Ok(Some(mark));
        }
        let what = "the head mark is in a segment that the manifest does not list";
        let damage = Damage::new(self.store.manifest(), 0, what);
        Err(damage.affecting(self.manifest.active.first_seq, Some(mark.next_seq)).into())
    }
}

struct Walk<'a> {
    survey: &'a Survey<'a>,
    /// The head mark, until the walk has reached it.
    mark: Option<Mark>,
}

impl Walk<'_> {
    fn sealed(mut self, file: &SegmentFile, segment: &Segment) -> Result<Option<Tip>, Error> {
        let mut tip = file.header.start.clone();
        let fault = |tip: &Tip, offset, what: &str| {
            Damage::new(file.path(), offset, what).affecting(tip.next_seq, Some(segment.end_seq))
        };
        let before_mark = self.mark.is_some_and(|mark| mark.segment != segment.id);
        if before_mark && self.survey.check == StartupCheck::Tail {
            let size = file.size()?;
            return match size < segment.end_offset {
                true => Err(fault(&tip, size, "the segment is cut off").into()),
                false => Ok(None),
            };
        }
        let mut scanner = Scanner::new(file, tip.offset, segment.end_offset);
        if let Some(damage) = self.commits(&mut scanner, &mut tip, &mut |_| {})? {
            return Err(fault(&tip, damage.offset, &damage.what).into());
        }
        if segment.ending(&tip) != *segment {
            return Err(fault(&tip, tip.offset, "it does not end as the manifest says").into());
        }
        self.check_mark_was_met(file, &tip, None)?;
        Ok(Some(tip))
    }

    fn active(mut self, file: &SegmentFile, see: See<'_>) -> Result<End, Error> {
        let mut tip = file.header.start.clone();
        let mut scanner = Scanner::new(file, tip.offset, file.size()?);
        let fault = self.commits(&mut scanner, &mut tip, see)?;
        self.check_mark_was_met(file, &tip, fault.as_ref())?;
        let Some(fault) = fault else { return Ok((tip, None)) };

        let torn = scanner.header()?.filter(|header| tip.leads_to(header));
        let announced = torn.map_or(tip.next_seq, |header| header.end_seq());
        if let Some(later) = scanner.resync()? {
            let what = format!("{}, and another commit follows", fault.what);
            let damage = Damage { what, ..fault };
            return Err(damage.affecting(tip.next_seq, Some(later.first_seq)).into());
        }
        let bytes = used_bytes(file, tip.offset, scanner.end)?;
        let could_hold = (scanner.end - tip.offset).div_ceil(EVENT_OVERHEAD_BYTES as u64);
        let resume_seq = announced.max(Seq(tip.next_seq.0.saturating_add(could_hold)));
        Ok((tip, (bytes > 0).then_some(Tear { bytes, resume_seq })))
    }

    /// Moves `tip` past every whole commit. Returns what stopped it short, if a crash could have.
    fn commits(
        &mut self,
        scanner: &mut Scanner<&SegmentFile>,
        tip: &mut Tip,
        see: See<'_>,
    ) -> Result<Option<Damage>, Error> {
        loop {
            self.mark.take_if(|mark| {
                (mark.segment, mark.offset) == (tip.segment, tip.offset)
                    && *mark == Mark::from(&*tip)
            });
            let commit = match scanner.next_commit() {
                Ok(Some(commit)) => commit,
                Ok(None) => return Ok(None),
                Err(Error::Damaged(damage)) => return Ok(Some(damage)),
                Err(error) => return Err(error),
            };
            let header = commit.header;
            if let Err(what) = self.check_commit(&commit, tip) {
                let damage = Damage::new(scanner.file().path(), tip.offset, what);
                return Err(damage.affecting(tip.next_seq, Some(header.end_seq())).into());
            }
            see(&commit);
            tip.advance(&header);
        }
    }

    /// A commit that passes its CRCs and fails here was made on purpose, not by a crash.
    fn check_commit(&self, commit: &Commit<'_>, tip: &Tip) -> Result<(), &'static str> {
        commit.check_follows(tip, self.survey.identity)?;
        // What lies past the mark is about to be signed for the first time.
        if self.mark.is_none() { commit.check_hash() } else { Ok(()) }
    }

    fn check_mark_was_met(
        &self,
        file: &SegmentFile,
        tip: &Tip,
        fault: Option<&Damage>,
    ) -> Result<(), Damage> {
        let Some(mark) = self.mark.filter(|mark| mark.segment == tip.segment) else {
            return Ok(());
        };
        let (what, first) = match fault {
            _ if tip.offset >= mark.offset => (
                "the log is not the one that the head mark signs".into(),
                file.header.start.next_seq,
            ),
            Some(fault) => (format!("{}, before the head mark", fault.what), tip.next_seq),
            None => ("the log ends before the head mark".into(), tip.next_seq),
        };
        let damage = Damage::new(file.path(), tip.offset.min(mark.offset), what);
        Err(damage.affecting(first, Some(mark.next_seq)))
    }
}

/// How many bytes there are from `start` up to the last one that is not zero.
pub(crate) fn used_bytes(file: &SegmentFile, start: u64, end: u64) -> Result<u64, Error> {
    let mut chunk = vec![0; (end - start).min(256 << 10) as usize];
    let mut used = 0;
    for offset in (start..end).step_by(256 << 10) {
        let len = file.read_at(&mut chunk, offset, end)?;
        if let Some(last) = chunk[..len].iter().rposition(|byte| *byte != 0) {
            used = offset - start + last as u64 + 1;
        }
    }
    Ok(used)
}
