//! Standard output, or a pager in front of it.

use std::env;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::process::{Child, Command, Stdio};
use std::time::Instant;

use inkwal::Interest;
use rustix::event::{PollFd, PollFlags};

use crate::failure::{Failure, Result};
use crate::polling;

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

/// Dropping it waits until the pager is closed.
#[derive(Debug)]
pub(super) struct Output {
    pub(super) buffer: Vec<u8>,
    terminal: bool,
    /// The pager starts with the first output, so an error before that is plain to see.
    paging: Paging,
    pager: Option<Child>,
}

impl Output {
    pub(super) fn open(paging: Paging) -> Self {
        let terminal = io::stdout().is_terminal();
        let paging = if terminal && !is_dumb() { paging } else { Paging::Off };
        Output { buffer: Vec::new(), terminal, paging, pager: None }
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
            paging => self.pager = start_pager(paging),
        }
        match self.pager.as_mut().and_then(|pager| pager.stdin.as_mut()) {
            Some(pager) => pager.write_all(&self.buffer).map_err(Failure::output)?,
            None => crate::terminal::print(&self.buffer)?,
        }
        self.buffer.clear();
        Ok(())
    }

    /// Waits for the daemon, or `until`. Fails if the output is closed meanwhile, so that
    /// `inkwal -f | head -1` need not wait for another event to end.
    pub(super) fn idle(&self, daemon: &Interest<'_>, until: Option<Instant>) -> Result {
        let stdout = io::stdout();
        let mut watched = vec![match self.pager.as_ref().and_then(|pager| pager.stdin.as_ref()) {
            Some(pager) => PollFd::new(pager, PollFlags::empty()),
            None => PollFd::new(&stdout, PollFlags::empty()),
        }];
        watched.extend(polling::watch(daemon));
        polling::wait(&mut watched, until.into_iter().chain(daemon.deadline()).min())?;
        if watched[0].revents().is_empty() {
            return Ok(());
        }
        Err(Failure::output(ErrorKind::BrokenPipe.into()))
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        if let Some(mut pager) = self.pager.take() {
            // This closes its input first. How it ends says nothing about the read.
            let _ = pager.wait();
        }
    }
}

fn is_dumb() -> bool {
    env::var_os("TERM").is_none_or(|name| name == "dumb")
}

/// The first pager that starts. One that is set but empty means none.
fn start_pager(paging: Paging) -> Option<Child> {
    let chosen = ["INKWAL_PAGER", "PAGER"].into_iter().find_map(|name| env::var(name).ok());
    let options = env::var("INKWAL_LESS").unwrap_or_else(|_| "FRSXMK".into());
    let options = if paging == Paging::FromEnd { format!("{options} +G") } else { options };
    for line in chosen.as_deref().into_iter().chain(["less", "more"]) {
        let mut words = line.split_whitespace();
        let mut command = Command::new(words.next()?);
        command.args(words).env("LESS", &options).stdin(Stdio::piped());
        // Whoever may read the journal through sudo must not get a root shell from the pager.
        if env::var_os("SUDO_UID").is_some() {
            if command.get_program() != "less" {
                continue;
            }
            command.env("LESSSECURE", "1");
        }
        if let Ok(pager) = command.spawn() {
            return Some(pager);
        }
    }
    None
}
