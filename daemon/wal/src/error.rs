//! What can go wrong, said so that an operator knows what to do next.

use std::path::PathBuf;
use std::{fmt, io};

use inkwal_proto::{Problem, Seq};
use rustix::io::Errno;

/// Why the log could not be made, opened, written or read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The journal, or a part of it, is not there or is not the expected one.
    #[error("{0}")]
    Missing(String),
    /// Bytes that were durable have changed.
    #[error("{0}")]
    Damaged(Damage),
    /// A newer release wrote this file.
    #[error(
        "{} has format version {found}, and this build reads up to version {supported}. \
         Upgrade inkwal.", path.display()
    )]
    #[non_exhaustive]
    TooNew {
        /// The file.
        path: PathBuf,
        /// Its version.
        found: u32,
        /// The newest that this build reads.
        supported: u32,
    },
    /// A new journal was asked for where there is one.
    #[error("{} already holds a journal", .0.display())]
    Exists(PathBuf),
    /// Another process has the journal open.
    #[error("{} is in use by another process", .0.display())]
    Locked(PathBuf),
    /// Direct IO is required, and this file system has none.
    #[error("the file system of {} has no direct IO, and require_direct_io is set", .0.display())]
    NoDirectIo(PathBuf),
    /// The request was not valid. Nothing was stored.
    #[error("{0}")]
    Refused(Problem),
    /// There is no room. Nothing was stored, and the log goes on once there is.
    #[error("the journal's disk is full")]
    Full,
    /// A system call failed. After a failed write, its events may or may not be stored.
    #[error("cannot {action} {}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// What was tried.
        action: &'static str,
        /// On what.
        path: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// An earlier failure ended all writing. Open the log again, so that recovery decides.
    #[error("writing has stopped: {0}")]
    Stopped(String),
}

impl Error {
    #[doc(hidden)]
    pub fn io(action: &'static str, path: impl Into<PathBuf>, source: io::Error) -> Self {
        Error::Io { action, path: path.into(), source }
    }

    #[doc(hidden)]
    pub fn is_io(&self, kind: io::ErrorKind) -> bool {
        matches!(self, Error::Io { source, .. } if source.kind() == kind)
    }

    pub(crate) fn is_out_of_space(&self) -> bool {
        self.is_io(io::ErrorKind::StorageFull) || self.is_io(io::ErrorKind::QuotaExceeded)
    }

    /// Whether the device failed to read a part of a file. A direct read passes on the block layer's
    /// own code, which is `ENODATA` for a bad sector and `EILSEQ` for a failed integrity check.
    pub(crate) fn is_unreadable(&self) -> bool {
        let Error::Io { action: "read", source, .. } = self else { return false };
        matches!(Errno::from_io_error(source), Some(Errno::IO | Errno::NODATA | Errno::ILSEQ))
    }

    #[doc(hidden)]
    pub fn is_out_of_files(&self) -> bool {
        let Error::Io { source, .. } = self else { return false };
        matches!(Errno::from_io_error(source), Some(Errno::MFILE | Errno::NFILE))
    }
}

/// Where the log is damaged, and what that puts at stake.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Damage {
    /// The file.
    pub path: PathBuf,
    /// Where in it.
    pub offset: u64,
    /// What was found there.
    pub what: String,
    /// The first event at stake, if any is.
    pub first: Option<Seq>,
    /// The last, if that is known.
    pub last: Option<Seq>,
}

impl Damage {
    #[doc(hidden)]
    pub fn new(path: impl Into<PathBuf>, offset: u64, what: impl Into<String>) -> Self {
        Damage { path: path.into(), offset, what: what.into(), first: None, last: None }
    }

    /// Puts the events from `first` up to but not including `end` at stake.
    #[doc(hidden)]
    pub fn affecting(self, first: Seq, end: Option<Seq>) -> Self {
        let last = end.filter(|end| *end > first).map(|end| Seq(end.0 - 1));
        Damage { first: Some(first), last, ..self }
    }
}

impl From<Damage> for Error {
    fn from(damage: Damage) -> Self {
        Error::Damaged(damage)
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is damaged at offset {}: {}.", self.path.display(), self.offset, self.what)?;
        match (self.first, self.last) {
            (Some(first), Some(last)) => write!(f, " Events {first} to {last} are at stake.")?,
            (Some(first), None) => write!(f, " Events from {first} on are at stake.")?,
            (None, _) => {}
        }
        write!(f, " Restore it, or run 'inkwald repair' to see what can be kept.")
    }
}
