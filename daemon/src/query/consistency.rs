//! Answers `ProveConsistency`. Like a checkpoint, such a proof reveals no event, so anyone may ask.

use inkwal_proto::wire::{self, OldTree, Reply};
use inkwal_proto::{Checkpoint, Problem, Reason, VerifierKey};
use inkwal_wal::Error;
use inkwal_wal::raw::ConsistencyProver;

use super::job::{Job, Next, Turn};
use super::prove::{PROVER_BYTES, fault};

#[derive(Debug)]
pub(super) struct ProveConsistency {
    old: OldTree,
    new: String,
    /// From the first turn on.
    prover: Option<ConsistencyProver>,
}

impl ProveConsistency {
    pub(super) fn new(old: OldTree, new: String) -> Result<Self, Problem> {
        let is_too_long = |text: &String| text.len() > Checkpoint::MAX_BYTES;
        if is_too_long(&new) || matches!(&old, OldTree::Checkpoint(old) if is_too_long(old)) {
            return Err(Problem::new(Reason::Invalid, "this is too long to be a checkpoint"));
        }
        Ok(ProveConsistency { old, new, prover: None })
    }

    fn step(&mut self, turn: &Turn<'_>) -> Result<Option<String>, Error> {
        if let Some(prover) = &mut self.prover {
            return prover.step();
        }
        let key = VerifierKey::new(turn.view.manifest.journal, turn.daemon.startup.public_key);
        let (reader, new) = (&turn.daemon.reader, &self.new);
        self.prover = Some(match &self.old {
            OldTree::Checkpoint(old) => ConsistencyProver::between(reader, old, new, &key)?,
            OldTree::Size(size) => ConsistencyProver::from_size(reader, *size, new, &key)?,
        });
        Ok(None)
    }
}

impl Job for ProveConsistency {
    fn advance(&mut self, turn: &Turn<'_>, out: &mut Vec<u8>) -> Result<Next, Problem> {
        let Some(proof) = self.step(turn).map_err(|error| fault(turn, error))? else {
            return Ok(Next::Turn);
        };
        wire::put_frame(out, &Reply::ConsistencyProof(proof));
        Ok(Next::Done)
    }

    fn held_bytes(&self) -> usize {
        let old_bytes = if let OldTree::Checkpoint(old) = &self.old { old.len() } else { 0 };
        old_bytes + self.new.len() + self.prover.as_ref().map_or(0, |_| PROVER_BYTES)
    }
}
