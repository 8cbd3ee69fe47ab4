//! Reads the command's two outputs, passes them on, and hands their lines to the recorder.

use std::io::{self, ErrorKind, PipeReader, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags};
use rustix::io::ioctl_fionread;

use super::child::{Child, Ending};
use super::recorder::Recorder;
use crate::failure::Result;
use crate::input::Lines;
use crate::polling;
use crate::terminal::{self, Blocking};

/// How long after the command's end its own children may still write. One that it left running
/// would otherwise hold the job open forever.
const GRACE: Duration = Duration::from_secs(1);

struct Output<'a> {
    name: &'static str,
    pipe: PipeReader,
    /// Where it is passed on to, until that fails.
    onward: Option<BorrowedFd<'a>>,
    lines: Lines,
    open: bool,
}

/// Returns once the command has ended and all that it wrote is dealt with.
pub(super) fn relay(child: Child, recorder: &mut Recorder, quiet: bool) -> Result<Ending> {
    let (stdout, stderr) = (io::stdout(), io::stderr());
    let outputs =
        [("stdout", child.stdout, stdout.as_fd()), ("stderr", child.stderr, stderr.as_fd())];
    let mut outputs = Vec::from(outputs.map(|(name, pipe, onward)| Output {
        name,
        pipe,
        onward: Some(onward),
        lines: Lines::default(),
        open: true,
    }));
    let mut piece = Vec::new();
    let mut grace_ends: Option<Instant> = None;
    while !outputs.is_empty() {
        let pipes = outputs.iter().map(|output| &output.pipe);
        let ready = wait(pipes.chain(grace_ends.is_none().then_some(&child.ended)), grace_ends)?;
        let last_turn = grace_ends.is_some_and(|at| at <= Instant::now());
        if ready.get(outputs.len()) == Some(&true) {
            grace_ends = Some(Instant::now() + GRACE);
        }
        for (output, _) in outputs.iter_mut().zip(ready).filter(|(_, ready)| *ready || last_turn) {
            // Taking all that the pipe holds leaves nothing behind, however slow the journal was.
            piece.resize(ioctl_fionread(&output.pipe).unwrap_or_default() as usize, 0);
            let size = output.pipe.read(&mut piece).unwrap_or_default();
            output.open = size > 0 && !last_turn;
            output.take(&piece[..size], recorder, quiet);
        }
        outputs.retain(|output| output.open);
    }
    Ok(child.waiter.join().unwrap_or(Ending::Unknown))
}

/// Says which of the pipes can be read.
fn wait<'a>(
    pipes: impl Iterator<Item = &'a PipeReader>,
    until: Option<Instant>,
) -> Result<Vec<bool>> {
    let mut watched: Vec<_> = pipes.map(|pipe| PollFd::new(pipe, PollFlags::IN)).collect();
    polling::wait(&mut watched, until)?;
    Ok(watched.iter().map(|pipe| !pipe.revents().is_empty()).collect())
}

impl Output<'_> {
    fn take(&mut self, piece: &[u8], recorder: &mut Recorder, quiet: bool) {
        if !quiet {
            self.pass_on(piece);
        }
        let lost = recorder.record(self.name, &mut self.lines, piece, !self.open);
        if quiet {
            self.pass_on(&lost);
        }
    }

    fn pass_on(&mut self, bytes: &[u8]) {
        let Some(onward) = self.onward else { return };
        let Err(error) = Blocking(onward).write_all(bytes) else { return };
        self.onward = None;
        match error.kind() {
            // Closing the pipe lets the command meet the broken pipe that it would have met alone.
            ErrorKind::BrokenPipe => self.open = false,
            _ => terminal::warn(format_args!("cannot pass on {}: {error}", self.name)),
        }
    }
}
