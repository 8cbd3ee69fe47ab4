//! Judges the log from its bytes: whole, torn at the very end, or damaged. It writes nothing.
//!
//! Only one commit is ever in flight, and the head mark is written only for durable commits. So a
//! crash can spoil the last commit alone, and only past the mark. All else is damage.

use inkwal_proto::Seq;

use crate::disk::Access;
use crate::format::{Commit, EVENT_OVERHEAD_BYTES, Head, Manifest, Mark, Origin, Segment, Tip};
use crate::identity::Identity;
use crate::read::{Scanner, SegmentFile};
use crate::store::Store;
use crate::{Damage, Error, StartupCheck};

/// Told how many bytes have been checked, and of how many.
pub type Progress<'a> = &'a mut dyn FnMut(u64, u64);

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
    pub(super) fn run(&self, progress: Progress<'_>) -> Result<(Tip, Option<Tear>), Error> {
        let mut walk = Walk { survey: self, mark: self.mark()?, before: None };
        let total = self.manifest.sealed.iter().map(|segment| segment.end_offset).sum();
        let mut done = 0;
        for segment in &self.manifest.sealed {
            progress(done, total);
            walk.sealed(segment)?;
            done += segment.end_offset;
        }
        walk.active()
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
    /// The end of the segment before, if its commits were read.
    before: Option<Tip>,
}

impl Walk<'_> {
    fn sealed(&mut self, segment: &Segment) -> Result<(), Error> {
        let file = self.open(segment, Access::Read)?;
        let mut tip = file.header.start.clone();
        let fault = |tip: &Tip, offset, what: &str| {
            Damage::new(file.path(), offset, what).affecting(tip.next_seq, Some(segment.end_seq))
        };
        let before_mark = self.mark.is_some_and(|mark| mark.segment != segment.id);
        if before_mark && self.survey.check == StartupCheck::Tail {
            let size = file.size()?;
            return match size < segment.end_offset {
                true => Err(fault(&tip, size, "the segment is cut off").into()),
                false => Ok(()),
            };
        }
        let mut scanner = Scanner::new(&file, tip.offset, segment.end_offset);
        if let Some(damage) = self.commits(&mut scanner, &mut tip)? {
            return Err(fault(&tip, damage.offset, &damage.what).into());
        }
        if segment.ending(&tip) != *segment {
            return Err(fault(&tip, tip.offset, "it does not end as the manifest says").into());
        }
        self.check_mark_was_met(&file, &tip, None)?;
        self.before = Some(tip);
        Ok(())
    }

    fn active(mut self) -> Result<(Tip, Option<Tear>), Error> {
        let file = self.open(&self.survey.manifest.active, Access::ReadDevice)?;
        let mut tip = file.header.start.clone();
        let mut scanner = Scanner::new(&file, tip.offset, file.size()?);
        let fault = self.commits(&mut scanner, &mut tip)?;
        self.check_mark_was_met(&file, &tip, fault.as_ref())?;
        let Some(fault) = fault else { return Ok((tip, None)) };

        let torn = scanner.header()?.filter(|header| tip.leads_to(header));
        let announced = torn.map_or(tip.next_seq, |header| header.end_seq());
        if let Some(later) = scanner.resync()? {
            let what = format!("{}, and another commit follows", fault.what);
            let damage = Damage { what, ..fault };
            return Err(damage.affecting(tip.next_seq, Some(later.first_seq)).into());
        }
        let bytes = used_bytes(&file, tip.offset, scanner.end)?;
        let could_hold = (scanner.end - tip.offset).div_ceil(EVENT_OVERHEAD_BYTES as u64);
        let resume_seq = announced.max(Seq(tip.next_seq.0.saturating_add(could_hold)));
        Ok((tip, (bytes > 0).then_some(Tear { bytes, resume_seq })))
    }

    /// Opens a segment and checks its link to the one before.
    fn open(&mut self, segment: &Segment, access: Access) -> Result<SegmentFile, Error> {
        let Survey { store, identity, manifest, .. } = *self.survey;
        let file = SegmentFile::open(store, manifest.journal, segment, access, identity)?;
        let start = &file.header.start;
        let Some(before) = self.before.take() else { return Ok(file) };
        if !before.links_to(start, segment.origin) {
            let damage = Damage::new(file.path(), 0, "it does not link to the segment before it");
            return Err(damage.affecting(before.next_seq, None).into());
        }
        Ok(file)
    }

    /// Moves `tip` past every whole commit. Returns what stopped it short, if a crash could have.
    fn commits(
        &mut self,
        scanner: &mut Scanner<&SegmentFile>,
        tip: &mut Tip,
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
