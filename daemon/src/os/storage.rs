//! Whether the journal's files would survive a power cut.

use std::fs;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use inkwal_wal::raw::RealDisk;
use nix::sys::stat::{major, minor};
use nix::sys::statfs::{OVERLAYFS_SUPER_MAGIC, statfs};

use super::sys;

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
