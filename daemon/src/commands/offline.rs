//! Finding a journal for a command that works on its files, and acting as its owner.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use inkwal_proto::JournalId;
use inkwal_wal::raw::{Store, Unfinished};
use nix::unistd::{self, Gid, Uid};

use crate::config::Source;
use crate::os::{Exit, Failure};

/// The flags that name a journal.
#[derive(Debug, Clone, clap::Args)]
pub(crate) struct Location {
    /// The journal's folder [default: the configuration's, else inkwal in $XDG_DATA_HOME or
    /// ~/.local/share]
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
    /// The settings, in TOML [default: /etc/inkwal/inkwald.toml, unless --dir names another journal]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Location {
    pub(crate) fn source(&self) -> Source {
        Source { file: self.config.clone(), dir: self.dir.clone(), ..Source::default() }
            .or_installed()
    }
}

/// Finds the journal. Root becomes the owner of its folder, so that whatever is written there
/// stays the daemon's, and so that a link planted there leads nowhere that the owner may not go.
pub(crate) fn open_store(location: &Location) -> Result<Store, Failure> {
    let store = location.source().load()?.store()?;
    become_owner(&store)?;
    Ok(store)
}

/// The folder's owner, if we are root and it is not.
pub(crate) fn other_owner(store: &Store) -> Option<(Uid, Gid)> {
    let folder = fs::metadata(&store.dir).ok().filter(|folder| folder.uid() != 0)?;
    Uid::effective().is_root().then(|| (folder.uid().into(), folder.gid().into()))
}

pub(crate) fn become_owner(store: &Store) -> Result<(), Failure> {
    let Some((uid, gid)) = other_owner(store) else { return Ok(()) };
    unistd::setgroups(&[])
        .and_then(|()| unistd::setgid(gid))
        .and_then(|()| unistd::setuid(uid))
        .map_err(|error| Failure::io(format!("become the owner of {}", store.dir.display()), error))
}

/// Has the folder's owner write a log, and then writes its identity if `write_log` returns one.
pub(crate) fn write_as_owner<'a>(
    store: &Store,
    write_log: impl FnOnce() -> Result<Option<Unfinished<'a>>, Failure>,
) -> Result<Option<JournalId>, Failure> {
    let Some((uid, gid)) = other_owner(store).filter(|_| !store.identity.starts_with(&store.dir))
    else {
        become_owner(store)?;
        return Ok(write_log()?.map(|log| log.finish(|_| Ok(()))).transpose()?);
    };
    // Only root may write where the identity goes, so the owner's part ends before that step.
    let become_user = |uid, gid| {
        let switched = unistd::setegid(gid).and_then(|()| unistd::seteuid(uid));
        switched.map_err(|error| Failure::io("change user", error))
    };
    become_user(uid, gid)?;
    let unfinished = write_log()?;
    become_user(Uid::from_raw(0), unistd::getgid())?;
    let hand_over = |identity: &std::path::Path| Ok(unistd::chown(identity, Some(uid), Some(gid))?);
    Ok(unfinished.map(|log| log.finish(hand_over)).transpose()?)
}

/// Fails if we are root and the log is another user's, who could not open the files that we add.
pub(crate) fn check_owner(store: &Store) -> Result<(), Failure> {
    let owner = fs::metadata(store.manifest()).map_or(0, |manifest| manifest.uid());
    if owner == 0 || !Uid::effective().is_root() {
        return Ok(());
    }
    let dir = store.dir.display();
    let message = format!(
        "the journal in {dir} belongs to uid {owner}. Serve it as that user, or run \
         'systemctl start inkwald' if it is the packaged one."
    );
    Err(Failure::new(Exit::Denied, message))
}
