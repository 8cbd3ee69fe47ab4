//! The socket of a client that asks.

use std::future::pending;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;

use inkwal_proto::Problem;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{MsgFlags, recv};
use tokio::io::Interest;
use tokio::net::UnixStream;

use super::resources::Resources;
use crate::net::Peer;
use crate::state::Daemon;

/// Why an answer ended early.
#[derive(Debug)]
pub(crate) enum Halt {
    /// The client is to be told.
    Failed(Problem),
    /// The connection is to be closed. A client that is still there resumes on a new one.
    Closed,
}

impl From<Problem> for Halt {
    fn from(problem: Problem) -> Self {
        Halt::Failed(problem)
    }
}

#[derive(Debug)]
pub(crate) struct QueryConnection {
    pub(crate) stream: UnixStream,
    /// The version of the protocol that the client speaks.
    pub(crate) version: u16,
    pub(crate) peer: Arc<Peer>,
    pub(crate) daemon: Arc<Daemon>,
    pub(crate) resources: Arc<Resources>,
}

impl QueryConnection {
    /// Waits until the socket has room for a turn's output. It fails if the client has hung up.
    pub(super) async fn writable(&self) -> Result<(), Halt> {
        // tokio takes a socket for writable until a write fails, so the kernel is asked each time.
        let room = self.stream.async_io(Interest::WRITABLE, || {
            let mut socket = [PollFd::new(self.stream.as_fd(), PollFlags::POLLOUT)];
            poll(&mut socket, PollTimeout::ZERO)?;
            match socket[0].revents() {
                Some(PollFlags::POLLOUT) => Ok(()),
                Some(events) if events.is_empty() => Err(ErrorKind::WouldBlock.into()),
                _ => Err(ErrorKind::BrokenPipe.into()),
            }
        });
        room.await.map_err(|_| Halt::Closed)
    }

    /// Writes what the socket takes now.
    pub(super) fn write(&self, bytes: &[u8]) -> Result<usize, Halt> {
        match if bytes.is_empty() { Ok(0) } else { self.stream.try_write(bytes) } {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
            written => written.map_err(|_| Halt::Closed),
        }
    }

    /// Returns when the client has hung up.
    pub(super) async fn departure(&self) {
        let peek = || {
            let flags = MsgFlags::MSG_PEEK | MsgFlags::MSG_DONTWAIT;
            recv(self.stream.as_raw_fd(), &mut [0], flags).map_err(io::Error::from)
        };
        if let Ok(1..) = self.stream.async_io(Interest::READABLE, peek).await {
            // Its next request is waiting. From here on, only a write can show that it has left.
            pending::<()>().await;
        }
    }
}
