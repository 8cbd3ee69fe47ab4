//! What the log asks of a file system.

use std::fmt::Debug;
use std::io;
use std::path::Path;

/// What a file is opened for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Reading through the page cache.
    Read,
    /// The same with no read-ahead, which would cache blocks that direct writes are about to change.
    ReadExact,
    /// Reading what the device holds, at any offset. After a failed sync the cache may differ.
    ReadDevice,
    /// Writing a new or emptied file, through the cache.
    Create,
    /// The same for a file that only its owner may read.
    CreateSecret,
    /// Writing in place, through the cache.
    Overwrite,
    /// `O_APPEND`: each write goes to the end, whatever offset it names.
    Append,
    /// `O_DIRECT` and `O_SYNC`: a write is durable when it returns. Offset and length are aligned.
    Direct,
    /// The same with `O_DSYNC`.
    DirectDsync,
}

/// Tells one file from another that has taken its name: a device and an inode.
pub type FileId = (u64, u64);

/// Held until dropped.
pub type Lock = Box<dyn Debug + Send + Sync>;

/// A file system. No change to a directory is durable until `sync_dir` returns.
pub trait Disk: Debug + Send + Sync {
    /// Opens a file.
    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>>;
    /// Makes one directory.
    fn create_dir(&self, path: &Path) -> io::Result<()>;
    /// The names in a directory, in any order.
    fn list(&self, dir: &Path) -> io::Result<Vec<String>>;
    /// Renames a file or a directory, replacing any file that has the new name.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    /// Deletes a file.
    fn remove(&self, path: &Path) -> io::Result<()>;
    /// Makes a directory's entries durable.
    fn sync_dir(&self, dir: &Path) -> io::Result<()>;
    /// What a path names now.
    fn identify(&self, path: &Path) -> io::Result<FileId>;
    /// Locks a directory against other processes, or fails with `WouldBlock`.
    fn lock(&self, dir: &Path) -> io::Result<Lock>;
    /// The room that an ordinary user has on the file system of `dir`.
    fn free_bytes(&self, dir: &Path) -> io::Result<u64>;
    /// What direct IO on this file must be aligned to, or `None` if there is no direct IO.
    fn direct_alignment(&self, path: &Path) -> io::Result<Option<u32>>;

    /// Gives a file a second name. Only a backup needs this and the next two.
    fn link(&self, _existing: &Path, _new: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
    /// Swaps the names of two directories in one step.
    fn exchange(&self, _one: &Path, _other: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
    /// Deletes an empty directory.
    fn remove_dir(&self, _path: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

/// An open file. A read or a write may move fewer bytes than asked.
pub trait File: Debug + Send + Sync {
    /// Reads; 0 means the end.
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize>;
    /// Writes.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize>;
    /// Its size.
    fn size(&self) -> io::Result<u64>;
    /// Cuts it to this size.
    fn truncate(&self, size: u64) -> io::Result<()>;
    /// Claims blocks for a range, growing the file if need be. What is new reads as zeros.
    fn allocate(&self, offset: u64, len: u64) -> io::Result<()>;
    /// Makes its bytes and its size durable.
    fn sync(&self) -> io::Result<()>;
    /// Drops its clean pages from the cache.
    fn evict(&self) -> io::Result<()>;
}
