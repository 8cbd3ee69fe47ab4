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
        Failure { exit: self, message: message.to_string(), may_pass: false }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Failure {
    /// `Unavailable` stands for an outage, which is tried again.
    pub(crate) exit: Exit,
    pub(crate) message: String,
    /// Whether only time can tell an outage from a fault that needs a person.
    may_pass: bool,
}

impl Failure {
    /// Makes it a failure that is tried again, but only for as long as `--timeout`.
    pub(crate) fn if_it_lasts(self) -> Self {
        Failure { may_pass: true, ..self }
    }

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
            Reason::Invalid | Reason::Limit | Reason::Unsupported => Exit::Configuration,
            _ => Exit::Unavailable,
        };
        exit.because(problem)
    }
}

/// Writes one line to standard error. It may quote a server, whose text must stay text.
pub(crate) fn log(message: impl Display) {
    inkwal_manual::log("inkwal-forward", message);
}

/// Writes to standard output, where a failure must not look like success.
pub(crate) fn print(bytes: impl AsRef<[u8]>) -> Result {
    let mut stdout = io::stdout();
    let written = stdout.write_all(bytes.as_ref()).and_then(|()| stdout.flush());
    written.map_err(|error| Exit::Other.because(format!("cannot write the output: {error}")))
}

/// Paces the attempts during one outage.
#[derive(Debug)]
pub(crate) struct Retry {
    timeout: Duration,
    /// Whether it waits out an outage of any length.
    is_service: bool,
    since: Instant,
    /// Since when every failure has been one that may pass.
    doubtful_since: Option<Instant>,
    pause: Duration,
    logged: String,
}

impl Retry {
    pub(crate) fn new(timeout: Duration, is_service: bool) -> Self {
        let (since, pause, logged) = (Instant::now(), FIRST_PAUSE, String::new());
        Retry { timeout, is_service, since, doubtful_since: None, pause, logged }
    }

    /// Waits before the next attempt, or hands the failure back if there is to be none.
    pub(crate) async fn after(&mut self, failure: Failure) -> Result {
        self.doubtful_since =
            failure.may_pass.then(|| self.doubtful_since.unwrap_or_else(Instant::now));
        let since = if self.is_service { self.doubtful_since } else { Some(self.since) };
        let left = since.map_or(Duration::MAX, |at| self.timeout.saturating_sub(at.elapsed()));
        if (failure.exit != Exit::Unavailable && !failure.may_pass) || left.is_zero() {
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
