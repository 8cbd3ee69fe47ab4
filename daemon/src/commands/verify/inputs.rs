//! What a verification, a verified read and a restore all give the log's verifier.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use inkwal_proto::{Checkpoint, Seq, SeqSet, VerifierKey};

use crate::os::{Exit, Failure};

/// A daemon signs a commit within a second. The rest of this wait is for a slow disk.
pub(crate) const SIGNATURE_WAIT: Duration = Duration::from_secs(3);

// What the user knows of the journal from elsewhere. Clap would show a doc comment as help.
#[derive(Debug, clap::Args)]
pub(crate) struct Expected {
    /// The public key that must have signed the journal, as 'inkwal status' prints it
    #[arg(long)]
    pub(crate) key: Option<VerifierKey>,
    /// An earlier output of 'inkwal checkpoint' that the journal must match; may be repeated
    #[arg(long = "checkpoint", value_name = "FILE")]
    pub(super) checkpoints: Vec<PathBuf>,
    /// Accept that events under a checkpoint were erased, by these records or by 'all'
    #[arg(long, value_name = "SEQ,...", value_parser = parse_allowed)]
    allow_erased: Option<SeqSet>,
}

impl Expected {
    pub(crate) fn read_checkpoints(&self) -> Result<Vec<Vec<u8>>, Failure> {
        self.checkpoints.iter().map(|path| read_checkpoint(path)).collect()
    }

    pub(crate) fn allowed_erasures(&self) -> SeqSet {
        self.allow_erased.clone().unwrap_or_default()
    }
}

fn parse_allowed(text: &str) -> Result<SeqSet, &'static str> {
    match text {
        "all" => Ok(SeqSet::from_iter([Seq(0)..=Seq(u64::MAX)])),
        _ => text.parse().map_err(|_| "give the erasures' records, as in 41,97, or 'all'"),
    }
}

fn read_checkpoint(path: &Path) -> Result<Vec<u8>, Failure> {
    let (mut text, too_long) = (Vec::new(), Checkpoint::MAX_BYTES as u64 + 1);
    let read = File::open(path).and_then(|file| file.take(too_long).read_to_end(&mut text));
    let unreadable = |error| format!("cannot read the checkpoint {}: {error}", path.display());
    read.map(|_| text).map_err(|error| Failure::new(Exit::BadData, unreadable(error)))
}
