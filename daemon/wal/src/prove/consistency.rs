//! Finds the hashes that show that one checkpoint of this log extends another.

use std::ops::Range;

use inkwal_proto::{Checkpoint, Hash, Problem, Reason, VerifierKey, consistency};

use super::tree::{TreeWalk, gone};
use crate::Error;
use crate::format::TreeId;
use crate::read::Reader;

/// Makes one consistency proof, a hash at a time. What it cannot prove is [`Error::Refused`].
#[derive(Debug)]
pub struct ConsistencyProver {
    reader: Reader,
    walk: TreeWalk,
    /// `None` if the client knows only the old tree's size.
    old: Option<Checkpoint>,
    old_size: u64,
    new: Checkpoint,
    new_text: String,
    hashes: Vec<Hash>,
    /// The subtrees still to be hashed, each with its place in `hashes`. The leftmost is last,
    /// since the walk only moves forwards.
    missing: Vec<(usize, Range<u64>)>,
}

impl ConsistencyProver {
    /// Starts a proof from one checkpoint to another. The finished proof is checked against both.
    pub fn between(
        reader: &Reader,
        old: &str,
        new: &str,
        key: &VerifierKey,
    ) -> Result<Self, Error> {
        let old = signed(old, "old", key)?;
        consistency::check_order(&old, &signed(new, "new", key)?).map_err(other_history)?;
        Ok(ConsistencyProver { old: Some(old), ..Self::from_size(reader, old.size(), new, key)? })
    }

    /// Starts a proof from the first `old_size` commits, which is all that a witness tells.
    pub fn from_size(
        reader: &Reader,
        old_size: u64,
        new_text: &str,
        key: &VerifierKey,
    ) -> Result<Self, Error> {
        let (new, tip) = (signed(new_text, "new", key)?, reader.view().tip);
        let is_ahead = tip.tree.0 == new.tree() && tip.frontier.size() < new.size();
        if is_ahead || old_size > new.size() {
            return Err(other_history(
                "the journal ends before the checkpoint: it was rolled back",
            ));
        }
        let mut missing =
            Vec::from_iter(consistency::subtrees(old_size, new.size()).into_iter().enumerate());
        missing.sort_by_key(|(_, range)| std::cmp::Reverse(range.end));
        Ok(ConsistencyProver {
            reader: reader.clone(),
            walk: TreeWalk::new(reader, TreeId(new.tree()))?,
            old: None,
            old_size,
            new,
            new_text: new_text.into(),
            hashes: vec![Hash::default(); missing.len()],
            missing,
        })
    }

    /// Finds one more hash, which takes at most one segment's commit headers. Returns the proof
    /// once it has them all.
    pub fn step(&mut self) -> Result<Option<String>, Error> {
        if let Some((place, range)) = self.missing.pop() {
            self.hashes[place] = self.root(&range)?;
            return Ok(None);
        }
        if let Some(old) = &self.old {
            let message =
                "this journal does not hold the history of both checkpoints: it has forked";
            consistency::check_hashes(old, &self.new, &self.hashes)
                .map_err(|_| other_history(message))?;
        }
        Ok(Some(consistency::write(self.old_size, &self.hashes, &self.new_text)))
    }

    fn root(&mut self, range: &Range<u64>) -> Result<Hash, Error> {
        if let Some((root, _)) = self.walk.root(range)? {
            return Ok(root);
        }
        self.dropped_root(range)?.ok_or_else(|| {
            gone(
                "retention or a repair has taken commits that came after the old checkpoint, and \
                  the proof needs their hashes. Start from a newer checkpoint",
            )
        })
    }

    /// Of the commits that retention dropped, the oldest segment's header keeps the roots of the
    /// largest full subtrees: one for each set bit of their number.
    fn dropped_root(&self, range: &Range<u64>) -> Result<Option<Hash>, Error> {
        let Some(oldest) = self.reader.view().segments().next() else { return Ok(None) };
        let start = self.reader.open(&oldest)?.header.start;
        let (dropped, len) = (start.frontier.size(), range.end - range.start);
        let is_kept = start.tree.0 == self.new.tree()
            && len.is_power_of_two()
            && dropped & len != 0
            && range.end == dropped & !(len - 1);
        Ok(is_kept.then(|| start.frontier.peaks()[range.start.count_ones() as usize]))
    }
}

fn signed(text: &str, which: &str, key: &VerifierKey) -> Result<Checkpoint, Error> {
    Checkpoint::verify(text, key).map_err(|why| {
        other_history(format!("this journal cannot use the {which} checkpoint: {why}"))
    })
}

fn other_history(why: impl ToString) -> Error {
    Error::Refused(Problem::new(Reason::WrongJournal, why.to_string()))
}
