//! How the blocking client waits, and how another event loop can wait in its place.

use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use crate::protocol::{Socket, Wait};
use crate::sys;

impl Socket for UnixStream {
    fn adopt(stream: UnixStream) -> io::Result<Self> {
        Ok(stream)
    }

    fn send(&self, bytes: &[u8]) -> io::Result<usize> {
        sys::send(self.as_fd(), bytes)
    }

    fn receive(&self, buffer: &mut [u8]) -> io::Result<usize> {
        (&mut &*self).read(buffer)
    }
}

/// What a [`Pipeline`](crate::Pipeline) or a [`Reader`](crate::Reader) waits for, to hand to a
/// level-triggered `poll` of your own. It holds until the next call on its owner.
#[derive(Debug)]
pub struct Interest<'a>(pub(super) Wait<'a, UnixStream>);

impl<'a> Interest<'a> {
    /// Wake when this is readable. A new connection brings a new descriptor.
    pub fn fd(&self) -> Option<BorrowedFd<'a>> {
        self.0.socket.map(AsFd::as_fd)
    }

    /// Whether to wake when it is writable, too.
    pub fn wants_write(&self) -> bool {
        self.0.write
    }

    /// Wake at this time at the latest.
    pub fn deadline(&self) -> Option<Instant> {
        self.0.until
    }

    /// Sleeps until there is work, `other` is readable or the timeout ends. Says if `other` is.
    pub(super) fn sleep(&self, other: Option<BorrowedFd<'_>>, timeout: Option<Duration>) -> bool {
        let own_timeout = self.deadline().map(|at| at.saturating_duration_since(Instant::now()));
        let timeout = timeout.into_iter().chain(own_timeout).min();
        sys::poll([(self.fd(), self.wants_write()), (other, false)], timeout)[1]
    }
}
