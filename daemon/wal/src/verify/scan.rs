//! Checks one segment by itself: every CRC, hash, link and tag, on past any damage.

use inkwal_proto::{Checkpoint, Seq};
use rustix::io::Errno;

use super::Account;
use crate::format::{Commit, CommitHeader, Mark, Segment, Tip};
use crate::identity::Identity;
use crate::read::{Scanner, SegmentFile};
use crate::recover::used_bytes;
use crate::store::Store;
use crate::{Damage, Error};

/// Progress is told of this much at a time.
const STEP_BYTES: u64 = 1 << 20;

pub(super) struct Job<'a> {
    pub(super) segment: Segment,
    pub(super) is_active: bool,
    pub(super) identity: Option<&'a Identity>,
    pub(super) mark: Option<Mark>,
    pub(super) checkpoints: &'a [Checkpoint],
    pub(super) advance: &'a (dyn Fn(u64) + Sync),
}

/// The place where a checkpoint's tree had the checkpoint's size.
#[derive(Debug)]
pub(super) struct Sighting {
    pub(super) checkpoint: Checkpoint,
    pub(super) offset: u64,
    pub(super) next_seq: Seq,
    pub(super) same_root: bool,
}

/// What one segment holds. Until it is joined to a signature, all of this is only its own word.
#[derive(Debug)]
pub(super) struct Scanned {
    /// With the end that was found, if it is the active one.
    pub(super) segment: Segment,
    /// `None` if its header cannot be read.
    pub(super) start: Option<Tip>,
    /// `None` if it has faults.
    pub(super) end: Option<Tip>,
    pub(super) faults: Vec<Damage>,
    pub(super) events: u64,
    pub(super) commits: u64,
    /// How many commits come before the head mark, if it is here and fits.
    pub(super) marked_commits: Option<u64>,
    pub(super) torn: bool,
    /// Each with the offset of its commit.
    pub(super) accounts: Vec<(u64, Account)>,
    pub(super) sightings: Vec<Sighting>,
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
            marked_commits: None,
            torn: false,
            accounts: Vec::new(),
            sightings: Vec::new(),
        }
    }

    /// Counts the whole segment as damaged, if the error is the segment's fault and not ours.
    pub(super) fn unreadable(store: &Store, segment: Segment, error: Error) -> Result<Self, Error> {
        let whole = |what: String| {
            let damage = Damage::new(store.segment(&segment), 0, what);
            damage.affecting(segment.first_seq, Some(segment.end_seq))
        };
        let damage = match error {
            Error::Damaged(damage) => damage,
            Error::Missing(_) => whole("the segment is missing".into()),
            Error::Io { source, .. } if Errno::from_io_error(&source) == Some(Errno::IO) => {
                whole(format!("the device cannot read it: {source}"))
            }
            error => return Err(error),
        };
        Ok(Scanned { faults: vec![damage], ..Scanned::new(segment, None) })
    }
}

impl Job<'_> {
    pub(super) fn scan(&self, file: &SegmentFile) -> Result<Scanned, Error> {
        let (tip, size) = (file.header.start.clone(), file.size()?);
        let end = if self.is_active { size } else { size.min(self.segment.end_offset) };
        let found = Scanned::new(self.segment, Some(tip.clone()));
        let mut walk = Walk { job: self, file, found, tip };
        walk.commits(end)?;
        Ok(walk.finish())
    }
}

struct Walk<'a> {
    job: &'a Job<'a>,
    file: &'a SegmentFile,
    found: Scanned,
    tip: Tip,
}

