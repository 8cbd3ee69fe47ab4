//! Starts the command and learns how it ended.

use std::ffi::{CString, OsString};
use std::io::{self, PipeReader};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::thread::{self, JoinHandle};
use std::{env, fmt};

use inkwal::Event;
use nix::libc::{STDERR_FILENO, STDOUT_FILENO};
use nix::spawn::{PosixSpawnAttr, PosixSpawnFileActions, PosixSpawnFlags, posix_spawnp};
use nix::sys::signal::{SigSet, SigmaskHow, Signal, raise};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::Pid;
use rustix::fs::{Mode, fchmod};
use rustix::process::{DumpableBehavior, WaitId, WaitIdOptions, set_dumpable_behavior, waitid};

use super::signals::{self, PASSED_ON};
use crate::failure::Exit;

/// A running command.
#[derive(Debug)]
pub(super) struct Child {
    pub(super) stdout: PipeReader,
    pub(super) stderr: PipeReader,
    /// Becomes readable when the command has ended.
    pub(super) ended: PipeReader,
    pub(super) waiter: JoinHandle<Ending>,
}

impl Child {
    /// Call this before any other thread exists: each must inherit the blocked signals.
    pub(super) fn spawn(command: &[OsString]) -> io::Result<Self> {
        // Blocking them, unlike catching them, leaves one that `nohup` ignores ignored.
        let passed_on = SigSet::from_iter(PASSED_ON);
        let inherited_mask = passed_on.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        let signals = SignalFd::with_flags(&passed_on, SfdFlags::SFD_CLOEXEC)?;
        let ((stdout, child_stdout), (stderr, child_stderr)) = (io::pipe()?, io::pipe()?);
        // Opening /dev/stdout opens the pipe anew, which a command that has dropped root may do only
        // if the mode allows it. Nobody else can reach the pipe without the right to trace.
        for pipe in [&child_stdout, &child_stderr] {
            let _best_effort = fchmod(pipe, Mode::from_raw_mode(0o666));
        }
        let (ended, running) = io::pipe()?;

        // The standard library's `Command` would hand the blocked signals down.
        let mut attributes = PosixSpawnAttr::init()?;
        attributes.set_sigmask(&inherited_mask)?;
        attributes.set_sigdefault(&Signal::SIGPIPE.into())?;
        let flags =
            PosixSpawnFlags::POSIX_SPAWN_SETSIGMASK | PosixSpawnFlags::POSIX_SPAWN_SETSIGDEF;
        attributes.set_flags(flags)?;
        let mut actions = PosixSpawnFileActions::init()?;
        actions.add_dup2(child_stdout.as_raw_fd(), STDOUT_FILENO)?;
        actions.add_dup2(child_stderr.as_raw_fd(), STDERR_FILENO)?;
        let words = c_strings(command.iter().map(|word| word.as_bytes().to_vec()))?;
        let variables = env::vars_os().map(|(name, value)| [name, value].join("=".as_ref()));
        let variables = c_strings(variables.map(OsString::into_encoded_bytes))?;
        let pid = posix_spawnp(&words[0], &actions, &attributes, &words, &variables)?;

        signals::pass_on(signals, pid)?;
        let waiter = thread::Builder::new().spawn(move || {
            let _closed_on_return = running;
            wait(pid)
        })?;
        Ok(Child { stdout, stderr, ended, waiter })
    }
}

fn c_strings(strings: impl Iterator<Item = Vec<u8>>) -> io::Result<Vec<CString>> {
    strings.map(|bytes| Ok(CString::new(bytes)?)).collect()
}

/// Leaves the child unreaped, so that its id can never be another's while signals are passed on.
fn wait(child: Pid) -> Ending {
    let options = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
    let ending = || {
        let child = rustix::process::Pid::from_raw(child.as_raw())?;
        let status = rustix::io::retry_on_intr(|| waitid(WaitId::Pid(child), options)).ok()??;
        let exited = status.exit_status().map(|code| Ending::Exited(code as u8));
        exited.or(status.terminating_signal().map(Ending::Killed))
    };
    ending().unwrap_or(Ending::Unknown)
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Ending {
    Exited(u8),
    Killed(i32),
    /// The kernel keeps no status for a parent that was started with SIGCHLD ignored.
    Unknown,
}

impl Ending {
    /// Adds the status as a shell would report it, and the signal if there was one.
    pub(super) fn add_to(self, event: Event) -> Event {
        match self {
            Ending::Exited(code) => event.field("EXIT_STATUS", code),
            Ending::Killed(number) => {
                event.field("EXIT_STATUS", 128 + number).field("EXIT_SIGNAL", number)
            }
            Ending::Unknown => event,
        }
    }

    /// Dies of the same signal if there was one and that can be done, or returns the exit status.
    pub(super) fn imitate(self) -> u8 {
        match self {
            Ending::Exited(code) => code,
            Ending::Killed(number) => {
                // A core of this process would only overwrite the command's.
                if let Ok(signal) = Signal::try_from(number)
                    && set_dumpable_behavior(DumpableBehavior::NotDumpable).is_ok()
                {
                    let _ = SigSet::from(signal).thread_unblock().and_then(|()| raise(signal));
                }
                (128 + number) as u8
            }
            Ending::Unknown => Exit::Other as u8,
        }
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Ending::Exited(code) => write!(f, "exit status {code}"),
            Ending::Killed(number) => match Signal::try_from(number) {
                Ok(signal) => write!(f, "killed by {signal}"),
                Err(_) => write!(f, "killed by signal {number}"),
            },
            Ending::Unknown => f.write_str("its exit status is unknown"),
        }
    }
}
