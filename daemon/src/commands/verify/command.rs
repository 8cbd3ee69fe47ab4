//! The flags, and the order of the checks.

use std::io::ErrorKind;
use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressStyle};
use inkwal_proto::{SeqSet, VerifierKey, WitnessKey};
use inkwal_wal::Error;
use inkwal_wal::raw::{Identity, Verify};

use super::indexes;
use super::inputs::{SIGNATURE_WAIT, parse_allowed, read_checkpoints};
use super::verdict::{Findings, Trust, say};
use crate::commands::offline::Location;
use crate::os::{Exit, Failure};

/// Check every CRC, hash and signature of a journal, or of a copy of its wal/
///
/// It changes nothing, and is safe while the daemon runs. It exits with 65 if anything is damaged
/// or does not match, and with 1 if the journal ends in something that no daemon signs.
#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    location: Location,
    /// The public key that must have signed the journal, as 'inkwal status' prints it
    #[arg(long)]
    key: Option<VerifierKey>,
    /// An earlier output of 'inkwal checkpoint' that the journal must match; may be repeated
    #[arg(long = "checkpoint", value_name = "FILE")]
    checkpoints: Vec<PathBuf>,
    /// Accept that events under a checkpoint were erased, by these records or by 'all'
    #[arg(long, value_name = "SEQ,...", value_parser = parse_allowed)]
    allow_erased: Option<SeqSet>,
    /// The key of a witness that must have cosigned one of those checkpoints; may be repeated
    #[arg(long = "witness", value_name = "KEY", requires = "checkpoints")]
    witnesses: Vec<WitnessKey>,
}

pub(crate) fn run(arguments: &Arguments) -> Result<(), Failure> {
    // Root stays root: it only reads, and a copy may lie where the journal's owner may not go.
    let store = arguments.location.source().load()?.store()?.or_bare();
    let checkpoints = read_checkpoints(&arguments.checkpoints)?;
    let (identity, identity_fault) = match (Identity::load(&store), arguments.key) {
        // An auditor's key outranks whatever lies beside the log.
        (identity, Some(key)) => (identity.ok().filter(|found| found.verifier_key() == key), None),
        (Ok(identity), None) => (Some(identity), None),
        (Err(Error::Damaged(damage)), None) => (None, Some(damage)),
        (Err(error), None) if is_out_of_reach(&error) => (None, None),
        (Err(error), None) => return Err(error.into()),
    };

    let bar = progress_bar();
    let verify = Verify {
        identity: identity.as_ref(),
        key: arguments.key,
        checkpoints: &checkpoints,
        allowed_erasures: arguments.allow_erased.clone().unwrap_or_default(),
        patience: SIGNATURE_WAIT,
        progress: &|done, total| {
            bar.set_length(total.max(done));
            bar.set_position(done);
        },
        ..Verify::new(&store)
    };
    let report = verify
        .run()
        .and_then(|mut report| indexes::check(&store, &mut report, &bar).map(|()| report));
    bar.finish_and_clear();
    let mut report = report?;
    report.faults.extend(identity_fault);

    let trust = match (arguments.key, identity) {
        (Some(_), _) => Trust::GivenKey,
        (None, Some(_)) => Trust::Identity,
        (None, None) => Trust::OwnWord,
    };
    let findings = Findings { report: &report, trust, checkpoints: &arguments.checkpoints };
    let verdict = findings.announce();
    if verdict.as_ref().is_err_and(|failure| failure.exit == Exit::BadData) {
        return verdict;
    }
    let vouched =
        super::witness::vouch(&arguments.witnesses, &arguments.checkpoints, &checkpoints, &report)?;
    vouched.iter().for_each(|line| say("witness", line));
    verdict
}

fn is_out_of_reach(error: &Error) -> bool {
    error.is_io(ErrorKind::NotFound) || error.is_io(ErrorKind::PermissionDenied)
}

/// It draws nothing unless standard error is a terminal.
pub(crate) fn progress_bar() -> ProgressBar {
    let style =
        ProgressStyle::with_template("{msg} {wide_bar} {bytes} of {total_bytes}, {eta} left");
    ProgressBar::no_length()
        .with_message("log")
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}
