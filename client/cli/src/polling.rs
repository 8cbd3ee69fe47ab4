//! Waits on the library's connections together with other descriptors.

use std::time::Instant;

use inkwal::Interest;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;

use crate::failure::{Exit, Failure, Result};

pub(crate) fn watch<'a>(interest: &Interest<'a>) -> Option<PollFd<'a>> {
    let write = if interest.wants_write() { PollFlags::OUT } else { PollFlags::empty() };
    Some(PollFd::from_borrowed_fd(interest.fd()?, PollFlags::IN | write))
}

/// Returns when one is ready, at `until`, or after a signal.
pub(crate) fn wait(watched: &mut [PollFd<'_>], until: Option<Instant>) -> Result {
    let timeout = until.map(|until| until.saturating_duration_since(Instant::now()));
    let timeout = timeout.and_then(|timeout| Timespec::try_from(timeout).ok());
    match poll(watched, timeout.as_ref()) {
        Ok(_) | Err(Errno::INTR) => Ok(()),
        Err(error) => Err(Failure::new(Exit::Other, format!("cannot wait for input: {error}"))),
    }
}
