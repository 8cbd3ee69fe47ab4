//! Keeps cosigned checkpoints as files.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use inkwal::WitnessKey;
use jiff::Timestamp;
use tempfile::NamedTempFile;

use crate::failure::{Because, Exit, Failure, Result};

#[derive(Debug)]
pub(super) struct Folder(PathBuf);

impl Folder {
    /// Makes sure that files can be written there, before a witness is asked for anything.
    pub(super) fn open(path: &Path) -> Result<Self> {
        let folder = Folder(path.into());
        let writable = fs::create_dir_all(path).and_then(|()| NamedTempFile::new_in(path));
        writable.map_err(|error| folder.failed(&error))?;
        Ok(folder)
    }

    /// Saves a checkpoint that these keys have just cosigned. Each key has a file of its own, which
    /// keeps its last cosignature while its witness is away.
    pub(super) fn keep(&self, note: &str, keys: &[&WitnessKey]) -> Result {
        let own = keys.iter().map(|key| format!("witness-{:08x}", u32::from_be_bytes(key.id())));
        let day = Timestamp::now().strftime("%Y-%m-%d").to_string();
        let mut names = own.chain([day, "latest".into()]);
        let kept = names.try_for_each(|name| self.replace(&format!("{name}.checkpoint"), note));
        kept.and_then(|()| File::open(&self.0)?.sync_all()).map_err(|error| self.failed(&error))
    }

    fn replace(&self, name: &str, text: &str) -> io::Result<()> {
        let mut draft = NamedTempFile::new_in(&self.0)?;
        draft.write_all(text.as_bytes())?;
        draft.as_file().set_permissions(Permissions::from_mode(0o644))?;
        draft.as_file().sync_all()?;
        draft.persist(self.0.join(name))?;
        Ok(())
    }

    fn failed(&self, error: &io::Error) -> Failure {
        let folder = self.0.display();
        Exit::Configuration.because(format!("cannot keep checkpoints in {folder}: {error}"))
    }
}
