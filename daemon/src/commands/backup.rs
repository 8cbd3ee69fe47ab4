//! `inkwald backup`.

use std::io::{self, ErrorKind, Write};
use std::path::{self, PathBuf};

use inkwal_proto::Reason;
use inkwal_proto::units::{show_count, show_size};
use inkwal_wal::Error;
use inkwal_wal::raw::{self, Backup, Host, Identity, Report, Saved, Store};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::stat::{Mode, umask};

use super::offline::{Location, become_owner};
use super::progress;
use super::verify::SIGNATURE_WAIT;
use crate::os::{Exit, Failure, logging};

const EXAMPLES: &str = "\
Examples:
  # Back up the packaged journal. Run it again to bring the backup up to date.
  sudo inkwald backup /mnt/backup/inkwal

  # Keep a dated archive that can be restored with nothing else
  sudo inkwald backup --with-identity /mnt/archive/inkwal-$(date +%F)";

/// Copy a live or stopped journal to a folder, and verify the copy
///
/// A later run copies only what has changed, and drops what retention or an erasure has removed. If
/// it is interrupted, DEST still holds the last good backup. It refuses a DEST that holds another
/// journal, or a history that this journal does not extend.
#[derive(Debug, clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// The backup's folder, which is made if need be
    #[arg(value_name = "DEST")]
    destination: PathBuf,
    #[command(flatten)]
    location: Location,
    /// Copy the identity too. Whoever has it can sign as this journal
    #[arg(long)]
    with_identity: bool,
}

pub(crate) fn run(arguments: &Arguments) -> Result<(), Failure> {
    // Root stays root for the copy, which may go where the journal's owner may not.
    let source = arguments.location.source().load()?.store()?.or_bare();
    let destination = prepare_to_copy(&arguments.destination)?;
    let identity = match Identity::load(&source) {
        Ok(identity) => Some(identity),
        Err(error) if arguments.with_identity => return Err(error.into()),
        Err(error) if error.is_io(ErrorKind::NotFound) => None,
        Err(error) if error.is_io(ErrorKind::PermissionDenied) => None,
        Err(error) => return Err(error.into()),
    };

    let began_us = (Host::real()?.now_us)();
    let bar = progress::bar("backup");
    let backup = Backup {
        source: &source,
        destination: &destination,
        identity: identity.as_ref(),
        with_identity: arguments.with_identity,
        patience: SIGNATURE_WAIT,
        progress: &|done, total| progress::show(&bar, done, total),
    };
    let saved = backup.run();
    bar.finish_and_clear();
    announce(&saved.map_err(failure)?, &source, &destination);

    // A folder without an identity is itself a copy, and no daemon reports on it.
    if identity.is_some() && !source.is_bare {
        let noted = become_owner(&source).and_then(|()| Ok(raw::note_backup(&source, began_us)?));
        if let Err(Failure { message, .. }) = noted {
            logging::warn(format_args!(
                "the backup is good, but the status will not show it: {message}"
            ));
        }
    }
    Ok(())
}

fn announce(saved: &Saved, source: &Store, destination: &Store) {
    for path in &saved.mended {
        let path = path.display();
        logging::warn(format_args!(
            "{path} was damaged, and has been copied again. Check that disk."
        ));
    }
    warn_of_bad_blocks(&saved.report, source);
    if saved.report.unsigned_commits > 0 || saved.report.torn {
        logging::warn(
            "the journal ends in commits that no daemon has signed, as after a crash. The backup \
             has them too, so 'inkwald verify' will exit with 1 on it.",
        );
    }
    let restoring = match saved.has_identity {
        true => {
            "The backup holds the identity, so keep it secret. A restore needs nothing else.".into()
        }
        false => format!(
            "The identity is not in the backup. A restore will need a copy of {}: keep one in a \
             safe place, or add --with-identity.",
            source.identity.display()
        ),
    };
    report_outcome(&format!(
        "Backed up {} to {}, and verified the copy.\nCopied {}; {} had not changed.\n{restoring}",
        contents(&saved.report),
        destination.dir.display(),
        show_size(saved.copied_bytes),
        show_count(saved.unchanged_segments as u64, "segment"),
    ));
}

/// They cost no event, so the copy goes on, but damage is never silent.
pub(super) fn warn_of_bad_blocks(report: &Report, source: &Store) {
    for (segment, count) in &report.bad_blocks {
        let (path, blocks) = (source.segment(segment), show_count(*count as u64, "bad block"));
        logging::warn(format_args!(
            "{} has {blocks}, which parity makes up for. The copy has the same damage. Check that \
             disk.",
            path.display()
        ));
    }
}

/// `3 events (up to number 3)`.
pub(super) fn contents(report: &Report) -> String {
    let last_seq = report.seqs().end.0.saturating_sub(1);
    format!("{} (up to number {last_seq})", show_count(report.events, "event"))
}

/// Prints what has been done. A failure to print must not pass for a failure to do it.
pub(super) fn report_outcome(text: &str) {
    if let Err(error) = writeln!(inkwal_manual::Blocking(io::stdout()), "{text}")
        && error.kind() != ErrorKind::BrokenPipe
    {
        logging::warn(format_args!("cannot write the output ({error}): {text}"));
    }
}

/// Sets the process up to copy a journal to or from this backup.
pub(super) fn prepare_to_copy(backup: &path::Path) -> Result<Store, Failure> {
    // Every segment is held open at once. If the limit stays too low, opening one says so.
    let _ = getrlimit(Resource::RLIMIT_NOFILE)
        .and_then(|(_, most)| setrlimit(Resource::RLIMIT_NOFILE, most, most));
    // A copy must not be open to more users than the packaged journal is.
    umask(Mode::S_IRWXG | Mode::S_IRWXO);
    let name = backup.display();
    if backup.metadata().is_ok_and(|found| !found.is_dir()) {
        return Err(Failure::new(Exit::Usage, format!("{name} is a file. A backup is a folder.")));
    }
    path::absolute(backup)
        .map(Store::real)
        .map_err(|error| Failure::io(format!("find {name}"), error))
}

pub(super) fn failure(error: Error) -> Failure {
    match error {
        Error::Refused(problem) => {
            let exit = match problem.reason() {
                Reason::Invalid => Exit::Usage,
                Reason::Damaged => Exit::BadData,
                Reason::WrongJournal => Exit::Missing,
                _ => Exit::Other,
            };
            Failure::new(exit, problem)
        }
        Error::Locked(_) => Failure::new(
            Exit::Other,
            format!("{error}. Stop the daemon that serves it, or wait for the other backup."),
        ),
        _ if error.is_io(ErrorKind::StorageFull) || error.is_io(ErrorKind::QuotaExceeded) => {
            Failure::new(Exit::Unavailable, format!("{error}. Make room, and run it again."))
        }
        error => error.into(),
    }
}
