//! `inkwald verify --witness`: which witness vouches for which events, and since when.

use std::path::PathBuf;

use inkwal_proto::{VerifyError, WitnessKey};
use inkwal_wal::raw::Report;

use crate::os::{Exit, Failure};

/// Returns a line for each cosignature on a checkpoint that the journal matches. It fails unless
/// every witness has at least one.
pub(super) fn vouch(
    keys: &[WitnessKey],
    paths: &[PathBuf],
    notes: &[Vec<u8>],
    report: &Report,
) -> Result<Vec<String>, Failure> {
    let mut lines = Vec::new();
    for key in keys {
        let refuse = |why: String| {
            Failure::new(
                Exit::BadData,
                format!("verification failed: witness {}: {why}", key.name()),
            )
        };
        let before = lines.len();
        for ((path, note), outcome) in paths.iter().zip(notes).zip(&report.checkpoints) {
            match (key.verify(note), outcome) {
                (Ok(cosignature), Ok(seqs)) => lines.push(format!(
                    "{} saw {} at {}, so all up to event {} existed by then",
                    key.name(),
                    path.display(),
                    jiff::Timestamp::from_second(cosignature.unix_seconds().cast_signed())
                        .map_err(|error| refuse(error.to_string()))?,
                    seqs.end.0.saturating_sub(1)
                )),
                (Ok(_) | Err(VerifyError::NotCosigned), _) => {}
                (Err(why), _) => return Err(refuse(format!("{}: {why}", path.display()))),
            }
        }
        if lines.len() == before {
            return Err(refuse("it has cosigned none of the checkpoints".into()));
        }
    }
    Ok(lines)
}
