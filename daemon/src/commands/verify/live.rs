//! Tells whether a daemon has the journal open. Trying its lock, however briefly, could make a
//! starting daemon fail, so the lock is only looked at.

use std::time::{Duration, Instant};
use std::{fs, thread};

use inkwal_wal::raw::{Access, Head, Store};
use nix::sys::stat::{major, minor};

/// A daemon moves the head mark within a second of a commit.
const MARK_WAIT: Duration = Duration::from_millis(1500);

/// Whether the kernel lists a lock on the journal's folder.
pub(super) fn is_locked(store: &Store) -> bool {
    let folder = if store.is_bare { store.dir.join("..") } else { store.dir.clone() };
    let Ok((device, inode)) = store.disk.identify(&folder) else { return false };
    // A copy that merely lies in a journal's folder is not that journal's log.
    let is_its_log =
        store.disk.identify(&folder.join("wal")).ok() == store.disk.identify(&store.wal()).ok();
    let file = format!("{:02x}:{:02x}:{inode}", major(device), minor(device));
    let is_ours = |line: &str| line.contains("FLOCK") && line.split(' ').any(|word| word == file);
    is_its_log && fs::read_to_string("/proc/locks").is_ok_and(|locks| locks.lines().any(is_ours))
}

/// For a log that goes on past `head`. The list of locks leaves out a daemon in another container
/// or on another machine, and btrfs names another device there, but that daemon will move the mark.
pub(super) fn is_served(store: &Store, head: Option<&Head>) -> bool {
    let Some(head) = head else { return false };
    let (path, start) = (store.head(), Instant::now());
    let read = || Head::decode(&path, &store.open(&path, Access::Read)?.read_from(0)?, None);
    while !is_locked(store) && !read().is_ok_and(|now| now.generation > head.generation) {
        if head.clean || start.elapsed() > MARK_WAIT {
            return false;
        }
        thread::sleep(MARK_WAIT / 30);
    }
    true
}
