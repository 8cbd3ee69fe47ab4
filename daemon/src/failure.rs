//! Why the program ends early, and the exit code that says so.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::process::ExitCode;

use inkwal_wal::Error;

use crate::{log, systemd};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Exit {
    Other = 1,
    Usage = 2,
    Damaged = 65,
    Missing = 66,
    NoRoom = 69,
    Denied = 77,
    Config = 78,
}

#[derive(Debug, Clone)]
pub(crate) struct Failure {
    pub(crate) exit: Exit,
    pub(crate) message: String,
}

impl Failure {
    pub(crate) fn new(exit: Exit, message: impl Display) -> Self {
        Failure { exit, message: message.to_string() }
    }

    /// "cannot `action`: `error`".
    pub(crate) fn io(action: impl Display, error: impl Into<io::Error>) -> Self {
        let error = error.into();
        let denied = error.kind() == ErrorKind::PermissionDenied;
        let exit = if denied { Exit::Denied } else { Exit::Other };
        Failure::new(exit, format!("cannot {action}: {error}"))
    }

    /// Tells whoever is watching, and returns the code to exit with.
    pub(crate) fn report(&self) -> ExitCode {
        log::error(&self.message);
        systemd::status(&self.message);
        ExitCode::from(self.exit as u8)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let exit = match &error {
            Error::Missing(_) => Exit::Missing,
            Error::Damaged(_) | Error::TooNew { .. } => Exit::Damaged,
            Error::NoDirectIo(_) => Exit::Config,
            Error::Full => Exit::NoRoom,
            _ if error.is_io(ErrorKind::PermissionDenied) => Exit::Denied,
            _ => Exit::Other,
        };
        Failure::new(exit, error)
    }
}
