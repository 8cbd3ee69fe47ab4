//! What the daemon tells systemd. Without systemd, all of it does nothing.

use std::fs;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use inkwal_wal::raw::Progress;
use sd_notify::NotifyState;

use super::logging::one_line;

fn notify(states: &[NotifyState<'_>]) {
    // If systemd cannot hear us, its timeouts deal with that.
    let _ = sd_notify::notify(states);
}

pub(crate) fn status(text: &str) {
    notify(&[NotifyState::Status(&one_line(text))]);
}

pub(crate) fn ready(text: &str) {
    notify(&[NotifyState::Ready, NotifyState::Status(&one_line(text))]);
}

pub(crate) fn reloading() {
    let states = [Some(NotifyState::Reloading), NotifyState::monotonic_usec_now().ok()];
    notify(&Vec::from_iter(states.into_iter().flatten()));
}

pub(crate) fn stopping() {
    notify(&[NotifyState::Stopping, NotifyState::Status("finishing the accepted appends")]);
}

pub(crate) fn pet_watchdog() {
    notify(&[NotifyState::Watchdog]);
}

/// Runs the start's check, and puts off systemd's timeout for as long as that is getting on.
pub(crate) fn while_checking<T>(check: impl FnOnce(Progress<'_>) -> T) -> T {
    let (done, total) = (&AtomicU64::new(0), &AtomicU64::new(0));
    let (finish, finished) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let mut seen = None;
            while finished.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
                let now = done.load(Ordering::Relaxed);
                if seen.replace(now) != Some(now) || is_waiting_for_disk() {
                    let percent = now * 100 / total.load(Ordering::Relaxed).max(1);
                    let text = format!("checking the journal: {percent}%");
                    notify(&[
                        NotifyState::ExtendTimeoutUsec(60_000_000),
                        NotifyState::Status(&text),
                    ]);
                }
            }
        });
        let _finish = finish;
        check(&mut |done_bytes, total_bytes| {
            done.store(done_bytes, Ordering::Relaxed);
            total.store(total_bytes, Ordering::Relaxed);
        })
    })
}

/// Whether the kernel has one of our threads in disk sleep. A restart would not cure that.
pub(crate) fn is_waiting_for_disk() -> bool {
    let threads = fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
    threads
        .filter_map(|thread| fs::read_to_string(thread.path().join("stat")).ok())
        .any(|stat| stat.rsplit_once(") ").is_some_and(|(_, rest)| rest.starts_with('D')))
}
