//! Simulated files behind the log's `Disk`, for one process. It can fail any step that changes them,
//! and keep the state after each.

use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};

use fastrand::Rng;
use inkwal_wal::raw::{Access, Disk, File, FileId, Lock, Reader, Tip};
use nix::errno::Errno;

use super::files::{Files, Inode, parent};

/// A promise that the disk breaks, to show that the simulator would notice.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Sabotage {
    /// No sync of a written file does anything, and neither does `O_SYNC`.
    DataSync,
    DirectorySync,
    /// The syncs that a start makes of what it finds do nothing.
    RecoverySync,
    /// The cache cannot be dropped or read around.
    DeviceRead,
}

/// The files after one step, and how far a reader could see by then.
#[derive(Debug, Clone)]
pub(super) struct Moment {
    pub(super) files: Files,
    pub(super) visible: Option<Tip>,
}

#[derive(Debug)]
pub(super) struct State {
    pub(super) files: Files,
    rng: Rng,
    /// That of direct IO, if there is any.
    alignment: Option<u32>,
    sabotage: Option<Sabotage>,
    has_changed: bool,
    /// Whether reads and writes are cut short and interrupted.
    pub(super) is_fickle: bool,
    /// How many more steps succeed before one fails with this.
    pub(super) fault: Option<(u32, Errno)>,
    pub(super) has_failed: bool,
    /// Whether there are hard links, and two directories can be swapped.
    pub(super) is_full_featured: bool,
    /// A file with a bad sector, and where that is.
    pub(super) unreadable: Option<(usize, usize)>,
    /// While `Some`, each step adds to it.
    pub(super) moments: Option<Vec<Moment>>,
    pub(super) reader: Option<Reader>,
}

impl State {
    /// Begins a step that changes something.
    fn attempt(&mut self) -> io::Result<()> {
        match self.fault.take() {
            Some((0, errno)) => {
                self.has_failed = true;
                return Err(errno.into());
            }
            fault => self.fault = fault.map(|(steps, errno)| (steps - 1, errno)),
        }
        Ok(())
    }

    fn keep_moment(&mut self) {
        if let Some(moments) = &mut self.moments {
            let visible = self.reader.as_ref().map(|reader| reader.view().tip);
            moments.push(Moment { files: self.files.clone(), visible });
        }
    }

    /// A step that happens whole or not at all.
    fn step<T>(&mut self, change: impl FnOnce(&mut Files) -> T) -> io::Result<T> {
        self.attempt()?;
        let result = change(&mut self.files);
        self.has_changed = true;
        self.keep_moment();
        Ok(result)
    }

    fn ignores(&self, sync: Sabotage) -> bool {
        self.sabotage == Some(sync)
            || self.sabotage == Some(Sabotage::RecoverySync) && !self.has_changed
    }

    fn find(&self, path: &str) -> io::Result<usize> {
        let root = path.is_empty().then_some(usize::MAX);
        self.files.names.get(path).copied().or(root).ok_or_else(|| Errno::ENOENT.into())
    }

    /// How much of a read or a write is done, in units of `unit` bytes.
    fn portion(&mut self, len: usize, unit: usize) -> io::Result<usize> {
        match if self.is_fickle { self.rng.u8(..8) } else { u8::MAX } {
            0 => Err(Errno::EINTR.into()),
            1..3 if len > unit => Ok(self.rng.usize(1..=len / unit) * unit),
            _ => Ok(len),
        }
    }

    fn check_room(&self, inode: usize, end: usize) -> io::Result<()> {
        let growth = end.saturating_sub(self.files.inodes[inode].cache.len());
        if growth > self.files.free_bytes() { Err(Errno::ENOSPC.into()) } else { Ok(()) }
    }
}

#[derive(Debug, Clone)]
pub(super) struct SimDisk(Arc<Mutex<State>>);

