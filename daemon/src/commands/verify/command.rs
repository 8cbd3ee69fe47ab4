//! The flags, and the order of the checks.

use std::io::ErrorKind;

use inkwal_proto::WitnessKey;
use inkwal_wal::Error;
use inkwal_wal::raw::{Identity, Verify};

use super::indexes;
use super::inputs::{Expected, SIGNATURE_WAIT};
use super::verdict::{Findings, Trust, say};
use crate::commands::offline::Location;
use crate::commands::progress;
use crate::os::{Exit, Failure};

/// Check every CRC, hash and signature of a journal, or of a copy of its wal/
///
/// It changes nothing, and is safe while the daemon runs. It exits with 65 if anything is damaged
/// or does not match, and with 1 if the journal ends in something that no daemon signs.
#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    location: Location,
    #[command(flatten)]
    expected: Expected,
    /// The key of a witness that must have cosigned one of those checkpoints; may be repeated
    #[arg(long = "witness", value_name = "KEY", requires = "checkpoints")]
    witnesses: Vec<WitnessKey>,
}

pub(crate) fn run(arguments: &Arguments) -> Result<(), Failure> {
    // Root stays root: it only reads, and a copy may lie where the journal's owner may not go.
    let store = arguments.location.source().load()?.store()?.or_bare();
    let expected = &arguments.expected;
    let checkpoints = expected.read_checkpoints()?;
    let (identity, identity_fault) = match (Identity::load(&store), expected.key) {
        // An auditor's key outranks whatever lies beside the log.
        (identity, Some(key)) => (identity.ok().filter(|found| found.verifier_key() == key), None),
        (Ok(identity), None) => (Some(identity), None),
        (Err(Error::Damaged(damage)), None) => (None, Some(damage)),
        (Err(error), None) if is_out_of_reach(&error) => (None, None),
        (Err(error), None) => return Err(error.into()),
    };

    let bar = progress::bar("log");
    let verify = Verify {
        identity: identity.as_ref(),
        key: expected.key,
        checkpoints: &checkpoints,
        allowed_erasures: expected.allowed_erasures(),
        patience: SIGNATURE_WAIT,
        progress: &|done, total| progress::show(&bar, done, total),
        ..Verify::new(&store)
    };
    let report = verify
        .run()
        .and_then(|mut report| indexes::check(&store, &mut report, &bar).map(|()| report));
    bar.finish_and_clear();
    let mut report = report?;
    report.faults.extend(identity_fault);

    let trust = match (expected.key, identity) {
        (Some(_), _) => Trust::GivenKey,
        (None, Some(_)) => Trust::Identity,
        (None, None) => Trust::OwnWord,
    };
    let findings = Findings { report: &report, trust, checkpoints: &expected.checkpoints };
    let verdict = findings.announce();
    if verdict.as_ref().is_err_and(|failure| failure.exit == Exit::BadData) {
        return verdict;
    }
    let vouched =
        super::witness::vouch(&arguments.witnesses, &expected.checkpoints, &checkpoints, &report)?;
    vouched.iter().for_each(|line| say("witness", line));
    verdict
}

fn is_out_of_reach(error: &Error) -> bool {
    error.is_io(ErrorKind::NotFound) || error.is_io(ErrorKind::PermissionDenied)
}
