//! File systems of a test's own, to fill up, stall and cut the power of.

use std::fs::{self, File};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use inkwal_tests::{Journal, Run, wait_until};
use nix::libc;
use nix::sys::statvfs::statvfs;
use tempfile::TempDir;

/// A mounted file system. Declare it before the journal on it, so that it is dropped last.
#[derive(Debug)]
pub(crate) struct Volume {
    folder: TempDir,
}

impl Volume {
    /// ext4 on a loop device.
    pub(crate) fn ext4(size_mib: u64) -> Self {
        Volume::ext4_under(Path::new("/var/tmp"), size_mib)
    }

    /// ext4 on a loop device whose image lies under `parent`.
    pub(crate) fn ext4_under(parent: &Path, size_mib: u64) -> Self {
        let volume = Volume::unmounted(parent);
        File::create(volume.image()).unwrap().set_len(size_mib << 20).unwrap();
        // No blocks are kept back for root, so that full means full.
        let options = ["-q", "-b", "4096", "-m", "0", "-E", "lazy_journal_init=1"];
        Command::new("mkfs.ext4").args(options).arg(volume.image()).succeeds();
        volume.mount();
        volume
    }

    /// XFS with about 30 MiB free.
    pub(crate) fn xfs() -> Self {
        Volume::formatted(&["mkfs.xfs", "-q"], 300).leaving_mib(30)
    }

    /// btrfs with about 30 MiB free, or else with plenty of room and this quota.
    pub(crate) fn btrfs(quota: Option<&str>) -> Self {
        let volume = Volume::formatted(&["mkfs.btrfs", "-q"], 300);
        let Some(quota) = quota else { return volume.leaving_mib(30) };
        Command::new("btrfs").args(["quota", "enable"]).arg(volume.root()).succeeds();
        Command::new("btrfs").args(["qgroup", "limit", quota]).arg(volume.root()).succeeds();
        volume
    }

    fn formatted(mkfs: &[&str], size_mib: u64) -> Self {
        let volume = Volume::unmounted(Path::new("/var/tmp"));
        File::create(volume.image()).unwrap().set_len(size_mib << 20).unwrap();
        Command::new(mkfs[0]).args(&mkfs[1..]).arg(volume.image()).succeeds();
        Command::new("mount").args(["-o", "loop"]).args([volume.image(), volume.root()]).succeeds();
        volume
    }

    /// Takes up the rest of a file system that cannot be made small.
    fn leaving_mib(self, free_mib: u64) -> Self {
        let stats = statvfs(&self.root()).unwrap();
        let taken = stats.blocks_available() * stats.fragment_size() - (free_mib << 20);
        let padding = self.root().join("padding");
        Command::new("fallocate").args(["-l", &taken.to_string()]).arg(padding).succeeds();
        self
    }

    /// `tmpfs` or `ramfs`.
    pub(crate) fn in_memory(kind: &str) -> Self {
        let volume = Volume::unmounted(Path::new("/var/tmp"));
        Command::new("mount").args(["-t", kind, kind]).arg(volume.root()).succeeds();
        volume
    }

    fn unmounted(parent: &Path) -> Self {
        let volume = Volume { folder: TempDir::with_prefix_in("inkwal-volume-", parent).unwrap() };
        fs::create_dir(volume.root()).unwrap();
        volume
    }

    fn image(&self) -> PathBuf {
        self.folder.path().join("image")
    }

    fn mount(&self) {
        // ext4 would otherwise commit by itself, and flush a file that is renamed without a sync.
        let options = "loop,commit=600,noauto_da_alloc,noinit_itable";
        Command::new("mount").args(["-o", options]).args([self.image(), self.root()]).succeeds();
    }

    /// Where it is mounted.
    pub(crate) fn root(&self) -> PathBuf {
        self.folder.path().join("mount")
    }

    /// A new journal on it.
    pub(crate) fn journal(&self, write_mode: &str) -> Journal {
        let journal = Journal::new_in(self.root().join("journal"));
        journal.with("write_mode", write_mode).with("require_direct_io", write_mode != "fsync")
    }

    /// Its root folder, which is checked not to be a folder of the machine's own file system.
    fn open(&self) -> File {
        let root = File::open(self.root()).unwrap();
        let outer = self.folder.path().metadata().unwrap();
        assert_ne!(root.metadata().unwrap().dev(), outer.dev(), "the volume is not mounted");
        root
    }

    /// Loses all that was not synced, kills the daemon, and mounts what is left.
    pub(crate) fn cut_power(&self, journal: &mut Journal) {
        self.cut_power_of(|| drop(journal.kill()));
    }

    /// As [`cut_power`](Self::cut_power), for whatever program `kill` ends.
    #[allow(unsafe_code)]
    pub(crate) fn cut_power_of(&self, kill: impl FnOnce()) {
        const EXT4_IOC_SHUTDOWN: u32 = 0x8004_587d;
        const NO_LOG_FLUSH: u32 = 2;
        let root = self.open();
        // SAFETY: the request only reads one `u32`, and both that and `root` outlive the call.
        let result =
            unsafe { libc::ioctl(root.as_raw_fd(), EXT4_IOC_SHUTDOWN as _, &NO_LOG_FLUSH) };
        assert_eq!(result, 0, "{}", std::io::Error::last_os_error());
        drop(root);
        kill();
        // A child that another test is starting holds this process's descriptors for a moment.
        let unmount = || Command::new("umount").arg(self.root()).finish().status.success();
        wait_until("the volume to unmount", unmount);
        self.mount();
    }

    /// Takes every free block.
    pub(crate) fn fill(&self) {
        let mut ballast = File::create(self.root().join("ballast")).unwrap();
        // Each sync gives back blocks that ext4 had set aside for pending writes.
        for chunk_bytes in [1 << 20, 4096, 4096, 4096] {
            let chunk = vec![1; chunk_bytes];
            while ballast.write_all(&chunk).is_ok() {}
            ballast.sync_all().unwrap();
        }
        assert_eq!(ballast.write_all(&[1; 4096]).unwrap_err().raw_os_error(), Some(libc::ENOSPC));
    }

    /// Gives back what [`fill`](Self::fill) took.
    pub(crate) fn free(&self) {
        fs::remove_file(self.root().join("ballast")).unwrap();
        self.open().sync_all().unwrap();
    }

    /// Makes every write wait until the result is dropped.
    pub(crate) fn freeze(&self) -> Frozen<'_> {
        drop(self.open());
        Command::new("fsfreeze").arg("--freeze").arg(self.root()).succeeds();
        Frozen(self)
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(self.root()).status();
    }
}

/// Thaws a volume when dropped.
#[derive(Debug)]
pub(crate) struct Frozen<'a>(&'a Volume);

impl Drop for Frozen<'_> {
    fn drop(&mut self) {
        let _ = Command::new("fsfreeze").arg("--unfreeze").arg(self.0.root()).status();
    }
}
