//! One producer's socket, shared by the task that reads it and the scheduler that replies on it.

use std::cell::{Cell, RefCell};
use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

use inkwal_proto::wire::{self, Reply};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::sync::Notify;

use super::window::Load;
use crate::os::sys;

/// An idle connection keeps no more than this for its replies.
const KEPT_OUTBOX_BYTES: usize = 4096;

#[derive(Debug)]
pub(super) struct ProducerSocket {
    /// Watched for reading only: otherwise each reply that the client reads would wake us.
    socket: AsyncFd<UnixStream>,
    pub(super) attempt: u64,
    /// Requests that are taken and not yet answered.
    pub(super) unanswered: Cell<Load>,
    outbox: RefCell<Vec<u8>>,
    /// Set when no more requests are to be taken from it.
    closing: Cell<bool>,
    pub(super) wants_answers: Cell<bool>,
    pub(super) changed: Notify,
}

impl ProducerSocket {
    pub(super) fn new(socket: UnixStream, attempt: u64) -> io::Result<Self> {
        Ok(ProducerSocket {
            socket: sys::watch_readable(socket)?,
            attempt,
            unanswered: Cell::default(),
            outbox: RefCell::default(),
            closing: Cell::default(),
            wants_answers: Cell::default(),
            changed: Notify::new(),
        })
    }

    pub(super) fn close(&self) {
        self.closing.set(true);
        self.changed.notify_one();
    }

    /// Closes it without waiting for the client to take its replies. The client sends the
    /// unanswered requests again on a new connection, and gets their answers there.
    pub(super) fn hang_up(&self) {
        let _ = self.socket.get_ref().shutdown(Shutdown::Both);
        self.close();
    }

    pub(super) fn is_closing(&self) -> bool {
        self.closing.get()
    }

    /// Returns once no more requests are to be taken from it.
    pub(super) async fn closed(&self) {
        while !self.is_closing() {
            self.changed.notified().await;
        }
    }

    pub(super) async fn readable(&self) {
        // An error here comes back from the read.
        let _ = self.socket.readable().await;
    }

    /// Reads what has arrived: `None` if nothing has, and 0 at the end or on an error.
    pub(super) fn read(&self, buf: &mut [u8]) -> Option<usize> {
        let mut read = None;
        let _ = self.socket.try_io(Interest::READABLE, |mut socket| {
            match socket.read(buf) {
                Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(()),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                result => read = Some(result.unwrap_or(0)),
            }
            // A short read has drained the socket. Saying so saves the read that would find out.
            if read == Some(buf.len()) { Ok(()) } else { Err(ErrorKind::WouldBlock.into()) }
        });
        read
    }

    pub(super) fn queue(&self, reply: &Reply<'_>) {
        wire::put_frame(&mut self.outbox.borrow_mut(), reply);
    }

    /// Writes as much as the socket takes. Returns how much is left.
    pub(super) fn flush(&self) -> usize {
        let mut outbox = self.outbox.borrow_mut();
        while !outbox.is_empty() {
            match self.socket.get_ref().write(&outbox) {
                Ok(written) => drop(outbox.drain(..written)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                // The client has gone. If it comes back, its resends get these answers.
                Err(_) => {
                    outbox.clear();
                    self.close();
                }
            }
        }
        if self.unanswered.get().requests == 0 {
            outbox.shrink_to(KEPT_OUTBOX_BYTES);
        }
        outbox.len()
    }
}
