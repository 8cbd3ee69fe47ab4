//! Runs a pager, and sees to it that this command never ends before the pager does.
//!
//! A pager that outlived the command would compete with the shell for the keyboard. So while it
//! runs, the signals that would end the command are blocked, and a thread deals with them.

use std::io::{self, ErrorKind};
use std::os::unix::process::ExitStatusExt;
use std::process::{self, Child, ChildStdin, Command, ExitStatus, Stdio};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{env, fs};

use nix::libc::SI_KERNEL;
use nix::sys::signal::{SigSet, Signal, kill, raise};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::Pid;
use rustix::event::{PollFd, PollFlags};
use rustix::termios::{OptionalActions, Termios, tcgetattr, tcgetpgrp, tcsetattr};

use crate::failure::{Exit, Failure, Result};
use crate::polling;

const WATCHED: [Signal; 5] =
    [Signal::SIGHUP, Signal::SIGINT, Signal::SIGQUIT, Signal::SIGTERM, Signal::SIGCHLD];
/// How long a pager gets to put the screen back before it is killed.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);
/// No SIGCHLD comes if whoever started this command had it ignored.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct Pager {
    pub(super) input: ChildStdin,
    name: String,
    watcher: JoinHandle<Ending>,
}

#[derive(Debug)]
enum Ending {
    Quit,
    /// It gave up because of Ctrl-C or `Ctrl-\`.
    Interrupted(Signal),
    Failed(ExitStatus),
}

impl Pager {
    /// Starts the first pager that exists. One that is set but empty means none.
    ///
    /// Call this before any other thread exists: each must inherit the blocked signals.
    pub(super) fn start(at_end: bool) -> Result<Option<Self>> {
        let settings = tcgetattr(io::stdout()).ok();
        let Some((name, mut child)) = spawn(at_end) else { return Ok(None) };
        let watch = || {
            let input = child.stdin.take().ok_or(ErrorKind::BrokenPipe)?;
            // Only now, since the pager would inherit the mask.
            let watched = SigSet::from_iter(WATCHED);
            watched.thread_block()?;
            let flags = SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK;
            let signals = SignalFd::with_flags(&watched, flags)?;
            let watcher = thread::Builder::new().spawn(move || watch(child, &signals, settings))?;
            io::Result::Ok(Some(Pager { input, name, watcher }))
        };
        watch().map_err(|error| {
            Failure::new(Exit::Other, format!("cannot run a pager: {error}. Add --no-pager."))
        })
    }

    /// Waits until the user leaves the pager. Fails if the pager did.
    pub(super) fn close(self) -> Result {
        drop(self.input);
        let ending = self.watcher.join().unwrap_or(Ending::Quit);
        let _ = SigSet::from_iter(WATCHED).thread_unblock();
        match ending {
            Ending::Quit => Ok(()),
            Ending::Interrupted(signal) => end_by(signal),
            Ending::Failed(status) => Err(Failure::new(
                Exit::Other,
                format!(
                    "the pager '{}' failed ({status}), so it may not have shown the output. \
                     Add --no-pager, or name another pager in INKWAL_PAGER.",
                    self.name
                ),
            )),
        }
    }
}

fn spawn(at_end: bool) -> Option<(String, Child)> {
    let chosen = ["INKWAL_PAGER", "PAGER"].into_iter().find_map(|name| env::var(name).ok());
    let options = env::var("INKWAL_LESS").unwrap_or_else(|_| "FRSXMK".into());
    let options = if at_end { format!("{options} +G") } else { options };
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
            return Some((line.into(), pager));
        }
    }
    None
}

/// Returns when the pager has ended. A signal that is meant to end the command ends both.
fn watch(mut pager: Child, signals: &SignalFd, settings: Option<Termios>) -> Ending {
    let mut interrupt = None;
    let status = loop {
        let ended = pager.try_wait().transpose();
        let mut has_signals = false;
        while let Ok(Some(received)) = signals.read_signal() {
            has_signals = true;
            match Signal::try_from(received.ssi_signo.cast_signed()) {
                Ok(Signal::SIGCHLD) | Err(_) => {}
                // The terminal sent it to the pager too, which may only cancel a search.
                Ok(key @ (Signal::SIGINT | Signal::SIGQUIT)) if received.ssi_code == SI_KERNEL => {
                    interrupt = Some(key);
                }
                Ok(signal) => {
                    stop(&mut pager);
                    restore_terminal(settings.as_ref());
                    end_by(signal);
                }
            }
        }
        match ended {
            Some(status) => break status.unwrap_or_default(),
            None if has_signals => {}
            None => {
                let until = Some(Instant::now() + CHECK_INTERVAL);
                let _ = polling::wait(&mut [PollFd::new(signals, PollFlags::IN)], until);
            }
        }
    };
    // A pager such as `head` that feeds another ends so when that one is quit.
    if status.success() || status.signal() == Some(Signal::SIGPIPE as i32) {
        return Ending::Quit;
    }
    restore_terminal(settings.as_ref());
    interrupt.map_or(Ending::Failed(status), Ending::Interrupted)
}

fn stop(pager: &mut Child) {
    if !matches!(pager.try_wait(), Ok(None)) {
        return;
    }
    // A pager is often a script around the program that holds the terminal.
    let family = with_descendants(Pid::from_raw(pager.id().cast_signed()));
    for signal in [Signal::SIGTERM, Signal::SIGCONT] {
        family.iter().for_each(|pid| _ = kill(*pid, signal));
    }
    let deadline = Instant::now() + STOP_TIMEOUT;
    let running = || family.iter().filter(|pid| is_running(**pid));
    while running().next().is_some() && Instant::now() < deadline {
        thread::sleep(Duration::from_millis(5));
    }
    running().for_each(|pid| _ = kill(*pid, Signal::SIGKILL));
    let _ = pager.wait();
}

fn with_descendants(pid: Pid) -> Vec<Pid> {
    let children = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children"));
    let children = children.unwrap_or_default();
    let children = children.split_whitespace().filter_map(|child| child.parse().ok());
    [pid].into_iter().chain(children.map(Pid::from_raw).flat_map(with_descendants)).collect()
}

fn is_running(pid: Pid) -> bool {
    fs::read_to_string(format!("/proc/{pid}/status"))
        .is_ok_and(|status| !status.contains("\nState:\tZ"))
}

/// A pager that was killed leaves the terminal without echo.
fn restore_terminal(settings: Option<&Termios>) {
    // In the background, the settings are the shell's business.
    let is_background =
        tcgetpgrp(io::stdout()).is_ok_and(|group| group != rustix::process::getpgrp());
    if let Some(settings) = settings.filter(|_| !is_background) {
        let _ = tcsetattr(io::stdout(), OptionalActions::Now, settings);
    }
}

/// Ends the command as the signal would have, so that a shell's loop stops too.
fn end_by(signal: Signal) -> ! {
    let _ = SigSet::from(signal).thread_unblock().and_then(|()| raise(signal));
    process::exit(128 + signal as i32)
}
