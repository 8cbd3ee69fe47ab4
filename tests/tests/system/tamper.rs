//! Holds or fails chosen system calls of a running daemon, so that it needs no hooks of its own.

use std::fs;
use std::path::Path;

use inkwal_tests::{Journal, Process, Run, wait_until};

pub(crate) const WRITES: &str = "write,writev,pwrite64,pwritev,pwritev2";
pub(crate) const SYNCS: &str = "fsync,fdatasync";

/// Attaches strace, to apply `effect` (in the syntax of its `--inject`) to `calls` on `path`.
pub(crate) fn tamper(journal: &Journal, path: Option<&Path>, calls: &str, effect: &str) -> Process {
    let mut strace = journal.command("strace");
    strace.args(["-f", "-p", &journal.pid().to_string(), &format!("--trace={calls}")]);
    strace.arg(format!("--inject={calls}:{effect}"));
    if let Some(path) = path {
        strace.arg("-P").arg(path);
    }
    let mut strace = strace.background();
    wait_until("strace to attach", || {
        assert!(strace.is_running(), "{}", strace.stderr());
        strace.stderr().contains("attached")
    });
    strace
}

/// Whether a thread of the daemon is waiting for the disk.
pub(crate) fn waits_for_disk(journal: &Journal) -> bool {
    let threads = fs::read_dir(format!("/proc/{}/task", journal.pid())).unwrap();
    let mut states =
        threads.filter_map(|task| fs::read_to_string(task.ok()?.path().join("status")).ok());
    states.any(|status| status.contains("State:\tD"))
}
