//! A journal's folder: where each file lives, and the durable ways to change one.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::handle::Handle;
use crate::Error;
use crate::disk::{Access, Disk, Lock, RealDisk};
use crate::format::{Identity, Segment};

/// Marks a file that is not yet whole. A start that finds the log whole deletes any.
const TEMPORARY: &str = ".tmp";

/// A journal's folder on some disk.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct Store {
    pub disk: Arc<dyn Disk>,
    pub dir: PathBuf,
    pub identity: PathBuf,
    /// Whether `dir` is itself the folder of the log.
    pub is_bare: bool,
    /// Whether every file but the segments counts as missing. No signature covers an index, so a
    /// verified read must not use one.
    pub hides_all_but_segments: bool,
    /// What appends leave free beyond the fixed reserve. All clones share it.
    pub spared_bytes: Arc<AtomicU64>,
}

#[allow(missing_docs)]
impl Store {
    pub fn new(disk: Arc<dyn Disk>, dir: impl Into<PathBuf>) -> Self {
        let dir = dir.into();
        Store {
            disk,
            identity: dir.join("identity"),
            dir,
            is_bare: false,
            hides_all_but_segments: false,
            spared_bytes: Arc::default(),
        }
    }

    pub fn real(dir: impl Into<PathBuf>) -> Self {
        Store::new(Arc::new(RealDisk), dir)
    }

    /// For reading only: takes a folder that is a copy of `wal/`, under any name, as the log.
    pub fn or_bare(self) -> Self {
        let has = |name| self.exists(&self.dir.join(name)).unwrap_or(false);
        Store { is_bare: !has("wal") && (has("manifest") || has("head")), ..self }
    }

    pub fn wal(&self) -> PathBuf {
        if self.is_bare { self.dir.clone() } else { self.dir.join("wal") }
    }

    pub fn manifest(&self) -> PathBuf {
        self.wal().join("manifest")
    }

    pub fn head(&self) -> PathBuf {
        self.wal().join("head")
    }

    pub fn segment(&self, segment: &Segment) -> PathBuf {
        self.wal().join(segment.file_name())
    }

    pub fn quarantine(&self) -> PathBuf {
        self.dir.join("quarantine")
    }

    /// Where a restore puts the new journal together.
    pub(crate) fn restore_staging(&self) -> Store {
        Store::new(self.disk.clone(), self.dir.join("restore.tmp"))
    }

    pub(crate) fn is_temporary(name: &str) -> bool {
        name.ends_with(TEMPORARY)
    }

