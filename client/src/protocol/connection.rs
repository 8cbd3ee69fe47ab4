//! Frames in and out of one non-blocking socket.

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;

use inkwal_proto::wire::{self, PREFIX_BYTES, Reply};

use crate::sys::ForkSafe;
use crate::{Problem, Reason};

const FIRST_BUFFER_BYTES: usize = 4 << 10;
/// Buffers grow to this under load, and past it only for one large frame.
pub(super) const BUFFER_BYTES: usize = 256 << 10;

/// A connected socket whose calls fail with `WouldBlock` instead of waiting.
pub(crate) trait Socket: AsRawFd + Sized {
    fn adopt(stream: UnixStream) -> io::Result<Self>;
    fn send(&self, bytes: &[u8]) -> io::Result<usize>;
    fn receive(&self, buffer: &mut [u8]) -> io::Result<usize>;
}

/// Frames on their way out. Offsets count from the connection's first byte.
#[derive(Debug, Default)]
pub(super) struct Outbox {
    bytes: Vec<u8>,
    /// How much of `bytes` is written.
    at: usize,
    written: u64,
}

impl Outbox {
    /// Where to put the next frame.
    pub(super) fn tail(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }

    pub(super) fn unwritten(&self) -> &[u8] {
        &self.bytes[self.at..]
    }

    pub(super) fn written(&self) -> u64 {
        self.written
    }

    pub(super) fn end(&self) -> u64 {
        self.written + self.unwritten().len() as u64
    }

    pub(super) fn consume(&mut self, len: usize) {
        self.at += len;
        self.written += len as u64;
        if self.at >= self.unwritten().len() {
            self.bytes.drain(..self.at);
            self.bytes.shrink_to(4 * BUFFER_BYTES);
            self.at = 0;
        }
    }
}

#[derive(Debug)]
pub(super) struct Connection<S> {
    pub(super) socket: ForkSafe<S>,
    pub(super) outbox: Outbox,
    inbox: Vec<u8>,
    unread: std::ops::Range<usize>,
    /// The daemon has stopped reading. What it wrote before that still counts.
    deaf: bool,
    pub(super) received_bytes: u64,
}

impl<S: Socket> Connection<S> {
    pub(super) fn new(socket: S) -> Self {
        let (socket, inbox) = (ForkSafe::new(socket), vec![0; FIRST_BUFFER_BYTES]);
        Connection {
            socket,
            outbox: Outbox::default(),
            inbox,
            unread: 0..0,
            deaf: false,
            received_bytes: 0,
        }
    }

    pub(super) fn wants_to_write(&self) -> bool {
        !self.deaf && !self.outbox.unwritten().is_empty()
    }

    /// Writes as much as the socket takes.
    pub(super) fn flush(&mut self) -> Result<(), Problem> {
        while self.wants_to_write() {
            match self.socket.get().ok_or_else(forked)?.send(self.outbox.unwritten()) {
                Ok(len) => self.outbox.consume(len),
                Err(error) => match error.kind() {
                    ErrorKind::WouldBlock => break,
                    ErrorKind::Interrupted => {}
                    ErrorKind::BrokenPipe | ErrorKind::ConnectionReset => self.deaf = true,
                    _ => return Err(broken(&error)),
                },
            }
        }
        Ok(())
    }

    /// Reads once, and says whether the socket may hold more.
    pub(super) fn fill(&mut self) -> Result<bool, Problem> {
        self.make_room();
        match self.socket.get().ok_or_else(forked)?.receive(&mut self.inbox[self.unread.end..]) {
            Ok(0) => Err(Problem::new(Reason::Unavailable, "the daemon closed the connection")),
            Ok(len) => {
                self.unread.end += len;
                self.received_bytes += len as u64;
                Ok(self.unread.end == self.inbox.len())
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(false),
            Err(error) if error.kind() == ErrorKind::Interrupted => Ok(true),
            Err(error) => Err(broken(&error)),
        }
    }

    /// The buffer grows with what arrives, never with what a frame announces.
    fn make_room(&mut self) {
        let (size, unread_len) = (self.inbox.len(), self.unread.len());
        let was_full = self.unread.end == size;
        if self.unread.start > 0 {
            self.inbox.copy_within(self.unread.clone(), 0);
            self.unread = 0..unread_len;
        }
        if was_full && (size < BUFFER_BYTES || unread_len == size) {
            self.inbox.resize(2 * size, 0);
        } else if unread_len == 0 && size > BUFFER_BYTES {
            self.inbox = vec![0; BUFFER_BYTES];
        }
    }

    /// The next reply among those that were read.
    #[inline]
    pub(super) fn reply(&mut self, max_bytes: usize) -> Result<Option<Reply<'_>>, Problem> {
        let Some(body) = wire::peek_frame(&self.inbox[self.unread.clone()], max_bytes)? else {
            return Ok(None);
        };
        self.unread.start += PREFIX_BYTES + body.len();
        wire::decode(body).map(Some)
    }
}

pub(super) fn forked() -> Problem {
    Problem::new(Reason::Unavailable, "the connection belongs to the parent process")
}

fn broken(error: &io::Error) -> Problem {
    Problem::new(Reason::Unavailable, format!("the connection to the daemon broke: {error}"))
}