impl SimDisk {
    pub(super) fn new(
        files: Files,
        alignment: Option<u32>,
        sabotage: Option<Sabotage>,
        rng: Rng,
    ) -> Self {
        SimDisk(Arc::new(Mutex::new(State {
            files,
            rng,
            alignment,
            sabotage,
            has_changed: false,
            is_fickle: false,
            fault: None,
            has_failed: false,
            is_full_featured: true,
            unreadable: None,
            moments: None,
            reader: None,
        })))
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    pub(super) fn files(&self) -> Files {
        self.state().files.clone()
    }
}

pub(super) fn name(path: &Path) -> &str {
    path.to_str().unwrap().trim_end_matches('/')
}

impl Disk for SimDisk {
    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>> {
        let (mut state, path) = (self.state(), name(path));
        let inode = match (access, state.find(path)) {
            (Access::Create | Access::CreateSecret, Ok(inode)) => {
                state.step(|files| files.inodes[inode].resize(0)).map(|()| inode)?
            }
            (Access::Create | Access::CreateSecret, Err(_)) => {
                state.find(parent(path))?;
                state.step(|files| files.create(path, Inode::default()))?
            }
            (Access::Direct | Access::DirectDsync, _) if state.alignment.is_none() => {
                return Err(Errno::EINVAL.into());
            }
            (_, found) => found?,
        };
        Ok(Box::new(SimFile { disk: self.clone(), inode, access }))
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        let (mut state, path) = (self.state(), name(path));
        if state.find(path).is_ok() {
            return Err(Errno::EEXIST.into());
        }
        state.find(parent(path))?;
        state.step(|files| files.create(path, Inode::default())).map(drop)
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<String>> {
        let (state, dir) = (self.state(), name(dir));
        state.find(dir)?;
        let inside = state.files.names.keys().rev().filter(|path| parent(path) == dir);
        Ok(inside.map(|path| path[dir.len() + 1..].to_owned()).collect())
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let (mut state, from, to) = (self.state(), name(from), name(to));
        state.find(from)?;
        state.step(|files| files.rename(&[(from, to)]))
    }

    fn link(&self, existing: &Path, new: &Path) -> io::Result<()> {
        let mut state = self.state();
        let inode = state.find(name(existing))?;
        if !state.is_full_featured {
            return Err(Errno::EPERM.into());
        }
        state.step(|files| files.relink(vec![(name(new).into(), Some(inode))]))
    }

    fn exchange(&self, one: &Path, other: &Path) -> io::Result<()> {
        let (mut state, one, other) = (self.state(), name(one), name(other));
        if !state.is_full_featured {
            return Err(Errno::EINVAL.into());
        }
        state.step(|files| files.rename(&[(one, other), (other, one)]))
    }

    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        if self.list(path)?.is_empty() { self.remove(path) } else { Err(Errno::ENOTEMPTY.into()) }
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let mut state = self.state();
        state.find(name(path))?;
        state.step(|files| files.relink(vec![(name(path).into(), None)]))
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        let mut state = self.state();
        state.find(name(dir))?;
        state.attempt()?;
        if !state.ignores(Sabotage::DirectorySync) {
            state.files.sync_dir(name(dir));
        }
        state.keep_moment();
        Ok(())
    }

    fn identify(&self, path: &Path) -> io::Result<FileId> {
        Ok((0, self.state().find(name(path))? as u64))
    }

    fn lock(&self, dir: &Path) -> io::Result<Lock> {
        Ok(Box::new(self.state().find(name(dir))?))
    }

    fn free_bytes(&self, _: &Path) -> io::Result<u64> {
        Ok(self.state().files.free_bytes() as u64)
    }

    fn direct_alignment(&self, _: &Path) -> io::Result<Option<u32>> {
        Ok(self.state().alignment)
    }
}

#[derive(Debug)]
struct SimFile {
    disk: SimDisk,
    inode: usize,
    access: Access,
}

impl File for SimFile {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        let (mut state, offset) = (self.disk.state(), offset as usize);
        let (wanted, inode) = (state.portion(buf.len(), 1)?, &state.files.inodes[self.inode]);
        let direct =
            self.access == Access::ReadDevice && state.sabotage != Some(Sabotage::DeviceRead);
        let bytes = if direct { inode.beneath_cache() } else { inode.cache.clone() };
        let rest = bytes.get(offset..).unwrap_or_default();
        let len = wanted.min(rest.len());
        let is_met = |(inode, at)| inode == self.inode && (offset..offset + len).contains(&at);
        if state.unreadable.is_some_and(is_met) {
            // Linux reports a bad sector as `EIO` only through the page cache.
            let errno = if direct { Errno::ENODATA } else { Errno::EIO };
            return Err(errno.into());
        }
        buf[..len].copy_from_slice(&rest[..len]);
        Ok(len)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        let state = &mut *self.disk.state();
        let is_direct = matches!(self.access, Access::Direct | Access::DirectDsync);
        let unit = state.alignment.filter(|_| is_direct).unwrap_or(1) as usize;
        let offset = match self.access {
            Access::Read | Access::ReadExact | Access::ReadDevice => {
                return Err(Errno::EBADF.into());
            }
            Access::Append => state.files.inodes[self.inode].cache.len(),
            _ => offset as usize,
        };
        if !offset.is_multiple_of(unit) || !bytes.len().is_multiple_of(unit) {
            return Err(Errno::EINVAL.into());
        }
        let len = state.portion(bytes.len(), unit)?;
        state.check_room(self.inode, offset + len)?;
        state.step(|files| files.inodes[self.inode].write(offset, &bytes[..len]))?;
        if is_direct {
            // Its flush is a step of its own, which can fail or never come.
            state.attempt()?;
            if state.sabotage != Some(Sabotage::DataSync) {
                state.files.inodes[self.inode].sync_last_write();
            }
            state.keep_moment();
        }
        Ok(len)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.disk.state().files.inodes[self.inode].cache.len() as u64)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.disk.state().step(|files| files.inodes[self.inode].resize(size as usize))
    }

    fn allocate(&self, offset: u64, len: u64) -> io::Result<()> {
        let size = self.size()?.max(offset + len);
        self.disk.state().check_room(self.inode, size as usize)?;
        self.truncate(size)
    }

    fn sync(&self) -> io::Result<()> {
        let state = &mut *self.disk.state();
        let result = state.attempt();
        if result.is_err() {
            state.files.inodes[self.inode].fail_sync(&mut state.rng);
        } else if !state.ignores(Sabotage::DataSync) {
            state.files.inodes[self.inode].sync();
        }
        state.keep_moment();
        result
    }

    fn evict(&self) -> io::Result<()> {
        let mut state = self.disk.state();
        if state.sabotage != Some(Sabotage::DeviceRead) {
            state.files.inodes[self.inode].evict();
        }
        Ok(())
    }
}
