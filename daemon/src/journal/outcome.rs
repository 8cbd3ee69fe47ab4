//! How a request ends, and where its events are if it was stored.

use std::sync::{Arc, OnceLock};

use inkwal_proto::{Hash, Problem, Receipt, Seq};
use serde::{Deserialize, Serialize};

/// How a request ends. `D` stands in for the receipt until there is one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Outcome<D = Receipt> {
    Durable(D),
    Refused(Problem),
    Unknown(Problem),
}

/// A commit's hash, shared by all that was stored in it. It is filled in once the commit is durable.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(from = "Option<Hash>", into = "Option<Hash>")]
pub(super) struct CommitHash(Arc<OnceLock<Hash>>);

impl CommitHash {
    pub(super) fn set(&self, hash: Hash) {
        self.0.get_or_init(|| hash);
    }

    /// There is no receipt before the write has finished.
    pub(super) fn receipt(&self, first: Seq, count: u32) -> Option<Receipt> {
        Some(Receipt::new(first, count, *self.0.get()?))
    }

    pub(super) fn is_same(&self, other: &CommitHash) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl From<Option<Hash>> for CommitHash {
    fn from(hash: Option<Hash>) -> Self {
        CommitHash(Arc::new(hash.map(OnceLock::from).unwrap_or_default()))
    }
}

impl From<CommitHash> for Option<Hash> {
    fn from(hash: CommitHash) -> Self {
        hash.0.get().copied()
    }
}

/// Where a request's events are.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Stored {
    pub(super) first: Seq,
    pub(super) count: u32,
    pub(super) commit: CommitHash,
}
