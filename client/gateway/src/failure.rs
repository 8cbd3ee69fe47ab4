//! Why the gateway ends early.

use std::fmt::Display;
use std::io::{self, ErrorKind};

use inkwal_proto::Exit;

#[derive(Debug)]
pub(crate) struct Failure {
    pub(crate) exit: Exit,
    pub(crate) message: String,
}

impl Failure {
    pub(crate) fn configuration(message: impl Display) -> Self {
        Failure { exit: Exit::Configuration, message: message.to_string() }
    }

    /// "cannot `action`: `error`".
    pub(crate) fn io(action: impl Display, error: io::Error) -> Self {
        let exit = match error.kind() {
            ErrorKind::PermissionDenied => Exit::Denied,
            ErrorKind::NotFound | ErrorKind::InvalidInput => Exit::Configuration,
            _ => Exit::Other,
        };
        Failure { exit, message: format!("cannot {action}: {error}") }
    }
}

/// Writes one line to standard error. It may quote a sender, whose text must stay text.
pub(crate) fn log(message: impl Display) {
    inkwal_manual::log("inkwal-gateway", message);
}
