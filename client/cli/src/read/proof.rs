//! `inkwal prove` and `inkwal verify`.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use inkwal::{Checkpoint, ConsistencyProof, Proof, Query, Reason, VerifierKey, WitnessKey};
use inkwal_proto::consistency::is_consistency_proof;

use super::directory::Directory;
use super::format::{Format, Printer, Style};
use super::output::{Output, Paging};
use super::selection::Selection;
use super::{consistency, hints, witness};
use crate::connect::Connect;
use crate::failure::{Exit, Failure, Result};
use crate::terminal::{self, Blocking};
use crate::zone;

const PROVE_EXAMPLES: &str = "\
Examples:
  # Prove one order's events
  inkwal prove -s payments ORDER=41 > order-41.proof

  # Prove event 900 against a checkpoint that an auditor already holds
  inkwal prove --seq 900 --checkpoint monday.checkpoint > 900.proof

  # Prove that the journal has only grown since Monday's checkpoint
  inkwal prove --from monday.checkpoint > tuesday.proof";

/// Write a file that proves that events are in the journal, or that it has only grown
///
/// It goes to standard output, and holds those events and only hashes of all others. Anyone with
/// the public key can check it with 'inkwal verify'. It does not prove that no other events match.
///
/// With --from it holds no events, and proves that a new checkpoint extends an old one.
#[derive(Debug, clap::Args)]
#[command(after_long_help = PROVE_EXAMPLES)]
pub(crate) struct Prove {
    /// Tie the events to this earlier checkpoint, and select among those that it covers
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,

    /// Prove that a fresh checkpoint, or that of --checkpoint, extends this older one
    #[arg(long, value_name = "FILE", conflicts_with_all = ["Selection", "lines"])]
    from: Option<PathBuf>,

    /// Only the newest COUNT of the selected events
    #[arg(short = 'n', long, value_name = "COUNT")]
    lines: Option<u64>,

    /// Prove from a stopped journal, or a copy, in this folder; needs --checkpoint
    #[arg(short = 'D', long, value_name = "DIR", requires = "checkpoint")]
    directory: Option<PathBuf>,

    #[command(flatten)]
    selection: Selection,
}

impl Prove {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        if self.from.is_none() && io::stdout().is_terminal() {
            return Err(Failure::usage(
                "a proof is binary. Send it to a file, as in 'inkwal prove ... > FILE'.",
            ));
        }
        let query = self.lines.into_iter().fold(self.selection.query()?, Query::last);
        self.selection.warnings(false).iter().for_each(terminal::warn);
        let checkpoint = self.checkpoint.as_deref().map(read).transpose()?;
        let checkpoint = checkpoint.as_deref().map(String::from_utf8_lossy);
        Directory::unverified(self.directory).with_client(connect, |client| {
            if let Some(old) = &self.from {
                return consistency::prove(client, &read(old)?, checkpoint.as_deref());
            }
            hints::hidden_events(client, &self.selection.streams).iter().for_each(terminal::warn);
            let proof = client.prove(query, checkpoint.as_deref());
            if proof.as_ref().is_err_and(|problem| problem.reason() == Reason::NotFound) {
                hints::misspelt_fields(client, &self.selection, &[]);
            }
            terminal::print(proof?)
        })
    }
}

const VERIFY_EXAMPLES: &str = "\
Examples:
  # Check a proof, with the public key from 'inkwal status' in $KEY
  inkwal verify order-41.proof --key \"$KEY\"

  # Also demand that it is tied to a checkpoint that you hold
  inkwal verify 900.proof --key \"$KEY\" --checkpoint monday.checkpoint

  # Check a proof from 'inkwal prove --from', and keep its new checkpoint
  inkwal verify tuesday.proof --key \"$KEY\" --checkpoint monday.checkpoint --save tuesday.checkpoint";

/// Check a file from 'inkwal prove', and print its events
///
/// It needs neither the daemon nor the journal. If the proof fails it prints no event, and exits
/// with 65. To check a whole journal, run 'inkwald verify'.
///
/// For a proof from 'inkwal prove --from', give the old checkpoint with --checkpoint. It then
/// prints the new checkpoint, or exits with 65 if the journal has forked or was rolled back.
#[derive(Debug, clap::Args)]
#[command(after_long_help = VERIFY_EXAMPLES)]
pub(crate) struct Verify {
    /// The proof, or - for standard input
    file: PathBuf,

    /// The journal's public key, as 'inkwal status' prints it
    #[arg(long)]
    key: VerifierKey,

    /// The checkpoint that the proof must be tied to, such as one that you took away earlier
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,

    /// Write the new checkpoint of a proof from 'inkwal prove --from' to this file
    #[arg(long, value_name = "FILE", requires = "checkpoint")]
    save: Option<PathBuf>,

    /// The key of a witness that must have cosigned the proof's checkpoint; may be repeated
    #[arg(long = "witness", value_name = "KEY")]
    witnesses: Vec<WitnessKey>,

