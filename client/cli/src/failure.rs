//! How the command ends when it cannot do what was asked.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::process::ExitCode;

use inkwal::{AppendError, Problem, ReadError, Reason};

use crate::terminal;

pub(crate) type Result<T = (), E = Failure> = std::result::Result<T, E>;

/// An exit status. Scripts rely on these.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Exit(pub(crate) u8);

impl Exit {
    pub(crate) const DONE: Exit = Exit(0);
    pub(crate) const FAILED: Exit = Exit(1);
    pub(crate) const USAGE: Exit = Exit(2);
    /// A damaged journal, a failed verification, or input that cannot be read.
    pub(crate) const BAD_DATA: Exit = Exit(65);
    /// The journal is missing, or is not the expected one.
    pub(crate) const NO_JOURNAL: Exit = Exit(66);
    /// Nothing was stored: no daemon, no space, or past a limit.
    pub(crate) const UNAVAILABLE: Exit = Exit(69);
    /// The outcome is unknown.
    pub(crate) const UNKNOWN: Exit = Exit(75);
    pub(crate) const DENIED: Exit = Exit(77);
}

impl From<Reason> for Exit {
    fn from(reason: Reason) -> Self {
        match reason {
            Reason::Invalid => Exit::USAGE,
            Reason::Damaged => Exit::BAD_DATA,
            Reason::WrongJournal | Reason::Gone => Exit::NO_JOURNAL,
            Reason::Limit | Reason::NoSpace | Reason::Unavailable => Exit::UNAVAILABLE,
            Reason::Timeout | Reason::OutOfOrder => Exit::UNAVAILABLE,
            Reason::Denied => Exit::DENIED,
            _ => Exit::FAILED,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Failure {
    exit: Exit,
    message: Option<String>,
}

impl Failure {
    /// The message may hold anyone's text: it is made safe when it is printed.
    pub(crate) fn new(exit: Exit, message: impl Display) -> Self {
        Failure { exit, message: Some(message.to_string()) }
    }

    pub(crate) fn usage(message: impl Display) -> Self {
        Failure::new(Exit::USAGE, message)
    }

    /// Ends the command with nothing more to say.
    pub(crate) fn silent(exit: Exit) -> Self {
        Failure { exit, message: None }
    }

    /// A failed write to standard output. A reader that has left is no failure.
    pub(crate) fn output(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::BrokenPipe => Failure::silent(Exit::DONE),
            _ => Failure::new(Exit::FAILED, format_args!("cannot write the output: {error}")),
        }
    }

    /// A failed request that changes the journal, and so may have done that without an answer.
    pub(crate) fn change(problem: Problem) -> Self {
        match problem.reason() {
            Reason::Timeout => Failure::new(Exit::UNKNOWN, problem),
            _ => problem.into(),
        }
    }

    /// Says what it happened to: `line 7: ...`.
    pub(crate) fn context(self, subject: impl Display) -> Self {
        Failure { message: self.message.map(|message| format!("{subject}: {message}")), ..self }
    }

    pub(crate) fn exit(&self) -> Exit {
        self.exit
    }

    /// Adds a line on what follows from it.
    pub(crate) fn note(self, note: impl Display) -> Self {
        Failure { message: self.message.map(|message| format!("{message}\n{note}")), ..self }
    }

    pub(crate) fn report(self) -> ExitCode {
        if let Some(message) = self.message {
            terminal::warn(message);
        }
        ExitCode::from(self.exit.0)
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Failure::new(problem.reason().into(), problem)
    }
}

impl From<ReadError> for Failure {
    fn from(error: ReadError) -> Self {
        Problem::from(error).into()
    }
}

impl From<AppendError> for Failure {
    fn from(error: AppendError) -> Self {
        let exit = match (&error, error.reason()) {
            (AppendError::Unknown(_), _) => Exit::UNKNOWN,
            (_, Reason::Invalid | Reason::KeyConflict) => Exit::BAD_DATA,
            (_, reason) => reason.into(),
        };
        Failure::new(exit, error)
    }
}
