//! The parts of `inkwal prove --from` and `inkwal verify` that deal with consistency proofs.

use std::io::{self, Write};
use std::path::Path;

use inkwal::{Checkpoint, Client, ConsistencyProof, Reason};

use super::cursor_file;
use crate::failure::{Exit, Failure, Result};
use crate::terminal::{self, Blocking};

/// Prints a proof that `new`, or else a fresh checkpoint, extends `old`.
pub(super) fn prove(client: &Client, old: &[u8], new: Option<&str>) -> Result {
    match client.prove_consistency(&String::from_utf8_lossy(old), new) {
        Ok(proof) => terminal::print(proof),
        // A fork or a rollback has the same exit code here as in `inkwal verify`.
        Err(why) if why.reason() == Reason::WrongJournal => Err(Failure::new(Exit::BadData, why)),
        Err(why) => Err(why.into()),
    }
}

/// Saves or prints the newer checkpoint of a verified proof, and says what was proved.
pub(super) fn report(proof: &ConsistencyProof, old: &Checkpoint, save: Option<&Path>) -> Result {
    match save {
        Some(path) => cursor_file::write(path, proof.checkpoint_text()).map_err(|error| {
            let why = format!("cannot save the new checkpoint in {}: {error}", path.display());
            Failure::new(Exit::Other, why).note("The proof itself is valid.")
        })?,
        None => terminal::print(proof.checkpoint_text())?,
    }
    let (origin, size, old_size) = (old.origin(), proof.checkpoint().size(), old.size());
    let verdict =
        format!("verified: {origin} at size {size} extends the checkpoint at size {old_size}\n");
    // The exit code says the same, so a failure to print this changes nothing.
    let _ = Blocking(io::stderr()).write_all(verdict.as_bytes());
    Ok(())
}
