//! Writes lines to standard error from a thread of its own, so that a reader who has stopped
//! reading cannot stop the daemon.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use inkwal_wal::raw::lock;

/// Further lines are counted and dropped.
const MAX_LINES: usize = 256;
/// How long a caller waits for its line, so that the log is up to date while it is being read.
const PATIENCE: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub(super) struct Backlog {
    lines: Mutex<Lines>,
    changed: Condvar,
}

#[derive(Debug, Default)]
struct Lines {
    /// The first line stays here until it has been written.
    waiting: VecDeque<String>,
    dropped: u64,
}

impl Backlog {
    /// Queues a line. It waits briefly for the write, unless earlier lines are still waiting.
    pub(super) fn push(&self, line: String) {
        let mut lines = lock(&self.lines);
        if lines.waiting.len() >= MAX_LINES {
            lines.dropped += 1;
            return;
        }
        lines.waiting.push_back(line);
        let is_first = lines.waiting.len() == 1;
        drop(lines);
        self.changed.notify_all();
        if is_first {
            self.drain(PATIENCE);
        }
    }

    /// Waits until every line is written, but no longer than `patience`.
    pub(super) fn drain(&self, patience: Duration) {
        let is_busy = |lines: &mut Lines| !lines.waiting.is_empty();
        drop(self.changed.wait_timeout_while(lock(&self.lines), patience, is_busy));
    }

    /// The thread's work. `describe_loss` makes the line that reports a number of dropped lines.
    pub(super) fn write_for_ever(&self, describe_loss: fn(u64) -> String) {
        loop {
            let lines =
                self.changed.wait_while(lock(&self.lines), |lines| lines.waiting.is_empty());
            let line = lines.unwrap_or_else(PoisonError::into_inner).waiting[0].clone();
            // A journal does not stop because its own log is closed.
            let _ = io::stderr().write_all(line.as_bytes());
            let mut lines = lock(&self.lines);
            lines.waiting.pop_front();
            if let dropped @ 1.. = std::mem::take(&mut lines.dropped) {
                lines.waiting.push_back(describe_loss(dropped));
            }
            self.changed.notify_all();
        }
    }
}
