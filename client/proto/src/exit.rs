//! The exit codes, which mean the same in all of inkwal's commands. Scripts rely on them.

use std::process::ExitCode;

/// How a command ended. From 65 on, the numbers are those of `sysexits.h`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    /// It did what was asked.
    Done = 0,
    /// A failure that has no code of its own.
    Other = 1,
    /// Wrong usage.
    Usage = 2,
    /// A damaged journal, a failed verification, or input that cannot be read.
    BadData = 65,
    /// The journal, or a part of it, is missing or is not the expected one.
    Missing = 66,
    /// Nothing was stored: nobody answers, there is no room, or it is past a limit.
    Unavailable = 69,
    /// The outcome is unknown.
    Unknown = 75,
    /// Not permitted.
    Denied = 77,
    /// Bad configuration.
    Configuration = 78,
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        ExitCode::from(exit as u8)
    }
}
