//! Checks one segment by itself, and goes on past any damage.
//!
//! After a crash, a bad last commit is either an unfinished write or corruption. Only one commit is
//! ever being written, and the head mark moves only over commits that are durable. So a crash can
//! spoil only the last commit of the active segment, and only if it lies past the mark. That is
//! called a tear. Every other fault is damage.

use inkwal_proto::{Checkpoint, Seq, SeqSet};

use super::accounts::Account;
use crate::format::{
    Commit, CommitHeader, EVENT_OVERHEAD_BYTES, Identity, Mark, Position, Segment, Tip,
};
use crate::format::{Erasure, Record};
use crate::read::{Reader, Scanner, SegmentFile};
use crate::store::Store;
use crate::{Damage, Error};

/// How much of a segment is checked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    /// Only its header and its size.
    Header,
    /// Also each commit's CRC, records, tag and link. That finds rot, but not a forger's edit.
    Checksums,
    /// Also each commit's hash, which is computed again from the content.
    Hashes,
}

pub(crate) struct SegmentCheck<'a> {
    pub(crate) segment: Segment,
    pub(crate) depth: Depth,
    /// Whether its commits go on for as long as they are whole, and not to a known end.
    pub(crate) is_open_ended: bool,
    /// Without it, tags go unchecked.
    pub(crate) identity: Option<&'a Identity>,
    /// What a statement of erasures must be signed with, if not with the identity's key.
    pub(crate) public_key: Option<[u8; 32]>,
    pub(crate) mark: Option<Mark>,
    pub(crate) checkpoints: &'a [Checkpoint],
}

/// Bytes after the last whole commit that are not all zeros.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Tear {
    /// How many there are, up to the last that is not zero.
    pub(crate) bytes: u64,
    /// The first sequence number that they cannot have held.
    pub(crate) resume_seq: Seq,
}

/// The place where a checkpoint's tree had the checkpoint's size.
#[derive(Debug)]
pub(crate) struct Sighting {
    pub(crate) checkpoint: Checkpoint,
    pub(crate) offset: u64,
    pub(crate) next_seq: Seq,
    pub(crate) same_root: bool,
}

/// What one segment holds. Until it is joined to a signature, all of this is only its own claim.
#[derive(Debug)]
pub(crate) struct Scanned {
    /// With the end that was found, if it was open-ended.
    pub(crate) segment: Segment,
    /// `None` if its header cannot be read.
    pub(crate) start: Option<Tip>,
    /// `None` if it has faults, or if its commits were not read.
    pub(crate) end: Option<Tip>,
    pub(crate) faults: Vec<Damage>,
    pub(crate) events: u64,
    pub(crate) commits: u64,
    /// If the head mark is here and fits: how many commits come before it, and the log's state.
    pub(crate) marked: Option<(u64, Tip)>,
    pub(crate) tear: Option<Tear>,
    /// Each with the offset of its commit.
    pub(crate) accounts: Vec<(u64, Account)>,
    pub(crate) sightings: Vec<Sighting>,
    /// The size of its file, if that is compressed.
    pub(crate) compressed_bytes: Option<u64>,
    /// The numbers of that file's bad blocks. Unless there are faults, parity has made up for them.
    pub(crate) bad_blocks: Vec<u64>,
    /// The erasures that its file states.
    pub(crate) stated: Vec<Erasure>,
}

impl Scanned {
    fn new(segment: Segment, start: Option<Tip>) -> Self {
        Scanned {
            segment,
            start,
            end: None,
            faults: Vec::new(),
            events: 0,
            commits: 0,
            marked: None,
            tear: None,
            accounts: Vec::new(),
            sightings: Vec::new(),
            compressed_bytes: None,
            bad_blocks: Vec::new(),
            stated: Vec::new(),
        }
    }

