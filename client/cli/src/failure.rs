//! How the command ends when it cannot do what was asked.

use std::fmt::Display;
use std::io::{self, ErrorKind};

use inkwal::{AppendError, Problem, ReadError, Reason};
pub(crate) use inkwal_proto::Exit;

pub(crate) type Result<T = (), E = Failure> = std::result::Result<T, E>;

fn exit_for(reason: Reason) -> Exit {
    match reason {
        Reason::Invalid => Exit::Usage,
        Reason::Damaged => Exit::BadData,
        Reason::WrongJournal | Reason::Gone => Exit::Missing,
        Reason::Limit | Reason::NoSpace | Reason::Unavailable => Exit::Unavailable,
        Reason::Timeout | Reason::OutOfOrder | Reason::Quota => Exit::Unavailable,
        Reason::Denied | Reason::SenderDenied => Exit::Denied,
        _ => Exit::Other,
    }
}

#[derive(Debug)]
pub(crate) struct Failure {
    code: u8,
    message: Option<String>,
}

impl Failure {
    /// The message may hold anyone's text: it is made safe when it is printed.
    pub(crate) fn new(exit: Exit, message: impl Display) -> Self {
        Failure::with_code(exit as u8, Some(message.to_string()))
    }

    /// Ends as another program did, or as a shell would for it.
    pub(crate) fn with_code(code: u8, message: Option<String>) -> Self {
        Failure { code, message }
    }

    pub(crate) fn usage(message: impl Display) -> Self {
        Failure::new(Exit::Usage, message)
    }

    /// Ends the command with nothing more to say.
    pub(crate) fn silent(exit: Exit) -> Self {
        Failure::with_code(exit as u8, None)
    }

    /// A failed write to standard output. A reader that has left is no failure.
    pub(crate) fn output(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::BrokenPipe => Failure::silent(Exit::Done),
            _ => Failure::new(Exit::Other, format_args!("cannot write the output: {error}")),
        }
    }

    /// A failed request that changes the journal, and so may have done that without an answer.
    pub(crate) fn change(problem: Problem) -> Self {
        match problem.reason() {
            Reason::Timeout => Failure::new(Exit::Unknown, problem),
            _ => problem.into(),
        }
    }

    /// Says what it happened to: `line 7: ...`.
    pub(crate) fn context(self, subject: impl Display) -> Self {
        Failure { message: self.message.map(|message| format!("{subject}: {message}")), ..self }
    }

    pub(crate) fn is(&self, exit: Exit) -> bool {
        self.code == exit as u8
    }

    /// Adds a line on what follows from it.
    pub(crate) fn note(self, note: impl Display) -> Self {
        Failure { message: self.message.map(|message| format!("{message}\n{note}")), ..self }
    }

    pub(crate) fn code(&self) -> u8 {
        self.code
    }

    pub(crate) fn message(&self) -> Option<&str> {
        self.message.as_deref()
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Failure::new(exit_for(problem.reason()), problem)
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
            (AppendError::Unknown(_), _) => Exit::Unknown,
            (_, Reason::Invalid | Reason::KeyConflict) => Exit::BadData,
            (_, reason) => exit_for(reason),
        };
        Failure::new(exit, error)
    }
}