impl Walk<'_> {
    fn commits(&mut self, end: u64) -> Result<(), Error> {
        let mut scanner = Scanner::new(self.file, self.tip.offset, end);
        let (mut told, mut read_again) = (0, None);
        self.meet_mark();
        while self.tip.offset < end {
            let offset = self.tip.offset;
            if offset >= told + STEP_BYTES {
                (self.job.advance)(offset - std::mem::replace(&mut told, offset));
            }
            let what = match scanner.next_commit() {
                Ok(commit) => {
                    commit.inspect(|commit| self.take(commit));
                    continue;
                }
                Err(Error::Damaged(damage)) => damage.what,
                Err(error) => return Err(error),
            };
            match (scanner.resync()?, self.may_be_in_flight()) {
                (None, true) => {
                    self.found.torn = used_bytes(self.file, offset, end)? > 0;
                    break;
                }
                // A running daemon may have written both since this one was read.
                (Some(_), true) if read_again.replace(offset) != Some(offset) => {
                    scanner = Scanner::new(self.file, offset, end);
                }
                (None, false) => {
                    self.fault(&what, self.known_end());
                    break;
                }
                (Some(later), _) => {
                    self.fault(&what, Some(later.first_seq));
                    self.resume_at(&later, scanner.offset);
                }
            }
        }
        (self.job.advance)(self.tip.offset - told);
        Ok(())
    }

    fn take(&mut self, commit: &Commit<'_>) {
        let header = &commit.header;
        match commit.check_hash().and_then(|()| commit.check_follows(&self.tip, self.job.identity))
        {
            Ok(()) => {
                let accounts = Account::all_in(commit).map(|account| (commit.offset, account));
                self.found.accounts.extend(accounts);
            }
            Err(what) => self.fault(what, Some(header.end_seq())),
        }
        self.found.events += u64::from(header.count);
        self.found.commits += 1;
        self.tip.advance(header);
        self.meet_mark();
        self.meet_checkpoints();
    }

    fn mark_here(&self) -> Option<Mark> {
        self.job.mark.filter(|mark| mark.segment == self.tip.segment)
    }

    /// Whether a write that is under way, or that a crash tore, could lie here.
    fn may_be_in_flight(&self) -> bool {
        self.job.is_active && self.mark_here().is_none_or(|mark| mark.offset <= self.tip.offset)
    }

    fn known_end(&self) -> Option<Seq> {
        match self.job.is_active {
            true => self.mark_here().map(|mark| mark.next_seq),
            false => Some(self.job.segment.end_seq),
        }
    }

    fn meet_mark(&mut self) {
        let mark = self.mark_here().filter(|mark| mark.offset == self.tip.offset);
        if mark.is_some_and(|mark| mark == Mark::from(&self.tip)) {
            self.found.marked_commits = Some(self.found.commits);
        }
    }

    fn meet_checkpoints(&mut self) {
        let Tip { offset, next_seq, tree, ref frontier, .. } = self.tip;
        for &checkpoint in self.job.checkpoints {
            let is_here = (checkpoint.tree(), checkpoint.size()) == (tree.0, frontier.size());
            if is_here && self.found.faults.is_empty() {
                let same_root = checkpoint.root() == frontier.root();
                self.found.sightings.push(Sighting { checkpoint, offset, next_seq, same_root });
            }
        }
    }

    /// Takes the next commit's word for what came before it. The tree is wrong from here on.
    fn resume_at(&mut self, later: &CommitHeader, offset: u64) {
        let tip = &mut self.tip;
        (tip.offset, tip.next_seq, tip.hash) = (offset, later.first_seq, later.previous);
    }

    /// Reports the events from the tip up to `end`, as one range with any like it just before.
    fn fault(&mut self, what: &str, end: Option<Seq>) {
        let first = self.tip.next_seq;
        let damage = Damage::new(self.file.path(), self.tip.offset, what).affecting(first, end);
        let adjoins = |before: &Damage| before.last.is_some_and(|last| last.0 + 1 == first.0);
        match self.found.faults.last_mut() {
            Some(before) if before.what == what && adjoins(before) => before.last = damage.last,
            _ => self.found.faults.push(damage),
        }
    }

    fn finish(mut self) -> Scanned {
        let reached = self.job.segment.ending(&self.tip);
        let missed_mark = self.mark_here().filter(|_| self.found.marked_commits.is_none());
        if self.job.is_active {
            self.found.segment = reached;
        }
        if !self.found.faults.is_empty() {
            return self.found;
        }
        match missed_mark {
            _ if reached != self.found.segment => {
                self.fault("the segment does not end as the manifest says", self.known_end());
            }
            Some(mark) if self.tip.offset < mark.offset && self.tip.next_seq < mark.next_seq => {
                self.fault("the log ends before the head mark", Some(mark.next_seq));
            }
            // That the mark does not fit says nothing about where the log was changed.
            _ => self.found.end = Some(self.tip),
        }
        self.found
    }
}
