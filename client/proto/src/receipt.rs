//! The answer to an append that is durable.

use serde::{Deserialize, Serialize};

use crate::{Hash, Seq};

/// Says that a batch is durable, and where.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Receipt {
    first: Seq,
    count: u32,
    commit: Hash,
}

impl Receipt {
    #[doc(hidden)]
    pub fn new(first: Seq, count: u32, commit: Hash) -> Self {
        Receipt { first, count, commit }
    }

    /// The sequence number of the batch's first event.
    pub fn seq(&self) -> Seq {
        self.first
    }

    /// The sequence number of its last.
    pub fn last_seq(&self) -> Seq {
        Seq(self.first.0.saturating_add(u64::from(self.count.saturating_sub(1))))
    }

    /// Each event's sequence number, in the batch's order. They are consecutive.
    pub fn seqs(&self) -> impl Iterator<Item = Seq> + use<> {
        (self.first.0..=self.last_seq().0).map(Seq)
    }

    /// How many events the batch holds.
    pub fn count(&self) -> u32 {
        self.count
    }

    /// The hash of the commit that holds it, which covers all history up to there.
    pub fn commit_hash(&self) -> Hash {
        self.commit
    }
}
