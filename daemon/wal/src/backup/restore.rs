//! Makes a journal of a backup.
//!
//! The copy gets its restore record while it is still in a folder of its own. So no daemon can ever
//! start on the bare backup and hand out sequence numbers that were used after it was taken.

use std::path::{Path, PathBuf};

use inkwal_proto::{Problem, Reason, SeqSet, VerifierKey};

use super::history::last_commit_us;
use super::save::BESIDE_THE_LOG;
use super::snapshot::Snapshot;
use super::staging::{self, remove_folder, rename};
use crate::Error;
use crate::disk::{Access, Lock};
use crate::format::{Head, Identity};
use crate::host::Host;
use crate::init::Unfinished;
use crate::repair::{Goal, NotesThrough, Repair};
use crate::store::Store;
use crate::verify::{Report, Verify};

pub struct Restore<'a> {
    /// Its `identity` is needed unless the target has the same.
    pub backup: &'a Store,
    pub target: &'a Store,
    /// Whether a journal in the target may be moved aside.
    pub replace: bool,
    /// What the backup must be signed with.
    pub key: Option<VerifierKey>,
    /// The texts of checkpoints that it must match.
    pub checkpoints: &'a [Vec<u8>],
    /// The records of the erasures that are accepted under those checkpoints.
    pub allowed_erasures: SeqSet,
    pub notes_through: NotesThrough,
    /// Told how many bytes of the present step are done, and of about how many.
    pub progress: &'a (dyn Fn(u64, u64) + Sync),
}

impl std::fmt::Debug for Restore<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Restore").field("backup", self.backup).finish_non_exhaustive()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum IdentitySource {
    Backup,
    /// The target has the right one already.
    InPlace,
}

/// A restore that is ready to be applied. It holds the backup's files open, so whoever applies it
/// needs no right to read them.
#[derive(Debug)]
pub struct RestorePlan<'a> {
    /// The backup's verification, which found no fault.
    pub report: Report,
    pub size_bytes: u64,
    pub last_commit_us: Option<u64>,
    pub identity_source: IdentitySource,
    /// Where the target's present files go, if it has any.
    pub set_aside: Option<PathBuf>,
    restore: Restore<'a>,
    snapshot: Snapshot,
    identity: Identity,
    old_identity: Option<Vec<u8>>,
    host: Host,
    lock: Option<Lock>,
}

fn refusal(reason: Reason, message: String) -> Error {
    Error::Refused(Problem::new(reason, format!("{message} Nothing was changed.")))
}

impl<'a> Restore<'a> {
    /// Verifies the backup and looks at the target. It changes nothing.
    pub fn plan(self, host: Host) -> Result<RestorePlan<'a>, Error> {
        let target = self.target;
        let backup = match self.backup.interrupted_swap()? {
            Some(dir) => Store { dir, is_bare: true, ..self.backup.clone() },
            None => self.backup.clone().or_bare(),
        };
        if backup.is_same_log(target) {
            let message = "the backup is the journal's own folder. To mark files that you copied \
                           there as restored, run 'inkwald repair --restored'.";
            return Err(refusal(Reason::Invalid, message.into()));
        }
        let lock = target.exists(&target.dir)?.then(|| target.lock()).transpose()?;
        // Whoever applies the plan may have no right to reopen a file and read around a bad block.
        let snapshot =
            Snapshot::take(&backup, None, std::time::Duration::ZERO, Access::ReadDevice)?;
        let (identity, identity_source) = self.find_identity(&snapshot.head)?;
        let report = self.verify(&backup, &identity)?;

