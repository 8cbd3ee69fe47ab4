//! `inkwald restore`.

use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, chown};
use std::path::PathBuf;

use inkwal_proto::units::{show_seconds, show_size};
use inkwal_wal::raw::{Host, IdentitySource, Restore, RestorePlan, Store};

use super::backup::{contents, failure, prepare_to_copy, report_outcome};
use super::offline::{Location, write_as_owner};
use super::progress;
use super::verify::Expected;
use crate::journal::notes_through;
use crate::os::{Exit, Failure, logging, own_sender};

const EXAMPLES: &str = "\
Examples:
  # With the daemon stopped, see what a restore would do, and then do it
  sudo inkwald restore /mnt/backup/inkwal --replace
  sudo inkwald restore /mnt/backup/inkwal --replace --yes

  # On a new machine, with the identity that you kept apart from the backup
  sudo inkwald restore /mnt/backup/inkwal --identity identity --replace --yes";

/// Make a journal of a backup, and record that any later events are lost
///
/// It verifies the backup and shows its plan, and acts only with --yes. It never overwrites a
/// journal. New events get numbers far past any that the lost ones can have had.
#[derive(Debug, clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// The backup's folder
    #[arg(value_name = "SRC")]
    backup: PathBuf,
    #[command(flatten)]
    location: Location,
    /// The journal's identity, if it is neither in the backup nor still in its place
    #[arg(long, value_name = "FILE")]
    identity: Option<PathBuf>,
    #[command(flatten)]
    expected: Expected,
    /// Move the journal that is there aside, with its identity
    #[arg(long)]
    replace: bool,
    /// Carry the plan out. Without this, nothing changes
    #[arg(long)]
    yes: bool,
}

pub(crate) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let target = arguments.location.source().load()?.store()?;
    let mut backup = prepare_to_copy(&arguments.backup)?;
    if !backup.exists(&backup.dir)? {
        let message = format!("{} does not exist. Name a backup's folder.", backup.dir.display());
        return Err(Failure::new(Exit::Missing, message));
    }
    backup.identity = arguments.identity.clone().unwrap_or(backup.identity);

    let host = Host { sender: own_sender(), ..Host::real()? };
    let now_us = (host.now_us)();
    let bar = progress::bar("restore");
    let restore = Restore {
        backup: &backup,
        target: &target,
        replace: arguments.replace,
        key: arguments.expected.key,
        checkpoints: &arguments.expected.read_checkpoints()?,
        allowed_erasures: arguments.expected.allowed_erasures(),
        notes_through,
        progress: &|done, total| progress::show(&bar, done, total),
    };
    let plan = restore.plan(host).inspect_err(|_| bar.finish_and_clear()).map_err(failure)?;
    bar.suspend(|| show(&plan, &backup, &target, now_us))?;
    if !arguments.yes {
        bar.finish_and_clear();
        report_outcome("Nothing has changed. To carry this out, run the same command with --yes.");
        return Ok(());
    }

    hand_over_folder(&target)?;
    let applied = write_as_owner(&target, || plan.apply().map_err(failure));
    bar.finish_and_clear();
    applied.map_err(|Failure { exit, message }| {
        Failure::new(exit, format!("{message} The restore is not finished: run it again."))
    })?;
    report_outcome(
        "Restored. Start the daemon, and take a new checkpoint and a new backup.\n\
         A consumer goes on from its position in the backup, and is told which events are lost.",
    );
    Ok(())
}

/// A plan that cannot be shown is not carried out.
fn show(
    plan: &RestorePlan<'_>,
    backup: &Store,
    target: &Store,
    now_us: u64,
) -> Result<(), Failure> {
    let age =
        plan.last_commit_us.map(|last_us| show_seconds(now_us.saturating_sub(last_us) / 1_000_000));
    let age = age.map(|age| format!(" Its last commit is {age} old.")).unwrap_or_default();
    let mut lines =
        vec![format!("The backup in {} passes verification.{age}", backup.dir.display())];
    lines.extend(plan.report.head.map(|head| format!("Its public key is {}", head.verifier_key())));
    lines.push("Plan:".into());
    lines.extend(plan.set_aside.as_ref().map(|folder| {
        format!("  move    the present journal's files and identity to {}", folder.display())
    }));
    let (events, size) = (contents(&plan.report), show_size(plan.size_bytes));
    lines.push(format!("  copy    {events}, {size}, to {}", target.dir.display()));
    if plan.identity_source == IdentitySource::Backup {
        let (from, to) = (backup.identity.display(), target.identity.display());
        lines.push(format!("  copy    the identity from {from} to {to}"));
    }
    lines.push(format!("  LOSE    any events from {} on", plan.report.seqs().end));
    lines.push("  record  the restore in _journal, and skip the lost events' numbers".into());
    lines.push("  start   a new Merkle tree, so checkpoints get a new origin".into());
    writeln!(inkwal_manual::Blocking(io::stdout()), "{}", lines.join("\n"))
        .map_err(|error| Failure::io("write the output", error))?;
    super::backup::warn_of_bad_blocks(&plan.report, backup);
    logging::warn(
        "a restore undoes every erasure that was made after the backup. Those events come back, \
         so erase them again.",
    );
    Ok(())
}

/// A new disk's folder is missing or is root's, while the identity still names the daemon's user.
fn hand_over_folder(target: &Store) -> Result<(), Failure> {
    let is_root = nix::unistd::Uid::effective().is_root();
    let identity = fs::metadata(&target.identity).ok().filter(|file| is_root && file.uid() != 0);
    let is_new = fs::metadata(&target.dir).ok().is_none_or(|folder| folder.uid() == 0);
    let Some(identity) = identity.filter(|_| is_new && !target.wal().exists()) else {
        return Ok(());
    };
    target.create_dir(&target.dir)?;
    chown(&target.dir, Some(identity.uid()), Some(identity.gid()))
        .map_err(|error| Failure::io(format!("hand over {}", target.dir.display()), error))
}
