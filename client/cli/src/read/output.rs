//! Standard output, or a pager in front of it.

use std::env;
use std::fmt::Display;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::time::Instant;

use inkwal::Interest;
use rustix::event::{PollFd, PollFlags};

use super::pager::Pager;
use crate::failure::{Failure, Result};
use crate::{polling, terminal};

/// What a pipe holds by default.
const FULL_BYTES: usize = 64 << 10;
/// In a pipe this large, we and the reader need not take turns. Any user may ask for it.
const WIDE_PIPE_BYTES: usize = 1 << 20;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Paging {
    Off,
    FromStart,
    FromEnd,
}

/// One that may page must be closed.
#[derive(Debug)]
pub(super) struct Output {
    pub(super) buffer: Vec<u8>,
    terminal: bool,
    /// The pager starts with the first output, so an error before that is plain to see.
    paging: Paging,
    pager: Option<Pager>,
    /// The pager would draw over these, so they wait until it is closed.
    warnings: Vec<String>,
}

impl Output {
    pub(super) fn open(paging: Paging) -> Self {
        let terminal = io::stdout().is_terminal();
        let paging = if terminal && !is_dumb() { paging } else { Paging::Off };
        Output { buffer: Vec::new(), terminal, paging, pager: None, warnings: Vec::new() }
    }

    /// Whether it ends up on a terminal, through a pager or not.
    pub(super) fn is_terminal(&self) -> bool {
        self.terminal
    }

    pub(super) fn has_colour(&self) -> bool {
        self.terminal && !is_dumb() && env::var_os("NO_COLOR").is_none_or(|set| set.is_empty())
    }

    pub(super) fn is_full(&self) -> bool {
        self.buffer.len() >= FULL_BYTES
    }

    pub(super) fn put_line(&mut self, line: &str) -> Result {
        self.buffer.extend(line.bytes().chain(*b"\n"));
        self.flush_if_full()
    }

    pub(super) fn flush_if_full(&mut self) -> Result {
        if self.is_full() { self.flush() } else { Ok(()) }
    }

    /// For output that is not acknowledged: a wider pipe holds more that its reader may never take.
    pub(super) fn widen_pipe(&self) {
        // It fails on anything but a pipe, and nothing depends on it.
        let _ = rustix::pipe::fcntl_setpipe_size(io::stdout(), WIDE_PIPE_BYTES);
    }

    pub(super) fn flush(&mut self) -> Result {
        if self.buffer.is_empty() {
            return Ok(());
        }
        match std::mem::replace(&mut self.paging, Paging::Off) {
            Paging::Off => {}
            paging => self.pager = Pager::start(paging == Paging::FromEnd)?,
        }
        match &mut self.pager {
            Some(pager) => pager.input.write_all(&self.buffer).map_err(Failure::output)?,
            None => terminal::print(&self.buffer)?,
        }
        self.buffer.clear();
        Ok(())
    }

    /// Waits for the daemon, or `until`. Fails if the output is closed meanwhile, so that
    /// `inkwal -f | head -1` need not wait for another event to end.
    pub(super) fn idle(&self, daemon: &Interest<'_>, until: Option<Instant>) -> Result {
        let stdout = io::stdout();
        let mut watched = vec![match &self.pager {
            Some(pager) => PollFd::new(&pager.input, PollFlags::empty()),
            None => PollFd::new(&stdout, PollFlags::empty()),
        }];
        watched.extend(polling::watch(daemon));
        polling::wait(&mut watched, until.into_iter().chain(daemon.deadline()).min())?;
        if watched[0].revents().is_empty() {
            return Ok(());
        }
        Err(Failure::output(ErrorKind::BrokenPipe.into()))
    }

    /// Warns on standard error, after the output so far.
    pub(super) fn warn(&mut self, warning: impl Display) -> Result {
        self.flush()?;
        match self.pager {
            Some(_) => self.warnings.push(warning.to_string()),
            None => terminal::warn(warning),
        }
        Ok(())
    }

    /// Waits until the user leaves the pager, and passes on the result of what wrote the output.
    pub(super) fn close<T>(self, result: Result<T>) -> Result<T> {
        let closed = self.pager.map_or(Ok(()), Pager::close);
        self.warnings.iter().for_each(terminal::warn);
        match result {
            Err(failure) if failure.message().is_some() => Err(failure),
            result => closed.and(result),
        }
    }
}

fn is_dumb() -> bool {
    env::var_os("TERM").is_none_or(|name| name == "dumb")
}
