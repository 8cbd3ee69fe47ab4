//! Makes a backup, or brings one up to date.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::time::Duration;

use inkwal_proto::{Problem, Reason};

use super::history::{Divergence, Earlier};
use super::snapshot::Snapshot;
use super::staging::{self, Filled, remove_folder, rename};
use crate::disk::Access;
use crate::format::Identity;
use crate::store::Store;
use crate::verify::{Report, Verify};
use crate::{Damage, Error};

/// In the journal's folder. It holds the time of the last good backup, in microseconds since 1970.
const LAST_BACKUP: &str = "last-backup";

pub struct Backup<'a> {
    pub source: &'a Store,
    pub destination: &'a Store,
    /// With it the tags are checked too.
    pub identity: Option<&'a Identity>,
    /// Whether the backup gets a copy of `identity`.
    pub with_identity: bool,
    /// How long a running daemon is given to sign the commits that it has just written.
    pub patience: Duration,
    /// Told how many bytes have been copied and of how many, and then the same for the verification.
    pub progress: &'a (dyn Fn(u64, u64) + Sync),
}

impl std::fmt::Debug for Backup<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Backup").field("destination", self.destination).finish_non_exhaustive()
    }
}

/// A backup that is verified and durable.
#[derive(Debug)]
pub struct Saved {
    /// Its verification, which found no fault.
    pub report: Report,
    pub copied_bytes: u64,
    /// How many segments the earlier backup had already.
    pub unchanged_segments: usize,
    /// The files of the earlier backup that were damaged, and have been copied again.
    pub mended: Vec<PathBuf>,
    pub has_identity: bool,
}

impl Backup<'_> {
    /// [`Error::Refused`] means that the destination must not be overwritten. After any error, it
    /// holds a whole backup if it did before.
    pub fn run(&self) -> Result<Saved, Error> {
        let destination = self.destination;
        let snapshot = Snapshot::take(self.source, self.identity, self.patience, Access::Read)?;
        destination.create_dir(&destination.dir)?;
        if self.source.is_same_log(destination) || destination.clone().or_bare().is_bare {
            let what = "is a journal's own folder, or its wal/. Name a folder for the backup";
            return Err(self.refusal(Reason::Invalid, what));
        }
        let _lock = destination.lock()?;
        let earlier = self.earlier_backup(&snapshot)?;

        let staged = Store { is_bare: true, ..self.beside("wal.inkwal-next") };
        let saved = self.stage(&staged, &snapshot, earlier.as_ref()).inspect_err(|_| {
            // The next run would delete it too. This only gives the room back sooner.
            let _ = remove_folder(destination, &staged.dir);
        })?;
        self.swap_in(&staged)?;
        if let Some(identity) = self.identity.filter(|_| self.with_identity && !saved.has_identity)
        {
            destination.replace(&destination.identity, Access::CreateSecret, &identity.encode())?;
        }
        Ok(Saved { has_identity: destination.exists(&destination.identity)?, ..saved })
    }

    fn beside(&self, name: &str) -> Store {
        Store::new(self.destination.disk.clone(), self.destination.dir.join(name))
    }

    fn refusal(&self, reason: Reason, what: impl std::fmt::Display) -> Error {
        let message = format!("{} {what}. Nothing was changed.", self.destination.dir.display());
        Error::Refused(Problem::new(reason, message))
    }

    /// What the destination holds, if that is a backup of this journal. Anything else is refused.
    fn earlier_backup(&self, snapshot: &Snapshot) -> Result<Option<Earlier>, Error> {
        let (destination, wal) = (self.destination, self.destination.wal());
        if let Some(set_aside) = destination.interrupted_swap()? {
            rename(destination, &set_aside, &wal)?;
        }
        // An interrupted run may have swapped the folders and not synced that.
        destination.sync_dir(&destination.dir)?;
        let earlier = match destination.exists(&wal)? && !destination.list(&wal)?.is_empty() {
            true => Some(Earlier::read(destination).map_err(|error| match error {
                Error::Damaged(_) => self.not_a_backup(),
                error if error.is_io(ErrorKind::NotFound) => self.not_a_backup(),
                error => error,
            })?),
            false => None,
        };
        let identity = match destination.exists(&destination.identity)? {
            true => Some(Identity::load(destination)?.verifier_key()),
            false => None,
        };
        let mut keys = earlier.iter().map(|earlier| earlier.head.verifier_key()).chain(identity);
        if keys.any(|key| key != snapshot.head.verifier_key()) {
            let ours = snapshot.head.journal;
            let what = format!("holds another journal than {ours}. Name another folder");
            return Err(self.refusal(Reason::WrongJournal, what));
        }
        Ok(earlier)
    }

    fn not_a_backup(&self) -> Error {
        let what = "has a wal/ whose head or manifest is missing or damaged, so it may be no backup \
                    of this journal. Move it away, or name another folder";
        self.refusal(Reason::Damaged, what)
    }

    fn stage(
        &self,
        staged: &Store,
        snapshot: &Snapshot,
        earlier: Option<&Earlier>,
    ) -> Result<Saved, Error> {
        let reused = earlier.map(|_| self.destination);
        let fill_and_verify = |distrusted: &[PathBuf]| {
            let filled = staging::fill(staged, snapshot, reused, distrusted, self.progress)?;
            let (identity, progress) = (self.identity, self.progress);
            Ok::<_, Error>((filled, Verify { identity, progress, ..Verify::new(staged) }.run()?))
        };
        let (mut filled, mut report) = fill_and_verify(&[])?;
        let mut mended = filled.linked.clone();
        let with_bad_blocks = report.bad_blocks.iter().map(|(segment, _)| staged.segment(segment));
        let faulty = report.faults.iter().map(|fault| fault.path.clone());
        let damaged = Vec::from_iter(faulty.chain(with_bad_blocks));
        mended.retain(|path| damaged.contains(path));
        if !mended.is_empty() {
            (filled, report) = fill_and_verify(&mended)?;
        }
        let moved =
            |path: &PathBuf, store: &Store| store.wal().join(path.file_name().unwrap_or_default());
        if let Some(fault) = report.faults.first() {
            return Err(Damage { path: moved(&fault.path, self.source), ..fault.clone() }.into());
        }
        if let Some(earlier) = earlier {
            self.check_it_extends(earlier, staged, &report)?;
        }
        let Filled { copied_bytes, linked } = filled;
        Ok(Saved {
            report,
            copied_bytes,
            unchanged_segments: linked.len(),
            mended: mended.iter().map(|path| moved(path, self.destination)).collect(),
            has_identity: self.destination.exists(&self.destination.identity)?,
        })
    }

    fn check_it_extends(
        &self,
        earlier: &Earlier,
        staged: &Store,
        report: &Report,
    ) -> Result<(), Error> {
        let why = match earlier.divergence(staged, &report.segments)? {
            None => return Ok(()),
            Some(Divergence::Lost(gap)) => format!(
                "a repair or a restore has lost the events from {} to {}, and the backup has some",
                gap.first, gap.last
            ),
            Some(Divergence::Forked { last_seq }) => format!(
                "the journal is older than the backup or was rewritten, and lacks the backup's \
                 last commit, at event {last_seq}"
            ),
        };
        let what = format!(
            "holds a history that this journal does not extend: {why}. Keep that backup, and name \
             another folder"
        );
        Err(self.refusal(Reason::Damaged, what))
    }

    /// The one step that replaces the earlier backup.
    fn swap_in(&self, staged: &Store) -> Result<(), Error> {
        let (destination, wal) = (self.destination, self.destination.wal());
        let set_aside = destination.dir.join(Store::SET_ASIDE);
        remove_folder(destination, &set_aside)?;
        if !destination.exists(&wal)? {
            return rename(destination, &staged.dir, &wal);
        }
        match destination.disk.exchange(&staged.dir, &wal) {
            Ok(()) => {
                destination.sync_dir(&destination.dir)?;
                remove_folder(destination, &staged.dir)
            }
            // NFS, for one, needs two renames. The next backup or restore looks between them.
            Err(error)
                if [ErrorKind::Unsupported, ErrorKind::InvalidInput].contains(&error.kind()) =>
            {
                rename(destination, &wal, &set_aside)?;
                rename(destination, &staged.dir, &wal)?;
                remove_folder(destination, &set_aside)
            }
            Err(error) => Err(Error::io("replace", wal, error)),
        }
    }
}

