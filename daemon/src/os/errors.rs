//! What becomes of an error of the log: a client is told, or the daemon ends.

use inkwal_proto::{Problem, Reason};
use inkwal_wal::Error;

use super::failure::Failure;

/// An error of the log, as a client is told it.
pub(crate) fn problem(error: Error) -> Problem {
    let reason = match error {
        Error::Refused(problem) => return problem,
        Error::Full => Reason::NoSpace,
        Error::Damaged(_) | Error::Missing(_) | Error::TooNew { .. } => Reason::Damaged,
        _ => Reason::Other,
    };
    Problem::new(reason, error.to_string())
}

/// Ends the daemon after a failed write, from whichever thread saw it. Nothing more is
/// acknowledged or tried again: the next start's recovery decides what was stored.
pub(crate) fn exit_now(error: Error) -> ! {
    let failure = Failure::from(error);
    failure.report();
    std::process::exit(failure.exit as i32)
}
