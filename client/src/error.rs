//! How an append or a read fails.

use crate::{Gap, Problem, Reason, Receipt};

/// How an append ended.
pub(crate) type Outcome = Result<Receipt, AppendError>;

/// The two outcomes of an append that are not a [`Receipt`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum AppendError {
    /// Nothing was stored, and nothing will be. Appending it again makes no duplicate.
    #[error("not stored: {0}")]
    Refused(Problem),
    /// It may have been stored, whole, or may yet be. Only a keyed append is safe to repeat.
    #[error("may or may not be stored: {0}")]
    Unknown(Problem),
}

impl AppendError {
    /// What went wrong.
    pub fn problem(&self) -> &Problem {
        match self {
            AppendError::Refused(problem) | AppendError::Unknown(problem) => problem,
        }
    }

    /// The kind of what went wrong.
    pub fn reason(&self) -> Reason {
        self.problem().reason()
    }
}

/// What a read yields in place of an entry.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// A repair recorded these events as lost, so the result may be short. The read goes on.
    #[error("events {} to {} were lost, as a repair recorded", .0.first, .0.last)]
    Gap(Gap),
    /// The read has ended early.
    #[error(transparent)]
    Failed(#[from] Problem),
}

impl ReadError {
    /// The kind of what went wrong: [`Reason::Gone`] for a gap.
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