impl Store {
    /// Where the earlier backup lies for a moment, on a file system that cannot swap two folders.
    /// A run deletes it unchecked, so it has a name that nobody would choose for a folder of theirs.
    const SET_ASIDE: &str = "wal.inkwal-previous";

    /// The folder of the last good backup, if a run was interrupted while that had no name.
    pub(super) fn interrupted_swap(&self) -> Result<Option<PathBuf>, Error> {
        let set_aside = self.dir.join(Store::SET_ASIDE);
        Ok((!self.exists(&self.wal())? && self.exists(&set_aside)?).then_some(set_aside))
    }

    pub(super) fn is_same_log(&self, other: &Store) -> bool {
        let folder = |store: &Store| store.disk.identify(&store.wal()).ok();
        folder(self).is_some() && folder(self) == folder(other)
    }
}

/// Notes in the journal's folder that a backup which began at this time is good.
pub fn note_backup(store: &Store, began_us: u64) -> Result<(), Error> {
    store.replace(&store.dir.join(LAST_BACKUP), Access::Create, format!("{began_us}\n").as_bytes())
}

/// When the last good backup began, if there has been one.
pub fn last_backup_us(store: &Store) -> Option<u64> {
    let mut text = [0; 32];
    let file = store.open(&store.dir.join(LAST_BACKUP), Access::Read).ok()?;
    let len = file.read_at(&mut text, 0).ok()?;
    str::from_utf8(&text[..len]).ok()?.trim().parse().ok()
}

/// What a journal's folder holds besides its identity and its log.
pub(super) const BESIDE_THE_LOG: [&str; 3] = ["index", "quarantine", LAST_BACKUP];