    /// Counts the whole segment as damaged, if the error is the segment's fault and not ours.
    pub(crate) fn unreadable(store: &Store, segment: Segment, error: Error) -> Result<Self, Error> {
        let whole = |what: String| {
            let damage = Damage::new(store.segment(&segment), 0, what);
            damage.affecting(segment.first_seq, Some(segment.end_seq))
        };
        let damage = match error {
            Error::Damaged(damage) => damage,
            Error::Missing(_) => whole("the segment is missing".into()),
            Error::Io { ref source, .. } if error.is_unreadable() => {
                whole(format!("the device cannot read it: {source}"))
            }
            error => return Err(error),
        };
        Ok(Scanned { faults: vec![damage], ..Scanned::new(segment, None) })
    }

    /// The erasures that it records before the event `end`.
    pub(crate) fn recorded(&self, end: Seq) -> impl Iterator<Item = Erasure> {
        self.accounts.iter().filter_map(|(_, it)| it.erasure()).filter(move |it| it.record < end)
    }

    /// Tells a reader what was found of compression and of erasures.
    pub(crate) fn register(&self, reader: &Reader) {
        reader.erasures().set_stated(self.segment.id, &self.stated);
        self.recorded(reader.view().tip.next_seq).for_each(|it| reader.erasures().add(&it));
        reader.compressed().set(self.segment.id, self.compressed_bytes);
        reader.compressed().report_bad_blocks(self.segment.id, &self.bad_blocks);
    }

    /// The state of the log at the segment's end, or else its first fault.
    pub(crate) fn into_end(self) -> Result<Tip, Error> {
        match self.faults.into_iter().next() {
            Some(fault) => Err(fault.into()),
            None => self.end.ok_or_else(|| Error::Stopped("a segment was not read".into())),
        }
    }
}

impl SegmentCheck<'_> {
    /// A check up to the segment's listed end, with no identity, mark or checkpoint yet.
    pub(crate) fn new(segment: Segment, depth: Depth) -> Self {
        let (identity, mark, checkpoints) = (None, None, &[]);
        SegmentCheck {
            segment,
            depth,
            is_open_ended: false,
            identity,
            public_key: None,
            mark,
            checkpoints,
        }
    }

    /// Damage is in the result, and an error means that the file cannot be read. `see` is shown
    /// each commit that passes.
    pub(crate) fn run(
        &self,
        file: &SegmentFile,
        see: &mut dyn FnMut(&Commit<'_>),
    ) -> Result<Scanned, Error> {
        let (tip, size) = (file.header.start.clone(), file.size()?);
        if self.depth != Depth::Header {
            file.check_blocks()?;
        }
        let (compressed_bytes, bad_blocks) = (file.compressed_bytes()?, file.bad_blocks());
        let found = Scanned {
            compressed_bytes,
            bad_blocks,
            ..Scanned::new(self.segment, Some(tip.clone()))
        };
        let mark = self.mark.filter(|mark| mark.segment == tip.segment);
        let mut pass = Pass { check: self, file, mark, found, tip, erased: SeqSet::default() };
        match file.statement(self.public_key.or(self.identity.map(Identity::public_key))) {
            Ok(stated) => pass.take_statement(stated),
            Err(Error::Damaged(damage)) => pass.fault(&damage.what, Some(self.segment.end_seq)),
            Err(error) => return Err(error),
        }
        if self.depth == Depth::Header {
            if size < self.segment.end_offset {
                pass.tip.offset = size;
                pass.fault("the segment is cut off", Some(self.segment.end_seq));
            }
            return Ok(pass.found);
        }
        let end = if self.is_open_ended { size } else { size.min(self.segment.end_offset) };
        pass.read_commits(Segment { end_offset: end, ..self.segment }, see)?;
        Ok(pass.finish())
    }
}

/// A check that is under way.
struct Pass<'a> {
    check: &'a SegmentCheck<'a>,
    file: &'a SegmentFile,
    /// The head mark, if it is in this segment.
    mark: Option<Mark>,
    found: Scanned,
    tip: Tip,
    /// The events that the file states to be erased.
    erased: SeqSet,
}

