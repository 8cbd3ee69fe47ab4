//! Wakes the follower when its files change, so that an idle one uses no CPU.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

use super::folder::{Folder, stem};
use super::logfile::LogFile;

/// How often to look where inotify tells nothing.
pub(super) const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// NFS, SMB, CIFS, FUSE, 9p and Ceph, whose files another machine may write.
const REMOTE_FILE_SYSTEMS: [u32; 6] =
    [0x6969, 0xfe53_4d42, 0xff53_4d42, 0x6573_5546, 0x0102_1997, 0x00c3_6400];

#[derive(Debug, Default)]
pub(super) struct Watch {
    pub(super) inotify: Option<OwnedFd>,
    watched: HashSet<i32>,
    live: Option<i32>,
    /// The followed path, and the file that it led to.
    names: [PathBuf; 2],
    /// Whether every change is sure to be reported.
    pub(super) is_reliable: bool,
    /// Whether something other than the live file's content has changed. The caller clears it.
    pub(super) has_changed: bool,
    /// How many files have appeared at the path since the caller set this, if that is known.
    pub(super) creations: Option<u32>,
}

impl Watch {
    pub(super) fn new() -> Self {
        let inotify = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok();
        Watch { inotify, ..Watch::default() }
    }

    /// Watches the folders, the file at the path, and the file that is being read. Says whether one
    /// of them is new, in which case a change may have been missed just before.
    pub(super) fn arm(&mut self, folder: &Folder, reading: Option<&LogFile>) -> bool {
        let count = self.watched.len();
        self.names = [folder.path.clone(), folder.target()];
        self.is_reliable = true;
        let names =
            WatchFlags::CREATE | WatchFlags::DELETE | WatchFlags::MOVE | WatchFlags::MOVE_SELF;
        let parents = self.names.clone().map(|name| name.parent().map(Path::to_owned));
        for parent in parents.iter().flatten().chain(&folder.old_dir) {
            let kind = rustix::fs::statfs(parent).map(|about| about.f_type as u32);
            self.is_reliable &= kind.is_ok_and(|kind| !REMOTE_FILE_SYSTEMS.contains(&kind));
            self.is_reliable &= self.add(parent, names).is_some();
        }
        self.live = self.add(&folder.path, WatchFlags::MODIFY);
        self.is_reliable &= self.live.is_some() || !folder.path.exists();
        if let Some(log) = reading {
            let open_file = format!("/proc/self/fd/{}", log.file.as_raw_fd());
            self.is_reliable &= self.add(open_file.as_ref(), WatchFlags::MODIFY).is_some();
        }
        self.watched.len() > count
    }

    fn add(&mut self, path: &Path, flags: WatchFlags) -> Option<i32> {
        let id = inotify::add_watch(self.inotify.as_ref()?, path, flags).ok()?;
        self.watched.insert(id);
        Some(id)
    }

    /// Takes what has been reported.
    pub(super) fn update(&mut self) {
        let Some(inotify) = &self.inotify else { return };
        let mut buffer = [MaybeUninit::uninit(); 4096];
        let mut reports = inotify::Reader::new(inotify, &mut buffer);
        while let Ok(report) = reports.next() {
            let name = report.file_name().map(|name| OsStr::from_bytes(name.to_bytes()));
            self.has_changed |= match name {
                Some(name) => self.names.iter().any(|log| name.as_bytes().starts_with(stem(log))),
                None => Some(report.wd()) != self.live,
            };
            let is_log = self.names.iter().any(|log| log.file_name() == name);
            if is_log && report.events().intersects(ReadFlags::CREATE | ReadFlags::MOVED_TO) {
                self.creations = self.creations.map(|count| count + 1);
            }
            if report.events().contains(ReadFlags::QUEUE_OVERFLOW) {
                self.creations = None;
            }
            if report.events().contains(ReadFlags::IGNORED) {
                self.watched.remove(&report.wd());
            }
        }
    }
}
