//! Notices a signal to stop, and leaves a bounded time to finish.
//!
//! The signals are blocked and never taken, so one stays pending from the moment that it is sent.
//! Whoever looks sees it at once: an input that ends because the same Ctrl-C killed its writer is
//! never mistaken for a whole one. Unblocking the signal then ends the process as it would have.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;
use std::{process, thread};

use inkwal_manual::is_signal_ignored;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::failure::{Exit, Failure, Result};
use crate::polling;

const SIGNALS: [Signal; 3] = [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP];

#[derive(Debug, Clone)]
pub(super) struct Stop(Arc<Vec<(Signal, SignalFd)>>);

impl Stop {
    /// Call this before any other thread exists. If the process is still there `limit` after a
    /// signal, `last_words` is called and the signal takes effect.
    pub(super) fn watch(
        limit: Duration,
        last_words: impl FnOnce(Signal) + Send + 'static,
    ) -> Result<Self> {
        let failed = |error| Failure::new(Exit::Other, format!("cannot wait for signals: {error}"));
        let mut watched = Vec::new();
        for signal in SIGNALS.into_iter().filter(|signal| !is_signal_ignored(*signal as i32)) {
            let set = SigSet::from(signal);
            let fd =
                set.thread_block().and_then(|()| SignalFd::with_flags(&set, SfdFlags::SFD_CLOEXEC));
            watched.push((signal, fd.map_err(|errno| failed(errno.into()))?));
        }
        let stop = Stop(Arc::new(watched));
        let watchdog = stop.clone();
        let enforce = move || {
            while polling::wait(&mut Vec::from_iter(watchdog.descriptors()), None).is_ok() {
                if let Some(signal) = watchdog.signal() {
                    thread::sleep(limit);
                    last_words(signal);
                    obey(signal);
                }
            }
        };
        thread::Builder::new().spawn(enforce).map_err(failed)?;
        Ok(stop)
    }

    /// The signal, if one has come.
    pub(super) fn signal(&self) -> Option<Signal> {
        self.0.iter().find(|(_, fd)| is_readable(fd)).map(|(signal, _)| *signal)
    }

    /// These are readable once a signal has come.
    pub(super) fn descriptors(&self) -> impl Iterator<Item = PollFd<'_>> {
        self.0.iter().map(|(_, fd)| PollFd::new(fd, PollFlags::IN))
    }
}

/// Dies of the signal that is pending.
pub(super) fn obey(signal: Signal) -> ! {
    let _ = SigSet::from(signal).thread_unblock();
    // The first process of a container is not ended by a signal that it does not handle.
    process::exit(128 + signal as i32)
}

/// Whether a read would return at once.
pub(super) fn is_readable(fd: impl AsFd) -> bool {
    poll(&mut [PollFd::new(&fd, PollFlags::IN)], Some(&Timespec::default())) == Ok(1)
}