    pub fn lock(&self) -> Result<Lock, Error> {
        self.disk.lock(&self.dir).map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => Error::Locked(self.dir.clone()),
            _ => Error::io("lock", &self.dir, error),
        })
    }

    pub fn exists(&self, path: &Path) -> Result<bool, Error> {
        match self.disk.identify(path) {
            Ok(_) => Ok(true),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            Err(error) => Err(Error::io("look for", path, error)),
        }
    }

    /// The names in a directory, sorted.
    pub fn list(&self, dir: &Path) -> Result<Vec<String>, Error> {
        let mut names = self.disk.list(dir).map_err(|error| Error::io("list", dir, error))?;
        names.sort();
        Ok(names)
    }

    pub fn free_bytes(&self) -> Result<u64, Error> {
        let wal = self.wal();
        self.disk.free_bytes(&wal).map_err(|error| Error::io("measure", wal, error))
    }

    pub fn open(&self, path: &Path, access: Access) -> Result<Handle, Error> {
        if self.hides_all_but_segments && path.extension().is_none_or(|end| end != "wal") {
            return Err(Error::io("open", path, ErrorKind::NotFound.into()));
        }
        let file = self.disk.open(path, access).map_err(|error| Error::io("open", path, error))?;
        Ok(Handle::new(file, path))
    }

    /// The whole of a small file, as the device holds it.
    pub(crate) fn read_device(&self, path: &Path) -> Result<Vec<u8>, Error> {
        self.open(path, Access::ReadDevice)?.read_from(0)
    }

    /// Syncs a file, and drops it from the page cache. After a failed sync, the cache can hold
    /// bytes that never reached the device.
    pub(crate) fn sync_and_evict(&self, path: &Path) -> Result<(), Error> {
        let file = self.open(path, Access::Read)?;
        file.sync()?;
        file.evict()
    }

    pub fn sync_dir(&self, dir: &Path) -> Result<(), Error> {
        self.disk.sync_dir(dir).map_err(|error| Error::io("sync", dir, error))
    }

    pub fn sync_parent(&self, path: &Path) -> Result<(), Error> {
        self.sync_dir(parent(path))
    }

    /// Makes a directory, and any above it, durably. It may exist already.
    pub fn create_dir(&self, dir: &Path) -> Result<(), Error> {
        if !self.exists(parent(dir))? {
            self.create_dir(parent(dir))?;
        } else if parent(dir) != self.dir && parent(dir).file_name().is_some() {
            // An interrupted run may have made the parent, and not synced that. A file system that
            // cannot sync a directory is one on which it made nothing.
            match self.resync_parent(parent(dir)) {
                Err(error) if error.is_io(ErrorKind::InvalidInput) => {}
                result => result?,
            }
        }
        match self.disk.create_dir(dir) {
            Ok(()) => self.sync_parent(dir),
            // A run that was interrupted may have made it and not synced it.
            Err(error) if error.kind() == ErrorKind::AlreadyExists => self.resync_parent(dir),
            Err(error) => Err(Error::io("create", dir, error)),
        }
    }

    /// Syncs the directory that holds `path`, unless we may not even read it: then the entry was
    /// not ours to make.
    pub(crate) fn resync_parent(&self, path: &Path) -> Result<(), Error> {
        match self.sync_parent(path) {
            Err(error) if error.is_io(ErrorKind::PermissionDenied) => Ok(()),
            result => result,
        }
    }

    /// Makes a file durably. A crash may leave a part of it.
    pub fn create(&self, path: &Path, bytes: &[u8]) -> Result<(), Error> {
        self.open(path, Access::Create)?.write_durably(bytes, 0)?;
        self.sync_parent(path)
    }

    /// Makes or replaces a file durably. A crash leaves all of the old one or all of the new.
    pub fn replace(&self, path: &Path, access: Access, bytes: &[u8]) -> Result<(), Error> {
        self.replace_with(path, access, |file| file.write_at(bytes, 0))
    }

    /// [`replace`](Self::replace), with the content left to `write`.
    pub(crate) fn replace_with(
        &self,
        path: &Path,
        access: Access,
        write: impl FnOnce(&Handle) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.write_temporary(path, access, write)?;
        self.put_in_place(path)
    }

    /// The half of a replacement that decides nothing.
    pub(crate) fn write_temporary(
        &self,
        path: &Path,
        access: Access,
        write: impl FnOnce(&Handle) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let file = self.open(&Store::temporary(path), access)?;
        write(&file).and_then(|()| file.sync())
    }

    /// The name under which `path` is written.
    pub(crate) fn temporary(path: &Path) -> PathBuf {
        let mut temporary = path.as_os_str().to_owned();
        temporary.push(TEMPORARY);
        temporary.into()
    }

    /// Durably gives a synced temporary file its name.
    pub(crate) fn put_in_place(&self, path: &Path) -> Result<(), Error> {
        let renamed = self.disk.rename(&Store::temporary(path), path);
        renamed.map_err(|error| Error::io("replace", path, error))?;
        self.sync_parent(path)
    }

    /// Deletes a file durably.
    pub fn remove(&self, path: &Path) -> Result<(), Error> {
        self.disk.remove(path).map_err(|error| Error::io("delete", path, error))?;
        self.sync_parent(path)
    }

    /// Makes sure that a file is durably gone. Whoever deleted it before may not have synced that.
    pub fn ensure_removed(&self, path: &Path) -> Result<(), Error> {
        match self.remove(path) {
            Err(error) if !error.is_io(ErrorKind::NotFound) => Err(error),
            Err(_) if self.exists(parent(path))? => self.sync_parent(path),
            _ => Ok(()),
        }
    }
}

impl Identity {
    /// Reads the store's identity file.
    pub fn load(store: &Store) -> Result<Self, Error> {
        // A wrong file may be of any size, and its first bytes are enough to refuse it.
        let file = store.open(&store.identity, Access::Read)?;
        let mut bytes = vec![0; file.size()?.min(1 << 20) as usize];
        file.read_at(&mut bytes, 0)?;
        Identity::decode(&store.identity, &bytes)
    }
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
