//! Why the gateway ends early.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::os::fd::AsFd;

use inkwal_proto::Exit;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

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

/// Whether a line can be written at once. One thread serves every sender, so it must not wait for
/// a standard error that nobody reads.
pub(crate) fn log_has_room() -> bool {
    let stderr = io::stderr();
    let mut watched = [PollFd::new(stderr.as_fd(), PollFlags::POLLOUT)];
    poll(&mut watched, PollTimeout::ZERO) == Ok(1)
}