impl Pass<'_> {
    fn take_statement(&mut self, stated: Vec<Erasure>) {
        self.erased = Erasure::events_of(&stated);
        self.found.stated = stated;
    }

    /// Exactly the stated events must be erased. Any other leaf in an event's place is a forgery.
    fn check_erased(&self, commit: &Commit<'_>) -> Result<(), &'static str> {
        let agrees = |record| match record {
            Record::Event(event) => !self.erased.contains(event.seq),
            Record::ErasedEvent(seq, _) => self.erased.contains(seq),
            _ => true,
        };
        if self.file.has_statement() && !commit.records().flatten().all(agrees) {
            return Err("the erased events are not those that the signed statement names");
        }
        Ok(())
    }

    fn read_commits(
        &mut self,
        extent: Segment,
        see: &mut dyn FnMut(&Commit<'_>),
    ) -> Result<(), Error> {
        let (mut scanner, mut read_again) = (Scanner::new(self.file, extent), None);
        self.meet_mark();
        while self.tip.offset < extent.end_offset {
            let offset = self.tip.offset;
            let what = match scanner.whole_commit() {
                Ok(commit) => {
                    self.take(&commit, see);
                    continue;
                }
                Err(Error::Damaged(damage)) => damage.what,
                Err(error) => return Err(error),
            };
            match (scanner.resync()?, self.may_be_torn()) {
                (None, true) => return self.measure_tear(&scanner, extent.end_offset),
                (None, false) => {
                    let is_active = self.check.is_open_ended;
                    let suffix = if is_active { ", before the head mark" } else { "" };
                    self.fault(&format!("{what}{suffix}"), self.known_end());
                    break;
                }
                // A running daemon may have written both commits since the first was read.
                (Some(_), true) if read_again.replace(offset) != Some(offset) => {
                    scanner = Scanner::new(self.file, extent);
                    scanner.seek(Position::before_commit(offset, self.tip.next_seq), u64::MAX);
                }
                (Some(later), may_be_torn) => {
                    let suffix = if may_be_torn { ", and another commit follows" } else { "" };
                    self.fault(&format!("{what}{suffix}"), Some(later.first_seq));
                    self.resume_at(&later, scanner.position().offset);
                }
            }
        }
        Ok(())
    }

    fn take(&mut self, commit: &Commit<'_>, see: &mut dyn FnMut(&Commit<'_>)) {
        let header = &commit.header;
        match self.check_commit(commit) {
            Ok(accounts) => {
                self.found.accounts.extend(accounts.into_iter().map(|it| (commit.offset, it)));
                see(commit);
            }
            Err(what) => self.fault(what, Some(header.end_seq())),
        }
        self.found.events += u64::from(header.count);
        self.found.commits += 1;
        self.tip.advance(header);
        self.meet_mark();
        self.meet_checkpoints();
    }

    /// A commit that passes its CRC and fails here was made on purpose, and not by a crash.
    fn check_commit(&self, commit: &Commit<'_>) -> Result<Vec<Account>, &'static str> {
        let (header, is_plain) = (&commit.header, !self.file.is_compressed());
        let identity = self.check.identity.filter(|_| is_plain);
        if self.check.depth == Depth::Hashes {
            if is_plain {
                commit.check_record_crcs()?;
            }
            commit.check_hash()?;
        }
        if identity.is_some_and(|identity| header.expected_tag(identity) != header.tag) {
            return Err("a commit was not made by this journal");
        }
        if !self.tip.leads_to(header) {
            return Err("a commit does not link to the one before it");
        }
        self.check_erased(commit)?;
        Account::all_in(commit)
    }

    fn may_be_torn(&self) -> bool {
        self.check.is_open_ended
            && !self.file.is_compressed()
            && self.mark.is_none_or(|mark| mark.offset <= self.tip.offset)
    }

    fn measure_tear(&mut self, scanner: &Scanner<&SegmentFile>, end: u64) -> Result<(), Error> {
        let tip = &self.tip;
        let torn = scanner.header_at(tip.offset)?.filter(|header| tip.leads_to(header));
        let announced = torn.map_or(tip.next_seq, |header| header.end_seq());
        let could_hold = (end - tip.offset).div_ceil(EVENT_OVERHEAD_BYTES as u64);
        let resume_seq = announced.max(Seq(tip.next_seq.0.saturating_add(could_hold)));
        let bytes = used_bytes(self.file, tip.offset, end)?;
        self.found.tear = (bytes > 0).then_some(Tear { bytes, resume_seq });
        Ok(())
    }

    fn known_end(&self) -> Option<Seq> {
        match self.check.is_open_ended {
            true => self.mark.map(|mark| mark.next_seq),
            false => Some(self.check.segment.end_seq),
        }
    }

    fn meet_mark(&mut self) {
        let mark = self.mark.filter(|mark| mark.offset == self.tip.offset);
        if mark.is_some_and(|mark| mark == Mark::from(&self.tip)) {
            self.found.marked = Some((self.found.commits, self.tip.clone()));
        }
    }

    fn meet_checkpoints(&mut self) {
        let Tip { offset, next_seq, tree, ref frontier, .. } = self.tip;
        for &checkpoint in self.check.checkpoints {
            let is_here = (checkpoint.tree(), checkpoint.size()) == (tree.0, frontier.size());
            if is_here && self.found.faults.is_empty() {
                let same_root = checkpoint.root() == frontier.root();
                self.found.sightings.push(Sighting { checkpoint, offset, next_seq, same_root });
            }
        }
    }

    /// Believes a later commit about what came before it. The tree is wrong from here on.
    fn resume_at(&mut self, later: &CommitHeader, offset: u64) {
        let tip = &mut self.tip;
        (tip.offset, tip.next_seq, tip.hash) = (offset, later.first_seq, later.previous);
    }

    /// Reports the events from the tip up to `end`. Equal faults in a row make one range.
    fn fault(&mut self, what: &str, end: Option<Seq>) {
        let first = self.tip.next_seq;
        let damage = Damage::new(self.file.path(), self.tip.offset, what).affecting(first, end);
        let adjoins = |before: &Damage| before.last.is_some_and(|last| last.0 + 1 == first.0);
        match self.found.faults.last_mut() {
            Some(before) if what.starts_with(&before.what) && adjoins(before) => {
                before.last = damage.last;
            }
            _ => self.found.faults.push(damage),
        }
    }

    fn finish(mut self) -> Scanned {
        let reached = self.check.segment.ending(&self.tip);
        if self.check.is_open_ended {
            self.found.segment = reached;
        }
        if !self.found.faults.is_empty() {
            return self.found;
        }
        match self.mark.filter(|_| self.found.marked.is_none()) {
            Some(mark) if self.tip.offset < mark.offset && self.tip.next_seq < mark.next_seq => {
                self.fault("the log ends before the head mark", Some(mark.next_seq));
            }
            _ if reached != self.found.segment => {
                self.fault("the segment does not end as the manifest says", self.known_end());
            }
            // A mark that does not fit says nothing about where the log was changed.
            Some(mark) => {
                let what = "the log is not the one that the head mark signs";
                let damage = Damage::new(self.file.path(), mark.offset.min(self.tip.offset), what);
                self.found.faults.push(damage.affecting(reached.first_seq, Some(mark.next_seq)));
            }
            None => self.found.end = Some(self.tip),
        }
        self.found
    }
}

/// How many bytes there are from `start` up to the last one before `end` that is not zero.
pub(crate) fn used_bytes(file: &SegmentFile, start: u64, end: u64) -> Result<u64, Error> {
    const CHUNK_BYTES: usize = 256 << 10;
    let mut chunk = vec![0; end.saturating_sub(start).min(CHUNK_BYTES as u64) as usize];
    let mut used = 0;
    for offset in (start..end).step_by(CHUNK_BYTES) {
        let len = file.read_at(&mut chunk, offset, end)?;
        if let Some(last) = chunk[..len].iter().rposition(|byte| *byte != 0) {
            used = offset - start + last as u64 + 1;
        }
    }
    Ok(used)
}
