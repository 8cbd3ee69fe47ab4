//! Reads and writes that wait, whatever mode the descriptor is in.

use std::io::{self, Read, Write};
use std::os::fd::AsFd;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::{Errno, retry_on_intr};

/// An unbuffered stream that waits for room or for input even if its descriptor is non-blocking.
///
/// A pipe's or a terminal's mode is shared with every program that has it open. Another program
/// may have made it non-blocking, and to change it back would disturb that program.
#[derive(Debug)]
pub struct Blocking<F>(pub F);

impl<F: AsFd> Blocking<F> {
    fn when_ready(
        &self,
        ready: PollFlags,
        mut attempt: impl FnMut() -> rustix::io::Result<usize>,
    ) -> io::Result<usize> {
        loop {
            match retry_on_intr(&mut attempt) {
                Err(Errno::AGAIN) => {}
                result => return Ok(result?),
            }
            retry_on_intr(|| poll(&mut [PollFd::new(&self.0, ready)], None))?;
        }
    }
}

impl<F: AsFd> Read for Blocking<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.when_ready(PollFlags::IN, || rustix::io::read(&self.0, &mut *buffer))
    }
}

impl<F: AsFd> Write for Blocking<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.when_ready(PollFlags::OUT, || rustix::io::write(&self.0, bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
