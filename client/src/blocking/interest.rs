//! How the blocking client waits, and how another event loop can wait in its place.

use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use super::spin;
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

/// What a [`Pipeline`](crate::Pipeline) or a [`Reader`](crate::Reader) is waiting for.
///
/// Use it to drive either one from your own event loop, with a level-triggered `poll`. It is valid
/// until your next call on the pipeline or the reader.
#[derive(Debug)]
pub struct Interest<'a>(pub(super) Wait<'a, UnixStream>);

impl<'a> Interest<'a> {
    /// Returns the descriptor to watch for reading. It changes when the client reconnects, and is
    /// `None` while there is no connection.
    pub fn fd(&self) -> Option<BorrowedFd<'a>> {
        self.0.socket.map(AsFd::as_fd)
    }

    /// Returns whether to watch the descriptor for writing too.
    pub fn wants_write(&self) -> bool {
        self.0.write
    }

    /// Returns the time at which to stop waiting, even if the descriptor is not ready.
    pub fn deadline(&self) -> Option<Instant> {
        self.0.until
    }

    /// Sleeps until there is work, `other` is readable or the timeout ends. Says if `other` is.
    pub(super) fn sleep(&self, other: Option<BorrowedFd<'_>>, timeout: Option<Duration>) -> bool {
        self.poll(other, timeout)[1]
    }

    /// Waits until a producer has work.
    pub(super) fn await_answer(&self) {
        spin::await_answer(|timeout| self.poll(None, timeout)[0]);
    }

    fn poll(&self, other: Option<BorrowedFd<'_>>, timeout: Option<Duration>) -> [bool; 2] {
        let own_timeout = self.deadline().map(|at| at.saturating_duration_since(Instant::now()));
        let timeout = timeout.into_iter().chain(own_timeout).min();
        sys::poll([(self.fd(), self.wants_write()), (other, false)], timeout)
    }
}