        let now_us = (host.now_us)();
        let last_commit_us = last_commit_us(&backup, identity.journal, &report.segments)?;
        self.check_clock(now_us, last_commit_us, report.seqs().end.0, &identity)?;
        let old_identity =
            target.exists(&target.identity)?.then(|| target.read_device(&target.identity));
        let old_identity = old_identity.transpose()?;
        let has_other_identity =
            old_identity.is_some() && identity_source != IdentitySource::InPlace;
        Ok(RestorePlan {
            set_aside: self.place_for_old_files(has_other_identity, now_us)?,
            size_bytes: snapshot.size_bytes(),
            restore: self,
            report,
            last_commit_us,
            identity_source,
            snapshot,
            identity,
            old_identity,
            host,
            lock,
        })
    }

    fn find_identity(&self, head: &Head) -> Result<(Identity, IdentitySource), Error> {
        let places =
            [(self.target, IdentitySource::InPlace), (self.backup, IdentitySource::Backup)];
        for (store, source) in places {
            match store.exists(&store.identity)?.then(|| Identity::load(store)) {
                Some(Ok(found)) if found.verifier_key() == head.verifier_key() => {
                    return Ok((found, source));
                }
                Some(Err(error @ Error::Io { .. })) => return Err(error),
                _ => {}
            }
        }
        let message = format!(
            "a restore needs the identity of journal {}, which is neither {} nor {}. Name your copy \
             of it with --identity FILE. Without it, 'inkwal -D' can still read the backup.",
            head.journal,
            self.backup.identity.display(),
            self.target.identity.display()
        );
        Err(refusal(Reason::WrongJournal, message))
    }

    fn verify(&self, store: &Store, identity: &Identity) -> Result<Report, Error> {
        let Restore { key, checkpoints, progress, .. } = *self;
        let verify = Verify {
            identity: Some(identity),
            key,
            checkpoints,
            allowed_erasures: self.allowed_erasures.clone(),
            progress,
            ..Verify::new(store)
        };
        let report = verify.run()?;
        let fault = report.faults.first().map(|fault| {
            format!(
                "{} is damaged at offset {}: {}",
                fault.path.display(),
                fault.offset,
                fault.what
            )
        });
        let mismatch = report.checkpoints.iter().find_map(|result| result.as_ref().err());
        match fault.or(mismatch.map(|why| format!("a checkpoint does not match: {why}"))) {
            None => Ok(report),
            Some(why) => {
                let message =
                    format!("the backup fails verification: {}.", why.trim_end_matches('.'));
                Err(refusal(Reason::Damaged, message))
            }
        }
    }

    /// Numbering goes on from the clock's microseconds, since no journal uses numbers as fast as
    /// those pass. With a clock that is behind, that could repeat what an earlier restore began.
    fn check_clock(
        &self,
        now_us: u64,
        last_us: Option<u64>,
        backup_next_seq: u64,
        identity: &Identity,
    ) -> Result<(), Error> {
        let path = self.target.head();
        let present = self.target.read_device(&path).ok();
        let present =
            present.and_then(|it| Head::decode(&path, &it, Some(identity.public_key())).ok());
        let (what, known_us) = match (last_us, present.map(|head| head.mark.next_seq.0)) {
            (Some(last_us), _) if last_us > now_us => ("the backup's last commit", last_us),
            _ if backup_next_seq > now_us => {
                ("the last restore in the backup's history", backup_next_seq)
            }
            (_, Some(next_seq)) if next_seq > now_us => ("this journal's last restore", next_seq),
            _ => return Ok(()),
        };
        let behind = inkwal_proto::units::show_micros(known_us - now_us);
        let message = format!(
            "this machine's clock is {behind} earlier than {what}. New sequence numbers start from \
             the clock, so they could repeat old ones. Set the clock first."
        );
        Err(refusal(Reason::Other, message))
    }

    fn place_for_old_files(
        &self,
        has_other_identity: bool,
        now_us: u64,
    ) -> Result<Option<PathBuf>, Error> {
        let target = self.target;
        let has_log = target.exists(&target.wal())? && !target.list(&target.wal())?.is_empty();
        if (has_log || has_other_identity) && !self.replace {
            let what = if has_log { target.wal() } else { target.identity.clone() };
            let message = format!(
                "{} exists, and a restore never overwrites a journal. Add --replace to move that \
                 journal aside, with its identity.",
                what.display()
            );
            return Err(refusal(Reason::Other, message));
        }
        let mut has_files = has_log || has_other_identity;
        for name in BESIDE_THE_LOG {
            has_files |= target.exists(&target.dir.join(name))?;
        }
        Ok(has_files.then(|| target.dir.join(format!("replaced-{now_us}"))))
    }
}

impl<'a> RestorePlan<'a> {
    /// Does all but the last step, which is to write the identity if the target lacks it. Until
    /// the new journal is whole, a daemon finds the old one or refuses to start, and the restore
    /// can be run again.
    pub fn apply(self) -> Result<Option<Unfinished<'a>>, Error> {
        let RestorePlan { restore, snapshot, identity, host, lock, .. } = self;
        let target = restore.target;
        target.create_dir(&target.dir)?;
        let lock = match lock {
            Some(lock) => lock,
            None => target.lock()?,
        };

        let staged = target.restore_staging();
        remove_staging(&staged)?;
        restore.stage(&staged, snapshot, &identity, host).inspect_err(|_| {
            let _ = remove_staging(&staged);
        })?;
        if let Some(folder) = &self.set_aside {
            set_aside(target, folder, self.old_identity.as_deref())?;
        }
        rename(target, &staged.quarantine(), &target.quarantine())?;
        rename(target, &staged.wal(), &target.wal())?;
        remove_staging(&staged)?;
        let is_missing = self.identity_source != IdentitySource::InPlace;
        Ok(is_missing.then(|| Unfinished::new(target, identity, lock)))
    }
}

impl Restore<'_> {
    fn stage(
        &self,
        staged: &Store,
        snapshot: Snapshot,
        identity: &Identity,
        host: Host,
    ) -> Result<(), Error> {
        staged.create_dir(&staged.dir)?;
        staging::fill(staged, &snapshot, None, &[], self.progress)?;
        // A repair would take damage on the way here for a loss to record.
        self.verify(staged, identity)?;
        staged.replace(&staged.identity, Access::CreateSecret, &identity.encode())?;
        let goal = Goal { drop_after: None, restored: true, notes_through: self.notes_through };
        let repair = Repair::plan(staged.clone(), &goal, host, &mut |_, _| {})?;
        repair.ok_or_else(|| Error::Stopped("the restore was not recorded".into()))?.apply()?;
        staged.remove(&staged.identity)
    }
}

fn remove_staging(staged: &Store) -> Result<(), Error> {
    [staged.wal(), staged.quarantine(), staged.dir.clone()]
        .iter()
        .try_for_each(|folder| remove_folder(staged, folder))
}

/// Makes `folder` a whole journal's folder. The identity is copied first, so that the old log is
/// never without it.
fn set_aside(target: &Store, folder: &Path, identity: Option<&[u8]>) -> Result<(), Error> {
    target.create_dir(folder)?;
    if let Some(identity) = identity {
        target.replace(&folder.join("identity"), Access::CreateSecret, identity)?;
    }
    for name in ["wal"].into_iter().chain(BESIDE_THE_LOG) {
        if target.exists(&target.dir.join(name))? {
            rename(target, &target.dir.join(name), &folder.join(name))?;
        }
    }
    Ok(())
}
