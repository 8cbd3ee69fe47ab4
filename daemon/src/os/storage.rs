//! What kind of storage the journal's files lie on, and how much room it really has.

use std::fs;
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use inkwal_wal::raw::RealDisk;
use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, fallocate};
use nix::sys::stat::{major, minor};
use nix::sys::statfs::{BTRFS_SUPER_MAGIC, OVERLAYFS_SUPER_MAGIC, statfs};

use super::sys;

const XFS_MAGIC: u64 = 0x5846_5342;

/// Whether the file system of `dir` may need a new block to overwrite an old one.
pub(crate) fn copies_on_write(dir: &Path) -> bool {
    let kind = statfs(dir).map(|stats| stats.filesystem_type());
    kind.is_ok_and(|kind| kind == BTRFS_SUPER_MAGIC || kind.0 as u64 == XFS_MAGIC)
}

/// Returns false if a file of this size is refused in `dir` for lack of space or quota.
pub(crate) fn can_allocate(dir: &Path, bytes: u64) -> bool {
    if RealDisk::is_in_memory(dir) {
        return true;
    }
    let unnamed =
        fs::File::options().write(true).custom_flags(libc::O_TMPFILE).mode(0o600).open(dir);
    let Ok(file) = unnamed else { return true };
    let allocated = fallocate(&file, FallocateFlags::FALLOC_FL_KEEP_SIZE, 0, bytes as libc::off_t);
    // XFS would free the blocks of a closed file only some time later.
    let _ = file.set_len(0);
    !matches!(allocated, Err(Errno::ENOSPC | Errno::EDQUOT))
}

/// Says where `file` lies if that is in RAM. The file must have been opened for writing, so that
/// an overlay has copied it to its upper layer.
pub(crate) fn place_in_memory(file: &Path) -> Option<&'static str> {
    if RealDisk::is_in_memory(file) {
        return Some("tmpfs");
    }
    // The upper layer is often out of sight, as in a container or after a switch of the root. But
    // an overlay passes on the question where a file's blocks are, and tmpfs cannot answer it.
    let is_overlay = statfs(file).is_ok_and(|it| it.filesystem_type() == OVERLAYFS_SUPER_MAGIC);
    if is_overlay && fs::File::open(file).is_ok_and(|file| sys::has_no_extents(file.as_fd())) {
        return Some("an overlay whose upper layer appears to be tmpfs");
    }
    let device = fs::metadata(file).ok()?.dev();
    let device =
        fs::read_link(format!("/sys/dev/block/{}:{}", major(device), minor(device))).ok()?;
    let name = device.file_name()?.to_str()?;
    (name.starts_with("zram") || name.starts_with("ram")).then_some("a RAM disk")
}
