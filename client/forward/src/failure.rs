//! What goes wrong, and whether trying again can help.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use inkwal::{Problem, Reason};
pub(crate) use inkwal_proto::Exit;
use tokio::time::{Instant, sleep};

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

pub(crate) type Result<T = ()> = std::result::Result<T, Failure>;

pub(crate) trait Because {
    fn because(self, message: impl Display) -> Failure;
}

impl Because for Exit {
    fn because(self, message: impl Display) -> Failure {
        Failure { exit: self, message: message.to_string() }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Failure {
    /// Only `Unavailable` is tried again.
    pub(crate) exit: Exit,
    pub(crate) message: String,
}

impl Failure {
    pub(crate) fn report(self) -> ExitCode {
        log(&self.message);
        self.exit.into()
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        let exit = match problem.reason() {
            Reason::Damaged => Exit::BadData,
            Reason::Denied => Exit::Denied,
            Reason::Invalid | Reason::Limit => Exit::Configuration,
            _ => Exit::Unavailable,
        };
        exit.because(problem)
    }
}

/// Writes one line to standard error. It may quote a server, whose text must stay text.
pub(crate) fn log(message: impl Display) {
    let mut line = String::from("inkwal-forward: ");
    for character in message.to_string().chars() {
        match character {
            '"' | '\'' | '\\' => line.push(character),
            _ => line.extend(character.escape_debug()),
        }
    }
    // There is nowhere left to report that this failed.
    let _ = io::stderr().write_all((line + "\n").as_bytes());
}

/// Paces the attempts during one outage.
#[derive(Debug)]
pub(crate) struct Retry {
    timeout: Option<Duration>,
    since: Instant,
    pause: Duration,
    logged: String,
}

impl Retry {
    pub(crate) fn new(timeout: Option<Duration>) -> Self {
        Retry { timeout, since: Instant::now(), pause: FIRST_PAUSE, logged: String::new() }
    }

    /// Waits before the next attempt, or hands the failure back if there is to be none.
    pub(crate) async fn after(&mut self, failure: Failure) -> Result {
        let left = self.timeout.unwrap_or(Duration::MAX).saturating_sub(self.since.elapsed());
        if failure.exit != Exit::Unavailable || left.is_zero() {
            return Err(failure);
        }
        if failure.message != self.logged {
            log(format_args!("{}; trying again", failure.message));
            self.logged = failure.message;
        }
        // At random, so that a fleet does not come back all at once.
        sleep(self.pause.mul_f64(0.5 + fastrand::f64() / 2.0).min(left)).await;
        self.pause = LONGEST_PAUSE.min(self.pause * 2);
        Ok(())
    }
}