    /// How to print the events
    #[arg(short, long, value_name = "FORMAT", default_value = "short-iso")]
    output: Format,

    /// Show times in UTC
    #[arg(long)]
    utc: bool,
}

impl Verify {
    pub(crate) fn run(self) -> Result {
        let bytes =
            read_proof(&self.file, &self.key).map_err(|failure| match self.file.is_dir() {
                true => {
                    failure.note("To check a journal's folder, run 'inkwald verify --dir FOLDER'.")
                }
                false => failure,
            })?;
        if is_consistency_proof(&bytes) {
            let why = "this proof starts from an old checkpoint. Give that with --checkpoint FILE.";
            let path = self.checkpoint.as_ref().ok_or_else(|| Failure::usage(why))?;
            let old = Checkpoint::verify(read(path)?, &self.key).map_err(bad(path))?;
            let proof =
                ConsistencyProof::verify(bytes, &old, &self.key).map_err(bad(&self.file))?;
            let vouched = witness::demand(&self.witnesses, &[proof.checkpoint_text().as_bytes()])?;
            consistency::report(&proof, &old, self.save.as_deref())?;
            vouched.announce();
            return Ok(());
        }
        let proof = Proof::verify(&bytes, &self.key).map_err(bad(&self.file))?;
        if self.save.is_some() {
            return Err(Failure::usage("--save needs a proof from 'inkwal prove --from'."));
        }
        let held = self.checkpoint.as_deref().map(read).transpose()?;
        if let (Some(path), Some(held)) = (&self.checkpoint, &held)
            && Checkpoint::verify(held, &self.key).map_err(bad(path))? != proof.checkpoint()
        {
            return Err(bad(&self.file)(
                "the proof is tied to another checkpoint than the given one",
            ));
        }
        let notes = [proof.checkpoint_text().as_bytes()].into_iter().chain(held.as_deref());
        let vouched = witness::demand(&self.witnesses, &Vec::from_iter(notes))?;
        let mut output = Output::open(Paging::Off);
        let style = Style {
            format: self.output,
            terminal: output.is_terminal(),
            colour: output.has_colour(),
            all: true,
            hostname: true,
            ..Style::default()
        };
        let mut printer = Printer::new(style, zone::utc_or_local(self.utc));
        for entry in proof.entries() {
            printer.put(entry, &mut output.buffer);
            output.flush_if_full()?;
        }
        output.flush()?;
        let (checkpoint, count) = (proof.checkpoint(), proof.entries().len());
        let events = if count == 1 { "1 event is".into() } else { format!("{count} events are") };
        let (origin, size) = (checkpoint.origin(), checkpoint.size());
        // The events are out, and the exit code says the same.
        let verdict = format!("verified: {events} in {origin}, as signed at size {size}\n");
        let _ = Blocking(io::stderr()).write_all(verdict.as_bytes());
        vouched.announce();
        Ok(())
    }
}

/// Reads a checkpoint.
fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match read_up_to(path, &mut open(path)?, Checkpoint::MAX_BYTES as u64, &mut bytes)? {
        true => Ok(bytes),
        false => Err(bad(path)("this is not a checkpoint, since it is longer than 256 KiB")),
    }
}

fn read_proof(path: &Path, key: &VerifierKey) -> Result<Vec<u8>> {
    let (mut input, mut bytes) = (open(path)?, Vec::new());
    // Either kind of proof has its checkpoint within this much.
    if read_up_to(path, &mut input, 2 * Checkpoint::MAX_BYTES as u64, &mut bytes)? {
        return Ok(bytes);
    }
    Proof::check_start(&bytes, key).map_err(bad(path))?;
    match read_up_to(path, &mut input, 4 << 30, &mut bytes)? {
        true => Ok(bytes),
        false => Err(bad(path)("a proof can be at most 4 GiB. Prove fewer events at a time.")),
    }
}

fn open(path: &Path) -> Result<Box<dyn Read>> {
    match path == Path::new("-") {
        true => Ok(Box::new(Blocking(io::stdin()))),
        false => Ok(Box::new(File::open(path).map_err(unreadable(path))?)),
    }
}

/// Adds to `bytes`, and returns whether the input ended before they grew past `limit`.
fn read_up_to(path: &Path, input: &mut dyn Read, limit: u64, bytes: &mut Vec<u8>) -> Result<bool> {
    input.take(limit + 1 - bytes.len() as u64).read_to_end(bytes).map_err(unreadable(path))?;
    Ok(bytes.len() as u64 <= limit)
}

fn unreadable(path: &Path) -> impl Fn(io::Error) -> Failure {
    move |error| Failure::new(Exit::BadData, format!("cannot read {}: {error}", path.display()))
}

fn bad<E: Display>(path: &Path) -> impl Fn(E) -> Failure {
    move |why| Failure::new(Exit::BadData, why).context(path.display())
}
