//! How an append or a read fails.

use crate::{Gap, Problem, Reason, Receipt};

/// How an append ended.
pub(crate) type Outcome = Result<Receipt, AppendError>;

/// Why an append returned no [`Receipt`]. The variant tells you whether the events may be stored.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum AppendError {
    /// Nothing was stored, and nothing will be. Appending it again makes no duplicate.
    #[error("not stored: {0}")]
    Refused(Problem),
    /// The batch may have been stored, or may still be stored later, but never in part. It is safe
    /// to repeat the append only if it has a key.
    #[error("may or may not be stored: {0}")]
    Unknown(Problem),
}

impl AppendError {
    /// Returns what went wrong.
    pub fn problem(&self) -> &Problem {
        match self {
            AppendError::Refused(problem) | AppendError::Unknown(problem) => problem,
        }
    }

    /// Returns the kind of the problem, for a program to act on.
    pub fn reason(&self) -> Reason {
        self.problem().reason()
    }
}

/// An error that a read yields in place of an entry.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// A repair recorded these events as lost, so some matches may be missing. The read goes on
    /// after this error.
    #[error("events {} to {} were lost, as a repair recorded", .0.first, .0.last)]
    Gap(Gap),
    /// The read has ended early.
    #[error(transparent)]
    Failed(#[from] Problem),
}

impl ReadError {
    /// Returns the kind of the problem. For a gap, that is [`Reason::Gone`].
    pub fn reason(&self) -> Reason {
        match self {
            ReadError::Gap(_) => Reason::Gone,
            ReadError::Failed(problem) => problem.reason(),
        }
    }
}

impl From<ReadError> for Problem {
    fn from(error: ReadError) -> Self {
        Problem::new(error.reason(), error.to_string())
    }
}
