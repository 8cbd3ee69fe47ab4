//! Answers `Prove`. A proof's events are chosen as a read's are, under the same
//! access rules.

use std::ops::ControlFlow;

use inkwal_proto::wire::{self, Reply};
use inkwal_proto::{Checkpoint, Problem, Reason, Seq, VerifierKey};
use inkwal_wal::Error;
use inkwal_wal::raw::Prover;

use super::job::{Job, Next, OUTPUT_BYTES, Turn};
use super::scan::Seen;
use super::selection::Selection;
use crate::os::problem;

/// About what a prover keeps of the log between turns.
pub(super) const PROVER_BYTES: usize = 8 << 20;

#[derive(Debug)]
pub(super) struct Prove {
    selection: Selection,
    checkpoint: String,
    /// The last number of a range that the client asked for, with a checkpoint of its own.
    demanded: Option<Seq>,
    /// From the first turn on.
    prover: Option<Prover>,
    /// How much of the prover's output has gone out.
    sent_bytes: usize,
    is_finished: bool,
}

impl Prove {
    pub(super) fn new(
        selection: Selection,
        checkpoint: String,
        demanded: Option<Seq>,
    ) -> Result<Self, Problem> {
        if checkpoint.len() > Checkpoint::MAX_BYTES {
            return Err(Problem::new(Reason::Invalid, "this text is too long to be a checkpoint"));
        }
        Ok(Prove {
            selection,
            checkpoint,
            demanded,
            prover: None,
            sent_bytes: 0,
            is_finished: false,
        })
    }

    fn start(&mut self, turn: &Turn<'_>) -> Result<Prover, Problem> {
        let key = VerifierKey::new(turn.view.manifest.journal, turn.daemon.startup.public_key);
        let prover = Prover::new(&turn.daemon.reader, &self.checkpoint, &key);
        let prover = prover.map_err(|error| fault(turn, error))?;
        let last = Seq(prover.end_seq().0 - 1);
        if self.demanded.is_some_and(|demanded| demanded.min(turn.view.tip.last_seq()) > last) {
            let message = format!(
                "the checkpoint covers the journal only up to event {last}. Use a newer one"
            );
            return Err(Problem::new(Reason::NotFound, message));
        }
        self.selection.end_before(prover.end_seq());
        Ok(prover)
    }
}

impl Job for Prove {
    fn advance(&mut self, turn: &Turn<'_>, out: &mut Vec<u8>) -> Result<Next, Problem> {
        let Some(prover) = &mut self.prover else {
            self.prover = Some(self.start(turn)?);
            return Ok(Next::Turn);
        };
        if self.sent_bytes == prover.out.len() && !self.is_finished {
            (prover.out, self.sent_bytes) = (Vec::new(), 0);
            self.is_finished = choose_more(&mut self.selection, prover, turn)?;
        }
        let unsent = &prover.out[self.sent_bytes..];
        let piece = &unsent[..unsent.len().min(OUTPUT_BYTES)];
        if !piece.is_empty() {
            wire::put_frame(out, &Reply::Item(piece));
            self.sent_bytes += piece.len();
        }
        if self.is_finished && piece.len() == unsent.len() {
            wire::put_frame(out, &Reply::End);
            return Ok(Next::Done);
        }
        Ok(Next::Turn)
    }

    fn held_bytes(&self) -> usize {
        let proof_bytes = self.prover.as_ref().map_or(0, |prover| PROVER_BYTES + prover.out.len());
        self.selection.held_bytes() + self.checkpoint.len() + proof_bytes
    }
}

/// Gives the prover one turn's worth of events. Returns whether the proof is whole.
fn choose_more(
    selection: &mut Selection,
    prover: &mut Prover,
    turn: &Turn<'_>,
) -> Result<bool, Problem> {
    let mut added = Ok(());
    let next = selection.advance(turn, &mut |seen| {
        if let Seen::Event(found) = seen {
            added = prover.add(found.seq);
        }
        match added.is_ok() && prover.out.len() < OUTPUT_BYTES {
            true => ControlFlow::Continue(()),
            false => ControlFlow::Break(()),
        }
    })?;
    let is_last = next == Next::Done;
    let added = added.and_then(|()| if is_last { prover.finish() } else { Ok(()) });
    added.map(|()| is_last).map_err(|error| fault(turn, error))
}

/// Damage that a proof comes upon makes the status unhealthy, as it does for a read.
pub(super) fn fault(turn: &Turn<'_>, error: Error) -> Problem {
    if let Error::Damaged(damage) = &error {
        let segment = damage.path.file_name().unwrap_or_default().to_string_lossy();
        turn.daemon.health.report(segment, error.to_string());
    }
    problem(error)
}
