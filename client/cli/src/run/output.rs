//! Reads the command's two outputs, passes them on, and hands their lines to the recorder.

use std::io::{self, ErrorKind, PipeReader, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use inkwal_input::Lines;
use rustix::event::{PollFd, PollFlags};
use rustix::io::ioctl_fionread;

use super::child::{Child, Ending};
use super::recorder::Recorder;
use crate::failure::Result;
use crate::polling;
use crate::terminal::{self, Blocking};

/// How long after the command's end its own children may still write. One that it left running
/// would otherwise hold the job open forever.
const GRACE: Duration = Duration::from_secs(1);

struct Output<'a> {
    name: &'static str,
    /// `None` once it is closed.
    pipe: Option<PipeReader>,
    /// Where it is passed on to, until that fails.
    onward: Option<BorrowedFd<'a>>,
    lines: Lines,
}

/// Returns once the command has ended and all that it wrote is dealt with.
pub(super) fn relay(child: Child, recorder: &mut Recorder, quiet: bool) -> Result<Ending> {
    let (stdout, stderr) = (io::stdout(), io::stderr());
    let outputs =
        [("stdout", child.stdout, stdout.as_fd()), ("stderr", child.stderr, stderr.as_fd())];
    let mut outputs = outputs.map(|(name, pipe, onward)| Output {
        name,
        pipe: Some(pipe),
        onward: Some(onward),
        lines: Lines::keeping_zeros(),
    });
    let mut piece = Vec::new();
    let mut grace_ends: Option<Instant> = None;
    while outputs.iter().any(|output| output.pipe.is_some()) {
        let [out, err] = outputs.each_ref().map(|output| output.pipe.as_ref());
        let ended = grace_ends.is_none().then_some(&child.ended);
        let [ready @ .., has_ended] = wait([out, err, ended], recorder, grace_ends)?;
        let last_turn = grace_ends.is_some_and(|at| at <= Instant::now());
        if has_ended {
            grace_ends = Some(Instant::now() + GRACE);
        }
        recorder.advance();
        for (output, _) in outputs.iter_mut().zip(ready).filter(|(_, ready)| *ready || last_turn) {
            output.take(&mut piece, recorder, quiet, last_turn);
        }
        pass_on_unstored(&mut outputs, recorder, quiet);
    }
    recorder.drain();
    pass_on_unstored(&mut outputs, recorder, quiet);
    Ok(child.waiter.join().unwrap_or(Ending::Unknown))
}

/// Sleeps until the recorder has work or a pipe can be read, and says which pipes can.
fn wait(
    pipes: [Option<&PipeReader>; 3],
    recorder: &Recorder,
    until: Option<Instant>,
) -> Result<[bool; 3]> {
    let interest = recorder.interest();
    let readable = pipes.iter().flatten().map(|pipe| PollFd::new(pipe, PollFlags::IN));
    let mut watched = Vec::from_iter(readable.chain(polling::watch(&interest)));
    polling::wait(&mut watched, until.into_iter().chain(interest.deadline()).min())?;
    let mut ready = watched.iter().map(|pipe| !pipe.revents().is_empty());
    Ok(pipes.map(|pipe| pipe.is_some() && ready.next() == Some(true)))
}

/// Without `quiet`, these lines were passed on when they came.
fn pass_on_unstored(outputs: &mut [Output], recorder: &mut Recorder, quiet: bool) {
    for text in std::mem::take(&mut recorder.unstored).into_iter().filter(|_| quiet) {
        let output = outputs.iter_mut().filter(|output| output.name == text.output);
        output.for_each(|output| output.pass_on(&text.bytes));
    }
}

impl Output<'_> {
    fn take(&mut self, piece: &mut Vec<u8>, recorder: &mut Recorder, quiet: bool, last_turn: bool) {
        let Some(pipe) = &mut self.pipe else { return };
        // Taking all that the pipe holds leaves nothing behind, however slow the journal was.
        piece.resize(ioctl_fionread(&*pipe).unwrap_or_default() as usize, 0);
        let size = pipe.read(piece).unwrap_or_default();
        if size == 0 || last_turn {
            self.pipe = None;
        }
        if !quiet {
            self.pass_on(&piece[..size]);
        }
        recorder.record(self.name, &mut self.lines, &piece[..size], self.pipe.is_none());
    }

    fn pass_on(&mut self, bytes: &[u8]) {
        let Some(onward) = self.onward else { return };
        let Err(error) = Blocking(onward).write_all(bytes) else { return };
        self.onward = None;
        match error.kind() {
            // Closing the pipe lets the command meet the broken pipe that it would have met alone.
            ErrorKind::BrokenPipe => self.pipe = None,
            _ => terminal::warn(format_args!("cannot pass on {}: {error}", self.name)),
        }
    }
}
