//! Passes each signal on to the command, unless the command has had it already.
//!
//! `kill PID` reaches only this process. A terminal, `timeout` and systemd signal every process of
//! a group or a unit, the command included, and to many programs a second signal means "do not
//! clean up". The kernel does not say which of the two happened, and a process group of the
//! command's own would take its terminal away. So an idle `cat` runs beside the command with these
//! signals blocked. A signal that is pending there was sent to all.

use std::process::{self, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use nix::libc::SI_KERNEL;
use nix::sys::signal::{Signal, kill};
use nix::sys::signalfd::{SignalFd, siginfo};
use nix::unistd::{Pid, getpgid, getpgrp};

pub(super) const PASSED_ON: [Signal; 8] = [
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGTERM,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
    Signal::SIGALRM,
    Signal::SIGWINCH,
];

/// How long a sender that signals one process after another may take to reach them all.
const SPREAD: Duration = Duration::from_millis(100);
/// How often to look for a signal that was sent to the witness alone.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// Starts passing on the signals, which must be blocked in this thread.
pub(super) fn pass_on(signals: SignalFd, child: Pid) -> io::Result<()> {
    let (arrivals, arrived) = mpsc::channel();
    let witness = Witness::spawn();
    let receive =
        move || signals.map(|info| (info, Instant::now())).all(|it| arrivals.send(it).is_ok());
    thread::Builder::new().spawn(receive)?;
    thread::Builder::new().spawn(move || forward(&arrived, witness, child))?;
    Ok(())
}

fn forward(arrived: &Receiver<(siginfo, Instant)>, mut witness: Option<Witness>, child: Pid) {
    // When each of the signals was last found at the witness.
    let mut witnessed = [None; PASSED_ON.len()];
    let mut was_pending = false;
    loop {
        let arrival = arrived.recv_timeout(SWEEP_INTERVAL);
        match arrival {
            Ok((_, at)) => thread::sleep(SPREAD.saturating_sub(at.elapsed())),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        let is_pending = witness.as_ref().is_some_and(|witness| witness.pending().contains(&true));
        // A blocked signal stays pending for good, so a witness serves only once. The next one is
        // started first, so that no signal falls between the two.
        if is_pending
            && (arrival.is_ok() || was_pending)
            && let Some(used) = std::mem::replace(&mut witness, Witness::spawn())
        {
            let found = witnessed.iter_mut().zip(used.pending()).filter(|(_, pending)| *pending);
            found.for_each(|(when, _)| *when = Some(Instant::now()));
        }
        was_pending = is_pending && arrival.is_err() && !was_pending;

        let Ok((info, at)) = arrival else { continue };
        let is_this = |(signal, _): &(Signal, _)| *signal as u32 == info.ssi_signo;
        let Some((signal, when)) = PASSED_ON.into_iter().zip(witnessed).find(is_this) else {
            continue;
        };
        let from_terminal = info.ssi_code == SI_KERNEL
            && matches!(signal, Signal::SIGINT | Signal::SIGQUIT | Signal::SIGWINCH);
        let went_to_all = from_terminal || when.is_some_and(|when| when >= at);
        if !(went_to_all && getpgid(Some(child)) == Ok(getpgrp())) {
            // It may have become another user's, and then there is nothing more to do.
            let _ = kill(child, signal);
        }
    }
}

/// A process that inherits the blocked signals, and ends when this one closes its input.
struct Witness(process::Child);

impl Witness {
    /// `None` where there is no `cat`. Every signal but a terminal's is then passed on.
    fn spawn() -> Option<Self> {
        let mut cat = Command::new("/bin/cat");
        cat.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).current_dir("/");
        cat.spawn().ok().map(Witness)
    }

    /// For each of [`PASSED_ON`], whether it was sent to the witness.
    fn pending(&self) -> [bool; PASSED_ON.len()] {
        let status =
            fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap_or_default();
        let mask = status.lines().find_map(|line| line.strip_prefix("ShdPnd:"));
        let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
        PASSED_ON.map(|signal| mask.unwrap_or_default() >> (signal as i32 - 1) & 1 == 1)
    }
}

impl Drop for Witness {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
