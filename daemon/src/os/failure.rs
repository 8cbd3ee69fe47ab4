//! Why the program ends early, and the exit code that says so.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::process::ExitCode;

pub(crate) use inkwal_proto::Exit;
use inkwal_wal::Error;

use super::{logging, systemd};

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
        logging::error(&self.message);
        systemd::status(&self.message);
        logging::flush();
        self.exit.into()
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let exit = match &error {
            Error::Missing(_) => Exit::Missing,
            Error::Damaged(_) | Error::TooNew { .. } => Exit::BadData,
            Error::NoDirectIo(_) => Exit::Configuration,
            Error::Full => Exit::Unavailable,
            _ if error.is_io(ErrorKind::PermissionDenied) => Exit::Denied,
            _ => Exit::Other,
        };
        Failure::new(exit, error)
    }
}
