//! What `inkwald verify` and a verified read both give the log's verifier.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use inkwal_proto::{Checkpoint, Seq, SeqSet};

use crate::os::{Exit, Failure};

/// A daemon signs a commit within a second. The rest of this wait is for a slow disk.
pub(crate) const SIGNATURE_WAIT: Duration = Duration::from_secs(3);

/// Reads the value of `--allow-erased`.
pub(crate) fn parse_allowed(text: &str) -> Result<SeqSet, &'static str> {
    match text {
        "all" => Ok(SeqSet::from_iter([Seq(0)..=Seq(u64::MAX)])),
        _ => text.parse().map_err(|_| "give the erasures' records, as in 41,97, or 'all'"),
    }
}

pub(crate) fn read_checkpoints(paths: &[PathBuf]) -> Result<Vec<Vec<u8>>, Failure> {
    paths.iter().map(|path| read_checkpoint(path)).collect()
}

fn read_checkpoint(path: &Path) -> Result<Vec<u8>, Failure> {
    let (mut text, too_long) = (Vec::new(), Checkpoint::MAX_BYTES as u64 + 1);
    let read = File::open(path).and_then(|file| file.take(too_long).read_to_end(&mut text));
    let unreadable = |error| format!("cannot read the checkpoint {}: {error}", path.display());
    read.map(|_| text).map_err(|error| Failure::new(Exit::BadData, unreadable(error)))
}
