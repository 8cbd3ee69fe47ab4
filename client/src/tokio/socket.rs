//! How the async client waits.

use std::os::fd::AsFd;
use std::{future, io};

use tokio::io::Interest;
use tokio::net::UnixStream;
use tokio::time::sleep_until;

use crate::protocol::{Socket, Wait};
use crate::sys;

impl Socket for UnixStream {
    fn adopt(stream: std::os::unix::net::UnixStream) -> io::Result<Self> {
        UnixStream::from_std(stream)
    }

    fn send(&self, bytes: &[u8]) -> io::Result<usize> {
        self.try_io(Interest::WRITABLE, || sys::send(self.as_fd(), bytes))
    }

    fn receive(&self, buffer: &mut [u8]) -> io::Result<usize> {
        self.try_read(buffer)
    }
}

/// Sleeps until there is work.
pub(super) async fn sleep(wait: Wait<'_, UnixStream>) {
    let interest = Interest::READABLE;
    let interest = if wait.write { interest | Interest::WRITABLE } else { interest };
    tokio::select! {
        // An error shows again in the read or the write that follows.
        _ = or_never(wait.socket.map(|socket| socket.ready(interest))) => {}
        () = or_never(wait.until.map(|until| sleep_until(until.into()))) => {}
    }
}

async fn or_never<F: Future>(future: Option<F>) -> F::Output {
    match future {
        Some(future) => future.await,
        None => future::pending().await,
    }
}
