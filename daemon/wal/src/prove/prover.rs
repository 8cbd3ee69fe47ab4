//! Lays out a proof as its events are chosen. It holds one commit at a time, and a few hashes.

use std::ops::Range;

use inkwal_proto::proof::{self, Shown};
use inkwal_proto::{Checkpoint, Hash, Problem, Reason, Seq, VerifierKey, hash};

use super::tree::{TreeWalk, gone};
use crate::Error;
use crate::format::{Commit, CommitHeader, Record, TreeId};
use crate::read::Reader;

/// Makes one proof. What it cannot prove is [`Error::Refused`], with the reason.
#[derive(Debug)]
pub struct Prover {
    /// The proof so far. The caller may take from it at any time.
    pub out: Vec<u8>,
    end_seq: Seq,
    /// Stands at the commit of the latest chosen event.
    finder: TreeWalk,
    /// Trails it, and gives the roots of what lies between two chosen commits.
    filler: TreeWalk,
    /// The subtrees that are still to be written, the next one last.
    owed: Vec<Range<u64>>,
    /// The finder's commit, and which of its events are chosen.
    current: Option<(CommitHeader, Vec<Seq>)>,
}

impl Prover {
    /// Starts a proof against a checkpoint, which must be of this log's history.
    pub fn new(reader: &Reader, checkpoint: &str, key: &VerifierKey) -> Result<Self, Error> {
        let other = |why: &str| Error::Refused(Problem::new(Reason::WrongJournal, why));
        let signed = Checkpoint::verify(checkpoint, key)
            .map_err(|why| other(&format!("this journal cannot use the checkpoint: {why}")))?;
        if signed.size() == 0 {
            return Err(nothing_chosen());
        }
        let (whole, tip) = (0..signed.size(), reader.view().tip);
        let finder = TreeWalk::new(reader, TreeId(signed.tree()))?;
        let end_seq = match finder.anew().root(&whole)? {
            Some((root, last)) if root == signed.root() => last.end_seq(),
            Some(_) => return Err(other("the checkpoint signs another history than this one")),
            None if tip.tree.0 == signed.tree() && tip.frontier.size() < signed.size() => {
                return Err(other("the journal ends before the checkpoint: it was rolled back"));
            }
            None => {
                return Err(gone("retention or a repair has taken the checkpoint's last commit"));
            }
        };
        let mut out = Vec::new();
        proof::put_start(&mut out, checkpoint);
        Ok(Prover { out, end_seq, filler: finder.anew(), finder, owed: vec![whole], current: None })
    }

    /// The sequence number after the last that the checkpoint covers.
    pub fn end_seq(&self) -> Seq {
        self.end_seq
    }

    /// Chooses an event. They must come in order.
    pub fn add(&mut self, seq: Seq) -> Result<(), Error> {
        if let Some((_, chosen)) = self.current.as_mut().filter(|(at, _)| seq < at.end_seq()) {
            chosen.push(seq);
            return Ok(());
        }
        self.put_current()?;
        let header = self.finder.find_event(seq)?.filter(|_| seq < self.end_seq).ok_or_else(|| {
            gone(format!(
                "event {seq} is not in the checkpoint's tree. A repair starts a new tree, so an \
                 event from before one needs a checkpoint from before it too, and none can prove \
                 an event that it copied out of a damaged segment."
            ))
        })?;
        self.current = Some((header, vec![seq]));
        Ok(())
    }

    /// Writes the rest.
    pub fn finish(&mut self) -> Result<(), Error> {
        self.current.as_ref().ok_or_else(nothing_chosen)?;
        self.put_current()?;
        std::mem::take(&mut self.owed).iter().rev().try_for_each(|range| self.put_hidden(range))
    }

    fn put_current(&mut self) -> Result<(), Error> {
        let (Some((_, chosen)), Some(place)) = (self.current.take(), self.finder.place()) else {
            return Ok(());
        };
        let frontier = place.tip.frontier.clone();
        self.descend_to(frontier.size(), frontier.peaks())?;
        let Some(place) = self.finder.place() else { return Ok(()) };
        let commit = place.scanner.next_commit()?.ok_or("the next commit is not here");
        let put = commit.and_then(|commit| put_commit(&mut self.out, &commit, &chosen));
        put.map_err(|what| place.damage(what))
    }

    /// Writes all that comes before this commit. The subtrees to the left of its path are the
    /// peaks of the frontier before it, so retention may have taken their commits.
    fn descend_to(&mut self, commit: u64, peaks: &[Hash]) -> Result<(), Error> {
        while let Some(range) = self.owed.pop() {
            if !range.contains(&commit) {
                self.put_hidden(&range)?;
                continue;
            }
            if range.end - range.start == 1 {
                break;
            }
            let [left, right] = proof::halves(&range);
            proof::put_open(&mut self.out);
            self.owed.push(right);
            match left.contains(&commit) {
                true => self.owed.push(left),
                false => {
                    proof::put_hidden(&mut self.out, &peaks[left.start.count_ones() as usize].0)
                }
            }
        }
        Ok(())
    }

    fn put_hidden(&mut self, range: &Range<u64>) -> Result<(), Error> {
        let lost = || gone("a repair has lost commits that this proof needs");
        proof::put_hidden(&mut self.out, &self.filler.root(range)?.ok_or_else(lost)?.0.0);
        Ok(())
    }
}

fn nothing_chosen() -> Error {
    let message = "no event that the checkpoint covers is selected, so there is nothing to prove";
    Error::Refused(Problem::new(Reason::NotFound, message))
}

fn put_commit(out: &mut Vec<u8>, commit: &Commit<'_>, chosen: &[Seq]) -> Result<(), &'static str> {
    let CommitHeader { previous, first_seq, time_us, boot, hash, .. } = commit.header;
    let (notes, leaves) = commit.content()?;
    let hashed = hash::Commit { previous, first_seq, time_us, boot, notes, leaves: &leaves };
    if hashed.hash() != hash {
        return Err("a commit's content does not match its hash");
    }
    let (mut records, mut shown) = (commit.records(), Vec::with_capacity(chosen.len()));
    while let Some(record) = records.next() {
        if let Record::Event(event) = record?
            && chosen.get(shown.len()) == Some(&event.seq)
        {
            let (index, sender) = (event.seq.0 - first_seq.0, records.sender());
            shown.push(Shown { index, nonce: event.nonce, sender, event: event.bytes });
        }
    }
    proof::put_commit(out, &hashed, &shown);
    Ok(())
}
